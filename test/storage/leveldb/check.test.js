import assert from 'node:assert/strict'
import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { LIMITS } from '../../../lib/base/limits.ts'
import { withCleanUp } from '../../../lib/offline/clean-up.ts'
import { scratchCopyOf } from '../../../lib/offline/scratch.ts'
import { END_KEY, makeRecordRow, START_KEY } from '../../../lib/storage/rows/format.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'
import { contents, filesIn, flip, readAll, rows, scratch, seeded } from '../directories.js'

const damaged = { code: 'LEVEL_CORRUPTION' }

/** A closed store with two tables, and three batches in its log: a small one, one over several blocks, a small one. */
async function filled(t) {
  const { records, lock } = scratch(t)
  const disk = await lock()
  const batches = [rows(0, 1500), rows(2000, 300), rows(3000, 5), rows(4000, 700), rows(5000, 5)]
  for (const batch of batches.slice(0, 2)) await (await disk.openRecords(true)).write(batch)
  const store = await disk.openRecords(false)
  const [log] = filesIn(records, /\.log$/)
  const ends = []
  for (const batch of batches.slice(2)) {
    await store.write(batch)
    ends.push(statSync(log).size)
  }
  await store.close()

  const original = contents(records)
  return {
    disk,
    records,
    log,
    ends,
    tables: filesIn(records, /\.ldb$/),
    manifest: filesIn(records, /^MANIFEST/)[0],
    restore() {
      rmSync(records, { recursive: true })
      mkdirSync(records)
      for (const [path, bytes] of original) writeFileSync(path, bytes)
    },
    async assertRefused(create = false) {
      const before = contents(records)
      await assert.rejects(disk.openRecords(create), damaged)
      assert.deepEqual(contents(records), before)
    },
    async assertHolds(count) {
      const opened = await disk.openRecords(false)
      assert.deepEqual(await readAll(opened), new Map(batches.slice(0, count).flatMap((batch) => [...batch])))
      await opened.close()
    },
  }
}

const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i)

async function assertFlipsRefused(store, path, bits) {
  for (const bit of bits) {
    flip(path, bit)
    await store.assertRefused()
    flip(path, bit)
  }
}

test('a bit flipped anywhere in a table is found, and the store is left as it was', async (t) => {
  const store = await filled(t)
  const random = seeded(7549)
  assert.equal(store.tables.length, 2)
  for (const table of store.tables) {
    const bits = 8 * statSync(table).size
    const anywhere = range(0, 60).map(() => random(bits))
    const filterAndIndex = range(0, 60).map(() => bits - 1 - random(8 * 1500))
    await assertFlipsRefused(store, table, [...anywhere, ...filterAndIndex])
  }
  const bits = 8 * statSync(store.tables[0]).size
  await assertFlipsRefused(store, store.tables[0], range(bits - 8 * 48, bits))
  await store.assertHolds(5)
})

test('a bit flipped in CURRENT or the MANIFEST is found', async (t) => {
  const store = await filled(t)
  const random = seeded(1)
  for (const path of [join(store.records, 'CURRENT'), store.manifest]) {
    const bits = range(0, statSync(path).size).map((byte) => 8 * byte + random(8))
    await assertFlipsRefused(store, path, bits)
  }
})

test('a bit flipped before the last record of the log is found', async (t) => {
  const store = await filled(t)
  const random = seeded(2)
  const headers = [0, store.ends[0], 65536].flatMap((start) => range(8 * start, 8 * (start + 7)))
  await assertFlipsRefused(store, store.log, [...headers, ...range(0, 40).map(() => random(8 * store.ends[1]))])
})

test('a missing or shortened file is damage, also with `create`', async (t) => {
  const store = await filled(t)
  const vital = [join(store.records, 'CURRENT'), store.manifest, ...store.tables]
  const harms = [
    () => rmSync(store.log),
    ...vital.flatMap((path) => [
      () => rmSync(path),
      () => truncateSync(path, 0),
      () => truncateSync(path, statSync(path).size - 1),
    ]),
  ]
  for (const harm of harms) {
    harm()
    await store.assertRefused(false)
    await store.assertRefused(true)
    store.restore()
  }
})

