import assert from 'node:assert/strict'
import { test } from 'node:test'
import { LIMITS } from '../../../lib/base/limits.ts'
import { makeRecordRow } from '../../../lib/storage/rows/format.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'

const MiB = 2 ** 20
const KEYS = Array.from({ length: 600 }, (_, n) => `d${n}`)

/** Rows with values of this size under `KEYS`, on a store that notes how many bytes each `getMany` gives. */
async function filled(valueBytes) {
  const stored = new Map()
  const reads = []
  const store = {
    get: (key) => stored.get(key) ?? undefined,
    async getMany(keys) {
      const found = keys.map(store.get)
      reads.push(found.reduce((sum, row) => sum + (row?.length ?? 0), 0))
      return found
    },
    write: async (changes) => void changes.forEach((row, key) => void stored.set(key, row)),
    snapshot: () => ({ scan: async () => [], close() {} }),
  }
  const rows = await Rows.open(store, {
    clock: { now: () => 0 },
    limits: { ...LIMITS, cacheBytes: 0, indexBytes: 0 },
  })
  for (const key of KEYS) rows.set(key, makeRecordRow(key, 0, Buffer.alloc(valueBytes), 1, 0))
  await rows.flush()
  reads.length = 0
  const count = async () => (await rows.snapshot()).digests.rows(0)
  return { rows, reads, count }
}

function overwrite(rows) {
  for (const key of KEYS) rows.set(key, makeRecordRow(key, 0, Buffer.of(1), 2, 0))
  return rows.flush()
}

test('a flush reads the large rows that it replaces a few at a time', async () => {
  const { rows, reads, count } = await filled(MiB / 8)
  await overwrite(rows)
  assert.ok(Math.max(...reads) < 17 * MiB, String(reads))
  assert.equal(await count(), KEYS.length)
})

test('and small ones in one trip', async () => {
  const { rows, reads, count } = await filled(100)
  await overwrite(rows)
  assert.equal(reads.length, 1)
  assert.equal(await count(), KEYS.length)
})

test('a row that was read to be deleted is not read again', async () => {
  const { rows, reads, count } = await filled(100)
  for (const key of KEYS) rows.delete(key, rows.get(key))
  await rows.flush()
  assert.deepEqual(reads, [])
  assert.equal(await count(), 0)
})

test("a large record's version is known without a read, and never outlasts a change", async () => {
  const { rows } = await filled(1)
  const set = (bytes, version) => rows.set('d0', bytes && makeRecordRow('d0', 0, Buffer.alloc(bytes), version, 9))
  const seen = [rows.large('d0')]
  for (const [at, bytes] of [MiB, MiB, 1, MiB, null].entries()) {
    set(bytes, at + 2)
    assert.equal(rows.large('d0'), undefined)
    await rows.flush()
    seen.push(rows.large('d0'))
  }
  const large = (version) => ({ version, expiresAt: 9 })
  assert.deepEqual(seen, [undefined, large(2), large(3), undefined, large(5), undefined])
})
