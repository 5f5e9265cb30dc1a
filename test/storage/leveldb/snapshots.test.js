import assert from 'node:assert/strict'
import { createCipheriv } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { ClassicLevel } from 'classic-level'
import { deferred } from '../../../lib/base/async.ts'
import { LevelStore } from '../../../lib/storage/leveldb/store.ts'

const ALL = { gte: 'a', lt: 'z' }

async function open(t) {
  const folder = mkdtempSync(join(tmpdir(), 'ring-level-'))
  const store = await LevelStore.open(join(folder, 'records'), true)
  t.after(() => store.close().then(() => rmSync(folder, { recursive: true })))
  return store
}

/** Seeded, and beyond compression. */
function noise() {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16))
  const bytes = (length) => cipher.update(Buffer.alloc(length))
  return { bytes, below: (limit) => bytes(4).readUInt32LE() % limit }
}

test('old values do not come back after compactions that ran under a snapshot', async (t) => {
  const store = await open(t)
  const { bytes, below } = noise()
  const model = new Map()
  const snapshots = []
  for (let round = 0; round < 120; round++) {
    const rows = new Map(Array.from({ length: 20 }, () => [`k${below(300)}`, below(8) ? bytes(100_000) : null]))
    await store.write(rows)
    for (const [key, row] of rows) model.set(key, row)
    if (round % 10 === 0) snapshots.push(store.snapshot())
    if (snapshots.length > 4) snapshots.shift().close()
    if (round % 4 === 0)
      for (const [key, row] of model) assert.ok(row ? store.get(key)?.equals(row) : !store.get(key), key)
  }
})

test('a second write waits for a read for which the binding has taken a snapshot of its own', async (t) => {
  const [store, other] = [await open(t), await open(t)]
  const rows = new Map([['k', Buffer.from('v')]])
  const disk = deferred()
  t.mock.method(ClassicLevel.prototype, '_getMany', () => disk.promise, { times: 1 })
  const order = []
  const reading = store.getMany(['k']).then(() => order.push('read'))
  await store.write(rows)
  const writing = store.write(rows).then(() => order.push('second write'))
  for (let n = 0; n < 5; n++) await other.write(rows)
  disk.resolve([undefined])
  await Promise.all([reading, writing])
  assert.deepEqual(order, ['read', 'second write'])
})

test('a snapshot reads the same before and after many writes', async (t) => {
  const store = await open(t)
  const { bytes, below } = noise()
  const keyOf = (number) => `k${String.fromCharCode(120 + number)}`
  const model = Array.from({ length: 30 }, (_, at) => [keyOf(2 * at), at % 2 ? bytes(50) : Buffer.from(`${at}`)])
  await store.write(new Map([['A', bytes(1)], ...model]))
  const snapshot = store.snapshot()
  const check = async () => {
    const [gte, lt] = [below(8) ? keyOf(below(64)) : ALL.gte, below(8) ? keyOf(below(64)) : ALL.lt].sort()
    const [reverse, limit] = [below(2) === 1, 1 + below(40)]
    const expected = model.filter(([key]) => key >= gte && key < lt)
    assert.deepEqual(
      await snapshot.scan({ gte, lt }, reverse, limit, 1e6),
      (reverse ? expected.reverse() : expected).slice(0, limit),
    )
    assert.deepEqual(
      await snapshot.getMany([gte, lt]),
      [gte, lt].map((key) => new Map(model).get(key)),
    )
  }
  for (let round = 0; round < 30; round++) {
    const rows = new Map(Array.from({ length: 8 }, () => [keyOf(below(64)), below(3) ? bytes(200_000) : null]))
    await Promise.all([...Array.from({ length: 10 }, check), store.write(rows)])
  }
})
