import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import { Directory } from '../../../lib/storage/directory.ts'
import { Compactor } from '../../../lib/storage/leveldb/compactor.ts'
import { effectsKey } from '../../../lib/storage/rows/format.ts'
import { filesIn, flip, readAll, scratch } from '../directories.js'

const [KiB, MiB] = [2 ** 10, 2 ** 20]
const SMALL = { deadBytes: 256 * KiB, sliceBytes: 2 * MiB, sampleBytes: 32 * KiB, pauseMs: 2, restFactor: 0 }
const NEVER = { ...SMALL, deadBytes: Infinity }
const [COUNT, ROW_BYTES] = [1000, 8 * KiB]
const WRITTEN = COUNT * ROW_BYTES

const record = (n) => `d${String(n).padStart(5, '0')}`
const numbers = Array.from({ length: COUNT }, (_, n) => n)
const scattered = numbers.filter((n) => n % 20 !== 0)
const deletes = (some, key = record) => some.map((n) => [key(n), null])

async function until(t, condition) {
  while (!condition()) await sleep(2, undefined, { signal: t.signal })
}

/** A store whose rows lie in tables, and a model of it. */
async function filled(t, { key = record, value = () => randomBytes(ROW_BYTES), limits = SMALL } = {}) {
  let disk
  t.after(() => disk.unlock())
  const { location, records } = scratch(t)
  const model = new Map()
  const rig = {
    records,
    model,
    async reopen(limits, meanwhile) {
      await disk?.unlock()
      await meanwhile?.()
      disk = new Directory(location, { compaction: limits })
      await disk.lock()
      rig.store = await disk.openRecords(true)
    },
    async write(rows) {
      await rig.store.write(new Map(rows))
      for (const [key, row] of rows) row ? model.set(key, row) : model.delete(key)
    },
    used: () =>
      readdirSync(records)
        .map((name) => statSync(join(records, name), { throwIfNoEntry: false })?.size ?? 0)
        .reduce((sum, size) => sum + size),
    async shrinksTo(bytes) {
      await until(t, () => rig.used() < bytes)
      assert.deepEqual(await readAll(rig.store), model)
    },
  }
  await rig.reopen(NEVER)
  await rig.write(numbers.map((n) => [key(n), value()]))
  await rig.reopen(limits, async () => {
    const db = new ClassicLevel(records)
    await db.compactRange('A', 'z')
    await db.close()
  })
  return rig
}

/** Calls `around` in place of each compaction, with the real one to run. */
function onCompaction(t, around = (compact) => compact()) {
  const { compactRange } = ClassicLevel.prototype
  return t.mock.method(ClassicLevel.prototype, 'compactRange', function (...range) {
    return around(() => compactRange.apply(this, range), this, range)
  }).mock
}

/** Every pass lists the tables a few times, so this many listings span several whole passes. */
async function severalPasses(t, meanwhile = () => sleep(2)) {
  const { mock } = t.mock.method(ClassicLevel.prototype, 'getProperty')
  while (mock.callCount() < 60) await meanwhile()
  mock.restore()
}

const slow = { timeout: 120_000 }

for (const [what, changes, options] of [
  ['one range of deletes', deletes(numbers.slice(50))],
  ['scattered deletes', deletes(scattered)],
  ['large values overwritten by small ones', scattered.map((n) => [record(n), Buffer.from('small')])],
  ['a short history', deletes(numbers, (n) => effectsKey(n, 0, n)), { key: (n) => effectsKey(n, 0, n) }],
  ['keys that are not ASCII', deletes(scattered, (n) => `d\xe9\n\\x00${n}`), { key: (n) => `d\xe9\n\\x00${n}` }],
  ['values that compress', deletes(scattered), { value: () => Buffer.concat([randomBytes(KiB)], ROW_BYTES) }],
]) {
  test(`an idle store gives back the room after ${what}`, slow, async (t) => {
    const rig = await filled(t, options)
    const before = rig.used()
    await rig.write(changes)
    await rig.shrinksTo(before / 3)
  })
}

test('so does one that keeps writing a little', slow, async (t) => {
  const rig = await filled(t)
  await rig.write(deletes(scattered))
  for (let n = 0; rig.used() >= WRITTEN / 3; n++) await rig.write([[record(n % COUNT), Buffer.from(`${n}`)]])
  assert.deepEqual(await readAll(rig.store), rig.model)
})

test('so does one that is restarted after the deletes, and never written again', slow, async (t) => {
  const rig = await filled(t, { limits: NEVER })
  await rig.write(deletes(scattered))
  await rig.reopen(SMALL)
  await rig.shrinksTo(WRITTEN / 3)
})

