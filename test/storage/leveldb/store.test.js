import assert from 'node:assert/strict'
import { renameSync } from 'node:fs'
import { test } from 'node:test'
import fc from 'fast-check'
import { EVERYTHING, filesIn, readAll, rows, scratch } from '../directories.js'

const closed = { code: 'LEVEL_IO_ERROR', message: /closed/ }
const openStore = async (t) => (await scratch(t).lock()).openRecords(true)

test('reads, writes and scans agree with a model, for keys of any bytes', async (t) => {
  const store = await openStore(t)
  const model = new Map()
  const key = fc.string({ unit: fc.constantFrom('\0', 'a', '\x7f', '\x80', '\xff'), minLength: 1, maxLength: 3 })
  const value = fc.option(fc.uint8Array().map((bytes) => Buffer.from(bytes)))
  const scan = fc.tuple(fc.record({ gte: key, lt: key }), fc.boolean(), fc.integer({ min: 1, max: 30 }), fc.nat(150))
  const property = fc.asyncProperty(
    fc.array(fc.tuple(key, value)),
    scan,
    async (changes, [range, reverse, limit, max]) => {
      const before = [...model].sort(([a], [b]) => (a < b ? -1 : 1))
      const keys = changes.map(([name]) => name)
      const old = keys.map((name) => model.get(name))
      const snapshot = store.snapshot()
      await store.write(new Map(changes))
      for (const [name, bytes] of changes) bytes ? model.set(name, bytes) : model.delete(name)

      for (const name of keys) assert.deepEqual(store.get(name), model.get(name))
      assert.deepEqual(await store.getMany([...model.keys()]), [...model.values()])
      assert.deepEqual(await snapshot.getMany(keys), old)
      const inRange = before.filter(([name]) => name >= range.gte && name < range.lt)
      const expected = []
      let size = 0
      for (const row of reverse ? inRange.reverse() : inRange) {
        if (expected.length === limit || size > max) break
        expected.push(row)
        size += row[0].length + row[1].length
      }
      assert.deepEqual(await snapshot.scan(range, reverse, limit, max), expected)
      snapshot.close()
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 150 })
})

test('a key with high bytes is found after shorter ones, at every length', async (t) => {
  const store = await openStore(t)
  const keys = ['a', 'ab'].flatMap((head) => Array.from({ length: 300 }, (_, i) => head + '\xe9'.repeat(i)))
  keys.sort((a, b) => a.length - b.length)
  await store.write(new Map(keys.map((key) => [key, Buffer.from(key)])))
  for (const key of ['', '?', ...keys]) assert.equal(store.get(key)?.toString(), key < 'a' ? undefined : key)
})

test('rows outlast a reopening, whatever their size', async (t) => {
  const disk = await scratch(t).lock()
  const large = new Map([['k'.repeat(8200), rows(0, 2, 5_000_000).get('key-00000001')]])
  const store = await disk.openRecords(true)
  for (const batch of [large, rows(0, 5000)]) await store.write(batch)
  await store.close()
  for (const create of [true, false]) {
    assert.deepEqual(await readAll(await disk.openRecords(create)), new Map([...large, ...rows(0, 5000)]))
  }
})

test('closing waits for what is under way, and later calls fail', async (t) => {
  const disk = await scratch(t).lock()
  const store = await disk.openRecords(true)
  await store.write(rows(0, 10))
  const [early, late] = [store.snapshot(), store.snapshot()]
  const scans = [early, late].map((snapshot) => snapshot.scan(EVERYTHING, false, 5, 1e6))
  early.close()
  early.close()
  const refused = assert.rejects(early.getMany(['a']), closed)
  await Promise.all([store.write(rows(10, 10)), store.verify(), store.close(), store.close(), refused])
  for (const scan of scans) assert.deepEqual(await scan, [...rows(0, 10)].slice(0, 5))

  assert.throws(() => store.get('a'), closed)
  assert.throws(() => store.snapshot(), closed)
  for (const call of [() => store.write(rows(0, 1)), () => store.verify(), () => late.getMany(['a'])]) {
    await assert.rejects(call, closed)
  }
  late.close()
  assert.equal((await readAll(await disk.openRecords(false))).size, 20)
})

test('a scan that had to step over a table fails, even if it stops before the end', async (t) => {
  const { records, lock } = scratch(t)
  const disk = await lock()
  for (const from of [0, 100]) await (await disk.openRecords(true)).write(rows(from, 100))
  // An opening that replays a log reads the tables, and LevelDB keeps them open. The next has no log to replay.
  await disk.openRecords(false)
  const store = await disk.openRecords(false)
  const [table] = filesIn(records, /\.ldb$/)
  renameSync(table, `${table}.away`)
  const snapshot = store.snapshot()
  await assert.rejects(snapshot.scan(EVERYTHING, false, 5, 1e6), { code: 'LEVEL_IO_ERROR' })
  await assert.rejects(snapshot.scan(EVERYTHING, false, 1000, 10), { code: 'LEVEL_IO_ERROR' })
  assert.throws(() => store.get('key-00000000'), { code: 'LEVEL_IO_ERROR' })
  await assert.rejects(store.verify(), { code: 'LEVEL_CORRUPTION' })
})

test('verifying during compactions finds nothing wrong', async (t) => {
  const { records, lock } = scratch(t)
  const store = await (await lock()).openRecords(true)
  const batch = rows(0, 500, 4000)
  const seen = new Set()
  let writing = true
  async function write() {
    while (seen.size - filesIn(records, /\.ldb$/).length < 6) {
      await store.write(batch)
      for (const table of filesIn(records, /\.ldb$/)) seen.add(table)
    }
    writing = false
  }
  async function verify() {
    while (writing) await store.verify()
  }
  await assert.doesNotReject(Promise.all([write(), verify()]))
})
