import assert from 'node:assert/strict'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { inRange } from '../../../lib/base/data.ts'
import { LIMITS } from '../../../lib/base/limits.ts'
import { RangeSet } from '../../../lib/base/ranges.ts'
import { LevelStore } from '../../../lib/storage/leveldb/store.ts'
import { makeRecordRow } from '../../../lib/storage/rows/format.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'
import { RowView } from '../../../lib/storage/rows/view.ts'
import { Dice } from '../../sim/dice.js'

const KEYS = Array.from({ length: 30 }, (_, n) => `d${String.fromCharCode(110 + n)}`)
const ALL = { gte: 'd', lt: 'e' }

async function open(t) {
  const folder = mkdtempSync(join(tmpdir(), 'ring-level-'))
  const store = await LevelStore.open(join(folder, 'records'), true)
  const rows = await Rows.open(store, { clock: { now: () => 0 }, limits: LIMITS })
  t.after(() => rows.close().then(() => rmSync(folder, { recursive: true })))
  return rows
}

async function scanAll(view, range, reverse, limit, maxBytes) {
  const all = []
  for (let rest = range; rest; ) {
    const { page, rest: left } = await view.scan(rest, reverse, limit, maxBytes, limit < 100)
    const rows = page.records().map(({ key }, at) => [key, page.row(at)])
    const bytesBeforeLast = rows.slice(0, -1).reduce((sum, [key, row]) => sum + key.length + `${row}`.length, 0)
    assert.ok(rows.length <= limit && bytesBeforeLast <= maxBytes)
    all.push(...rows)
    rest = left
  }
  return all
}

test('a view shows the rows of its moment, whether they were flushed, being flushed or neither', async (t) => {
  const rows = await open(t)
  const dice = new Dice(1)
  const model = new Map()
  const views = []
  const change = () => {
    for (let count = dice.int(0, 15); count > 0; count--) {
      const key = dice.pick(KEYS)
      const value = Buffer.alloc(dice.int(0, 60), dice.pick(['v', 'é', 255]))
      model.set(key, dice.int(0, 2) > 0 ? makeRecordRow(key, 0, value, views.length, 0) : undefined)
      rows.set(key, model.get(key) ?? null)
    }
    views.push([rows.view(new RangeSet([ALL])), new Map(model)])
  }
  const check = async ([view, expected]) => {
    const [gte, lt] = [dice.pick([...KEYS, ALL.gte]), dice.pick([...KEYS, ALL.lt])].sort()
    for (const range of [ALL, { gte, lt }]) {
      const within = KEYS.filter((key) => inRange(range, key) && expected.get(key))
      for (const reverse of [false, true]) {
        assert.deepEqual(
          await scanAll(view, range, reverse, dice.pick([1, 3, 100]), dice.pick([0, 150, Infinity])),
          (reverse ? within.toReversed() : within).map((key) => [key, expected.get(key)]),
        )
      }
    }
    assert.deepEqual(
      await view.getMany(KEYS),
      KEYS.map((key) => expected.get(key)),
    )
  }
  for (let round = 0; round < 10; round++) {
    change()
    const flushed = rows.flush()
    await null
    change()
    await Promise.all([flushed, check(views.at(-1))])
  }
  for (const view of views) await check(view)
})

test('a view writes nothing to the store', async (t) => {
  const rows = await open(t)
  rows.set('dk', makeRecordRow('dk', 0, Buffer.from('v'), 1, 0))
  const { page: found, rest } = await rows.view(new RangeSet([ALL])).scan(ALL, false, 10, Infinity)
  assert.deepEqual([found.length, rest, rows.synced], [1, null, 0])
})

test('rows that were read ahead serve only the scan that goes on from there', async (t) => {
  const rows = await open(t)
  for (const key of KEYS) rows.set(key, makeRecordRow(key, 0, Buffer.from('v'), 1, 0))
  await rows.flush()
  const view = rows.view(new RangeSet([ALL]))
  const scan = (range, reverse, limit) => view.scan(range, reverse, limit, Infinity, true)
  for (const [reverse, limit, expected] of [
    [false, 2, KEYS.slice(4, 6)],
    [false, 3, KEYS.slice(4, 7)],
    [true, 2, KEYS.slice(-2).reverse()],
  ]) {
    const { rest } = await scan((await scan(ALL, false, 2)).rest, false, 2)
    const { page } = await scan(rest, reverse, limit)
    assert.deepEqual(
      page.records().map(({ key }) => key),
      expected,
    )
  }
})

test('a row whose damaged key hides it behind an unflushed one, or moves it off the page, fails the scan', async () => {
  const rowOf = (key) => makeRecordRow(key, 0, Buffer.from('v'), 1, 0)
  for (const damagedKey of ['dc', 'dz']) {
    const stored = [
      ['da', rowOf('da')],
      [damagedKey, rowOf('db')],
    ]
    const view = new RowView({ scanRaw: async () => stored }, new Map([['dc', rowOf('dc')]]))
    await assert.rejects(view.scan(ALL, false, 2, Infinity), { code: 'LEVEL_CORRUPTION' })
  }
})