test('a torn last record of the log costs that batch alone', async (t) => {
  const store = await filled(t)
  const { log, ends } = store
  for (const size of [ends[0] + 3, ends[0] + 100, 32768, 65536 + 7, ends[1] - 1]) {
    truncateSync(log, size)
    await store.assertHolds(3)
    store.restore()
  }
  // After a power cut, later pages of the record may be there and earlier ones not.
  writeFileSync(log, readFileSync(log).subarray(0, ends[1]).fill(0, ends[0], 8192))
  await store.assertHolds(3)
})

test('a torn log is damage if a later log has records', async (t) => {
  const store = await filled(t)
  writeFileSync(join(store.records, '000099.log'), readFileSync(store.log).subarray(store.ends[1]))
  truncateSync(store.log, store.ends[1] - 1)
  await store.assertRefused()
})

test('a value that looks like a log does not turn a torn tail into damage', async (t) => {
  const store = await filled(t)
  const record = readFileSync(store.log).subarray(0, store.ends[0])
  const opened = await store.disk.openRecords(false)
  await opened.write(new Map([['backup', Buffer.concat([record, record, record])]]))
  await opened.close()
  const [log] = filesIn(store.records, /\.log$/)
  truncateSync(log, statSync(log).size - 10)
  await store.assertHolds(5)
})

test('what a crash leaves of a compaction is not damage', async (t) => {
  const store = await filled(t)
  for (const tail of [Buffer.from([1, 2, 3]), Buffer.alloc(100), Buffer.from([1, 2, 3, 4, 2, 0, 1, 0, 0])]) {
    writeFileSync(join(store.records, '000098.ldb'), '')
    writeFileSync(join(store.records, '000099.ldb'), readFileSync(store.tables[0]).subarray(0, 5000))
    appendFileSync(store.manifest, tail)
    await store.assertHolds(5)
    store.restore()
  }
})

test('a missing store is damage, and only `create` clears away an interrupted creation', async (t) => {
  const { records, lock } = scratch(t)
  const disk = await lock()
  await assert.rejects(disk.openRecords(false), damaged)
  assert.equal(existsSync(records), false)

  mkdirSync(records)
  writeFileSync(join(records, 'CURRENT'), 'MANIFEST-000001\n')
  for (const name of ['LOCK', 'MANIFEST-000001', '000003.log']) writeFileSync(join(records, name), '')
  await assert.rejects(disk.openRecords(false), damaged)
  const store = await disk.openRecords(true)
  await store.write(rows(0, 1))
  await store.close()

  rmSync(join(records, 'CURRENT'))
  await assert.rejects(disk.openRecords(true), damaged)
})

test('`verify` finds a bit flipped while the store is open', async (t) => {
  const { disk, tables } = await filled(t)
  const store = await disk.openRecords(false)
  await store.verify()
  flip(tables[0], 8000)
  await assert.rejects(store.verify(), { ...damaged, message: /\.ldb is damaged/ })
})

/** Has LevelDB read only so many bytes of the log at the next opening, as it does after a failed open or read. */
function readShort(t, log, bytes, afterwards = () => {}) {
  const open = Level.prototype._open
  const mock = t.mock.method(Level.prototype, '_open', async function (options) {
    mock.mock.restore()
    const start = readFileSync(log).subarray(0, bytes)
    rmSync(log)
    writeFileSync(log, start)
    await open.call(this, options)
    await afterwards(this)
  })
}

test('a log that LevelDB fails to read as it opens loses nothing', async (t) => {
  const store = await filled(t)
  for (const bytes of [0, store.ends[0], store.ends[1]]) {
    readShort(t, store.log, bytes)
    await store.assertHolds(5)
    assert.deepEqual(filesIn(store.records, /\.kept$/), [])
    await store.assertHolds(5)
    store.restore()
  }
})