test('the stores of one process all do, in turn and in slices, between which writes go on', slow, async (t) => {
  const rigs = [await filled(t), await filled(t)]
  const [sizes, slices, writes] = [[], [], []]
  let [running, most] = [0, 0]
  const batches = Object.getPrototypeOf(await spareBatch(t))
  const { _write } = batches
  const compacting = new Set()
  let overlaps = 0
  t.mock.method(batches, '_write', function (options) {
    if (compacting.has(this.db)) overlaps++
    return _write.call(this, options)
  })
  const { approximateSize } = ClassicLevel.prototype
  const foundDue = new Set()
  t.mock.method(ClassicLevel.prototype, 'approximateSize', function (...range) {
    return approximateSize.apply(this, range).finally(() => foundDue.add(this))
  })
  onCompaction(t, async (compact, db, range) => {
    most = Math.max(most, ++running)
    compacting.add(db)
    await until(t, () => foundDue.size === rigs.length)
    sizes.push(await db.approximateSize(...range))
    const rig = rigs.find(({ records }) => records === db.location)
    const begun = slices.push(db)
    const laterSlices = () => slices.slice(begun).filter((other) => other === db).length
    writes.push(rig.write([[`e${begun}`, Buffer.from('meanwhile')]]).then(laterSlices))
    await compact()
    compacting.delete(db)
    running--
  })
  await Promise.all(rigs.map((rig) => rig.write(deletes(scattered))))
  await until(t, () => rigs.every((rig) => rig.used() < WRITTEN / 3))
  await severalPasses(t)
  assert.deepEqual({ most, overlaps }, { most: 1, overlaps: 0 })
  assert.ok(Math.max(...sizes) < 1.5 * SMALL.sliceBytes, `${sizes}`)
  assert.equal(Math.max(...(await Promise.all(writes))), 0, 'a write waits for no second slice')
  for (const rig of rigs) assert.deepEqual(await readAll(rig.store), rig.model)
})

async function spareBatch(t) {
  const db = new ClassicLevel(scratch(t).location)
  await db.open()
  const batch = db.batch()
  await db.close()
  return batch
}

test("no snapshot of LevelDB's is open in a compaction, and a reader's tables go once it ends", slow, async (t) => {
  const rig = await filled(t)
  const before = new Map(rig.model)
  const native = t.mock.method(ClassicLevel.prototype, 'snapshot')
  const snapshot = rig.store.snapshot()
  const closing = t.mock.method(native.mock.calls[0].result, 'close')
  const closedFirst = []
  let level
  onCompaction(t, (compact, db) => {
    level = db
    closedFirst.push(closing.mock.callCount() > 0)
    return compact()
  })
  await rig.write(deletes(scattered))
  await until(t, () => level)
  while ((await level.approximateSize('A', 'z')) >= WRITTEN / 3) await sleep(2)
  await severalPasses(t)
  assert.ok(closedFirst.every(Boolean))
  assert.ok(rig.used() > WRITTEN)
  assert.deepEqual(new Map(await snapshot.scan({ gte: 'A', lt: 'z' }, false, Infinity, Infinity)), before)
  snapshot.close()
  await rig.shrinksTo(WRITTEN / 3)
})

test('steady overwriting has no more compacted than a few times what it wrote', slow, async (t) => {
  const rig = await filled(t)
  let [compacted, overwritten] = [0, 0]
  onCompaction(t, async (compact, db, range) => {
    compacted += await db.approximateSize(...range)
    await compact()
  })
  for (let round = 0; round < 40; round++) {
    await rig.write(numbers.filter((n) => n % 20 === round % 20).map((n) => [record(n), randomBytes(ROW_BYTES)]))
    overwritten += WRITTEN / 20
    if (round === 0) {
      await severalPasses(t)
      assert.equal(compacted, 0, 'a twentieth is not worth it')
    }
  }
  await until(t, () => compacted > 0)
  await severalPasses(t)
  assert.ok(compacted < 4 * overwritten, `${compacted} for ${overwritten}`)
  const settled = compacted
  await severalPasses(t)
  assert.equal(compacted, settled)
})

test('rows that a compaction leaves in place do not ask for another', slow, async (t) => {
  const rig = await filled(t)
  const compactions = onCompaction(t, async () => {})
  await rig.write(deletes(numbers))
  await until(t, () => compactions.callCount() > 0)
  await severalPasses(t, () => rig.write([['e', randomBytes(8)]]))
  assert.ok(compactions.callCount() <= Math.ceil(WRITTEN / SMALL.sliceBytes) + 1, `${compactions.callCount()}`)
})

test('a table that is seen to be damaged is left for the scrub to report', slow, async (t) => {
  const rig = await filled(t, { limits: NEVER })
  await rig.write(deletes(scattered))
  const compactions = onCompaction(t)
  await rig.reopen(SMALL)
  const [table] = filesIn(rig.records, /\.ldb$/)
  flip(table, 8 * (statSync(table).size - 60))
  await severalPasses(t)
  assert.equal(compactions.callCount(), 0)
  await assert.rejects(rig.store.verify(), { code: 'LEVEL_CORRUPTION' })
})

test('a pass waits while rows are deleted in masses, but not for ever', slow, async (t) => {
  const listedAt = []
  const store = { folder: '', tables: () => listedAt.push(performance.now()) && new Map(), read: async () => [] }
  const compactor = new Compactor(store, { ...SMALL, pauseMs: 50 }, t.signal)
  const deleting = setInterval(() => compactor.noteWrite(1000), 1)
  t.after(() => clearInterval(deleting))
  void compactor.run()
  await until(t, () => listedAt.length > 1)
  assert.ok(listedAt[1] - listedAt[0] > 200, 'The tables are sampled well after the pass has begun')
})
