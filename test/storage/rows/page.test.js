import assert from 'node:assert/strict'
import { test } from 'node:test'
import { makeRecordRow, makeRow } from '../../../lib/storage/rows/format.ts'
import { Page } from '../../../lib/storage/rows/page.ts'

const DAMAGE = { code: 'LEVEL_CORRUPTION' }

const record = (key, value) => [key, makeRecordRow(key, 3, Buffer.from(value), 7, 0)]
const bare = (key, payload) => [key, makeRow(key, 3, Buffer.from(payload))]
const mixed = () => [bare('Xa', ''), record('da', ''), bare('Xb', 'p'), bare('Xc', 'pq'), record('d\xe9', 'é€')]

function flipped(bytes, bit) {
  const copy = Buffer.from(bytes)
  copy[bit >> 3] ^= 1 << (bit & 7)
  return copy
}

test('sound rows pass their checksums together, as bytes or as text, and come out as they went in', () => {
  for (const rows of [[], mixed(), mixed().reverse(), [...mixed(), record('dz', 'v'.repeat(600_000))]]) {
    for (const given of [rows, rows.map(([key, row]) => [key, row.toString()])]) {
      const page = Page.checked(given)
      assert.deepEqual(
        Array.from({ length: page.length }, (_, at) => [page.key(at), page.row(at)]),
        rows,
      )
    }
  }
})

test('any flipped bit of any row or key fails the page, and so does a row that is cut short', () => {
  const rows = mixed()
  for (const [at, [key, row]] of rows.entries()) {
    const check = (...damaged) => assert.throws(() => Page.checked(rows.with(at, damaged)), DAMAGE)
    for (let bit = 0; bit < 8 * row.length; bit++) check(key, flipped(row, bit))
    for (let bit = 0; bit < 8 * key.length; bit++)
      check(flipped(Buffer.from(key, 'latin1'), bit).toString('latin1'), row)
    for (let length = 0; length < row.length; length++) check(key, row.subarray(0, length))
  }
})

test('the same damage to two rows does not cancel out, and rows under each other’s keys fail', () => {
  const [one, other] = [record('da', 'value'), record('db', 'value')]
  for (let bit = 0; bit < 8 * one[1].length; bit++) {
    assert.throws(() => Page.checked([one, other].map(([key, row]) => [key, flipped(row, bit)])), DAMAGE)
  }
  assert.throws(() => Page.checked([one.with(0, 'db'), other.with(0, 'da')]), DAMAGE)
})

test('damage is found in a page of any size', () => {
  const [key, row] = record('dz', 'v'.repeat(600_000))
  assert.throws(() => Page.checked([...mixed(), [key, flipped(row, 8 * 599_999)]]), DAMAGE)
})
