import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { inRange } from '../../lib/base/data.ts'
import { RangeIndex } from '../../lib/base/range-index.ts'

const KEYS = [...'abcdefghijkl']
const key = fc.constantFrom(...KEYS)
const edit = fc.record({ gte: key, lt: key, wanted: fc.nat(2).map(Boolean) })

test('it finds what a search of every range finds, after any edits', () => {
  const property = fc.property(fc.array(edit, { maxLength: 150, size: 'max' }), (edits) => {
    const index = new RangeIndex()
    const model = new Map()
    for (const { gte, lt, wanted } of edits) {
      if (wanted) index.set({ gte, lt }, gte + lt)
      else index.delete({ gte, lt })
      if (wanted) model.set(gte + lt, { gte, lt })
      else model.delete(gte + lt)
      assert.equal(index.get({ gte, lt }), wanted ? gte + lt : undefined)
    }
    const names = [...model.keys()].sort()
    const ranges = names.map((name) => model.get(name))
    const ends = ranges.map(({ lt }) => lt).sort()
    assert.deepEqual(index.ranges(), ranges)
    assert.deepEqual(index.span(), ranges[0] && { gte: ranges[0].gte, lt: ends.at(-1) })
    for (const key of KEYS) {
      const expected = names.filter((name) => inRange(model.get(name), key))
      const found = []
      index.match(key, (name) => found.push(name))
      assert.deepEqual([found, index.covers(key)], [expected, expected.length > 0])
    }
  })
  fc.assert(property, { numRuns: 300 })
})

test('ranges that come in order do not make it deep enough to overflow the stack', () => {
  const index = new RangeIndex()
  const rangeOf = (n) => ({ gte: `${100_000 + n}:`, lt: `${100_000 + n};` })
  for (let n = 0; n < 20_000; n++) for (const at of [n, -n]) index.set(rangeOf(at), n)
  for (let n = 0; n < 19_999; n++) for (const at of [n, -n]) index.delete(rangeOf(at))
  assert.deepEqual(index.ranges(), [rangeOf(19_999), rangeOf(-19_999)])
})
