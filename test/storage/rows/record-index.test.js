import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { ownerKey } from '../../../lib/base/data.ts'
import { LIMITS } from '../../../lib/base/limits.ts'
import { checksumOfRow, makeRecordRow } from '../../../lib/storage/rows/format.ts'
import { RecordIndex } from '../../../lib/storage/rows/record-index.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'

const KEYS = Array.from({ length: 300 }, (_, n) => `d${n}`)

const rowOf = (key, version, expiresAt = 0) => makeRecordRow(key, 3, Buffer.of(1), version, expiresAt)

test('a complete index answers as a map does, through growth and deletes', () => {
  const index = new RecordIndex(Infinity, true)
  const map = new Map()
  const steps = fc.sample(
    fc.tuple(
      fc.noBias(fc.nat(30_000)),
      fc.constantFrom(null, 0, 5, 2 ** 32, 1_800_000_000_123, Number.MAX_SAFE_INTEGER),
    ),
    100_000,
  )
  for (const [version, [number, expiry]] of steps.entries()) {
    const key = `d${number}`
    const row = expiry === null ? null : rowOf(key, version, expiry)
    assert.equal(index.expiryOf(key), map.get(key)?.expiry ?? null)
    assert.equal(index.replace(key, row), map.get(key)?.checksum ?? null)
    map.set(key, { expiry, checksum: row && checksumOfRow(row) })
  }
})

test('one that is full says that it does not know, and is never wrong', () => {
  const index = new RecordIndex(1000, true)
  for (const key of KEYS) index.replace(key, rowOf(key, 1))
  assert.deepEqual(new Set(KEYS.map((key) => index.expiryOf(key))), new Set([0, undefined]))
  assert.equal(index.replace('dnew', rowOf('dnew', 1)), undefined)
})

test('when it is full does not depend on its seeds, so that a simulated run can be repeated', () => {
  const kinds = Array.from({ length: 10 }, () => {
    const index = new RecordIndex(3000, true)
    for (const key of KEYS) index.replace(key, rowOf(key, 1))
    return KEYS.map((key) => index.expiryOf(key)).join()
  })
  assert.equal(new Set(kinds).size, 1)
})

/** A store in memory that counts the records which are read by key. */
function memoryStore() {
  const stored = new Map()
  const store = {
    stored,
    reads: 0,
    get(key) {
      if (key[0] === 'd') store.reads++
      return stored.get(key)
    },
    getMany: async (keys) => keys.map(store.get),
    write: async (changes) =>
      void changes.forEach((row, key) => void (row ? stored.set(key, row) : stored.delete(key))),
    verify: async () => {},
    snapshot() {
      const sorted = [...stored].sort(([a], [b]) => (a < b ? -1 : 1))
      return { scan: async ({ gte, lt }) => sorted.filter(([key]) => key >= gte && key < lt).slice(0, 50), close() {} }
    },
  }
  return store
}

const open = (store) => Rows.open(store, { clock: { now: () => 0 }, limits: { ...LIMITS, cacheBytes: 0 } })
const scrub = (rows) => rows.scrub(async () => {})

function write(rows, keys, version) {
  for (const key of keys) rows.set(key, version ? rowOf(key, version) : null)
  return rows.flush()
}

async function restarted() {
  const store = memoryStore()
  await write(await open(store), KEYS, 1)
  return { store, rows: await open(store) }
}

test('writes to a new store read no row, and keep its digests right', async () => {
  const store = memoryStore()
  const rows = await open(store)
  await write(rows, KEYS, 1)
  await write(rows, KEYS, 2)
  assert.equal(store.reads, 0)
  await scrub(rows)
})

test('no record is read for its expiry, and an absent one is not read at all', async () => {
  const store = memoryStore()
  const rows = await open(store)
  rows.set('dexpiring', rowOf('dexpiring', 1, 77))
  await write(rows, KEYS, 1)
  assert.deepEqual([rows.expiryOf('d1'), rows.expiryOf('dabsent'), rows.get('dabsent')], [0, null, undefined])
  rows.set('d1', rowOf('d1', 2, 88))
  assert.deepEqual([rows.expiryOf('dexpiring'), rows.expiryOf('d1')], [77, 88])
  assert.equal(store.reads, 0)
})

test('records are deleted unread where the index has them, and the digests stay right where it has not', async () => {
  const { store, rows } = await restarted()
  for (const [keys, reads] of [
    [KEYS.slice(0, 10), 10],
    [KEYS.slice(10), 0],
  ]) {
    store.reads = 0
    for (const key of keys) rows.deleteRecord(key, 3)
    rows.set(keys[0], rowOf(keys[0], 2))
    await rows.flush()
    assert.equal(store.reads, reads)
    await scrub(rows)
  }
})

test('owners are looked for unless the store is known to have none', async () => {
  const { store, rows } = await restarted()
  assert.equal(rows.mayHoldOwners, true)
  await scrub(rows)
  assert.equal(rows.mayHoldOwners, false)
  rows.set(ownerKey('d1'), rowOf(ownerKey('d1'), 1, 77))
  assert.equal(rows.mayHoldOwners, true)
  await rows.flush()
  const again = await open(store)
  await scrub(again)
  assert.equal(again.mayHoldOwners, true)
})

test('a record that gains an expiry when the index is full is left out, and not taken for absent', () => {
  const index = new RecordIndex(16, true)
  index.replace('d1', rowOf('d1', 1))
  assert.equal(index.replace('d1', rowOf('d1', 2, 77)), checksumOfRow(rowOf('d1', 1)))
  assert.equal(index.expiryOf('d1'), undefined)
})

test('after a restart they read none once a scrub has run', async () => {
  const { store, rows } = await restarted()
  await scrub(rows)
  await write(rows, [...KEYS, 'dnew'], 2)
  assert.equal(store.reads, 0)
  await scrub(rows)
})

test('records that are written or deleted during that scrub are not taken from its snapshot', async () => {
  const { rows } = await restarted()
  let pages = 0
  await rows.scrub(async () => {
    if (pages++ > 0) return
    await write(rows, KEYS.slice(0, 100), 2)
    await write(rows, KEYS.slice(100, 200), 0)
  })
  await write(rows, KEYS, 3)
  await scrub(rows)
})

test('a record that the store loses, or has from before a write, is still found', async () => {
  for (const stale of [undefined, rowOf('d7', 1)]) {
    const store = memoryStore()
    const rows = await open(store)
    await write(rows, KEYS, 1)
    await write(rows, KEYS, 2)
    await store.write(new Map([['d7', stale]]))
    await assert.rejects(scrub(rows), { code: 'LEVEL_CORRUPTION' })
  }
})