test('nor if that opening is cut short, and later writes stand', async (t) => {
  const store = await filled(t)
  readShort(t, store.log, 0, async (db) => {
    await db._close()
    throw new Error('killed')
  })
  await assert.rejects(store.disk.openRecords(false), /killed/)
  assert.equal(existsSync(store.log), false)
  await store.assertHolds(5)

  const [[changed], [deleted]] = rows(5000, 2)
  const writes = new Map([[changed, Buffer.from('later')]]).set(deleted, null)
  await (await store.disk.openRecords(false)).write(writes)
  readShort(t, filesIn(store.records, /\.log$/)[0], 0)
  const opened = await store.disk.openRecords(false)
  assert.deepEqual(await opened.getMany([changed, deleted]), [Buffer.from('later'), undefined])
})

/** Flushes once for each value, which goes under `dk` and under a key of its own. Leaves the store closed. */
async function flushed(disk, records, values) {
  const store = await disk.openRecords(true)
  const writer = await Rows.open(store, { clock: { now: () => 0 }, limits: LIMITS })
  const [log] = filesIn(records, /\.log$/)
  const ends = []
  for (const value of values) {
    for (const key of ['dk', `d${value}`]) writer.set(key, makeRecordRow(key, 0, Buffer.from(value), 1, 0))
    await writer.flush()
    ends.push(statSync(log).size)
  }
  const all = await readAll(store)
  await store.close()
  return { log, ends, all }
}

test('the checkpoints show any batch that LevelDB has skipped, of one log or of two', async (t) => {
  const { records, lock } = scratch(t)
  const disk = await lock()
  for (const earlier of [[], ['a']]) {
    for (const [split, read] of [false, true].flatMap((split) => [0, 1].map((read) => [split, read]))) {
      await disk.unlock().then(() => disk.lock())
      rmSync(records, { recursive: true, force: true })
      await flushed(disk, records, earlier)
      const { log, ends, all } = await flushed(disk, records, ['b', 'c', 'd'])
      if (split) {
        writeFileSync(join(records, '000099.log'), readFileSync(log).subarray(ends[1]))
        truncateSync(log, ends[1])
      }
      readShort(t, log, read * ends[0])
      assert.deepEqual(await readAll(await disk.openRecords(false)), all)
    }
  }
})

test('a kept log that the store has moved past undoes nothing', async (t) => {
  const { records, lock } = scratch(t)
  const disk = await lock()
  const { log } = await flushed(disk, records, ['old'])
  const stale = readFileSync(log)
  await flushed(disk, records, ['newer'])
  const { all } = await flushed(disk, records, ['newest'])
  // With a live log beside it, and then without.
  for (const _ of [1, 2]) {
    writeFileSync(log.replace(/log$/, 'kept'), stale)
    assert.deepEqual(await readAll(await disk.openRecords(false)), all)
    assert.deepEqual(filesIn(records, /\.kept$/), [])
  }
})

test('the first flush leaves a row at each end, where seeks stop at once', async (t) => {
  const { records, lock } = scratch(t)
  const keys = [...(await flushed(await lock(), records, ['a'])).all.keys()]
  assert.deepEqual([keys[0], keys.at(-1)], [START_KEY, END_KEY])
})

test('the stand-in for a read-only store can be written, and the store stays read-only', async (t) => {
  const { records } = await filled(t)
  for (const path of filesIn(records, /./)) chmodSync(path, 0o444)
  await withCleanUp(async (defer) => {
    const [log] = filesIn(await scratchCopyOf(records, defer), /\.log$/)
    assert.ok(statSync(log).mode & 0o200)
  })
  assert.ok(filesIn(records, /./).every((path) => (statSync(path).mode & 0o222) === 0))
})
