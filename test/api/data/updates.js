import assert from 'node:assert/strict'
import { it } from 'node:test'
import { deferred } from '../../../lib/base/async.ts'
import { never } from '../support.js'

const HOUR = 3_600_000
const increment = (count = 0) => count + 1
const counters = (db) => db.sublevel('counters', { valueEncoding: 'json' })

export default function updates(store) {
  it('creates, changes and deletes', async () => {
    const db = counters(store.db)
    assert.equal(await db.update('a', increment), 1)
    assert.equal(await db.update('a', async (count) => count * 5), 5)
    assert.equal(await db.get('a'), 5)
    assert.equal(await db.update('a', () => undefined), undefined)
    assert.equal(await db.has('a'), false)
    await assert.rejects(
      db.update('a', () => null),
      { code: 'LEVEL_INVALID_VALUE' },
    )
  })

  it('loses no update among callers on several handles', async () => {
    const count = async (db) => {
      const results = []
      for (let n = 0; n < 20; n++) results.push(await db.update('a', increment))
      return results
    }
    const handles = [counters(store.db), counters(store.other)]
    const results = await Promise.all([...handles, ...handles, ...handles].map(count))
    assert.deepEqual(
      results.flat().sort((a, b) => a - b),
      Array.from({ length: 120 }, (_, n) => n + 1),
    )
  })

  it('shares one commit among overlapping calls, of which one that throws fails alone', async () => {
    const db = counters(store.db)
    await db.open()
    const writes = []
    db.on('write', (operations) => writes.push(operations.map(({ type, key, value }) => [type, key, value])))
    const spoil = (value) => {
      value?.push('spoilt')
      throw new Error('no')
    }
    const append = (item) => (list) => [...(list ?? []), item]
    const results = await Promise.allSettled([spoil, append(1), spoil, append(2)].map((fn) => db.update('a', fn)))
    assert.deepEqual(
      results.map(({ value, reason }) => value ?? reason.message),
      ['no', [1], 'no', [1, 2]],
    )
    assert.deepEqual(writes, [[['put', 'a', [1, 2]]]])
  })

  it('runs again when the key changes meanwhile', async () => {
    const seen = []
    const result = await store.db.update('a', async (value) => {
      if (seen.push(value) === 1) await store.other.put('a', 'theirs')
      return `${value} and ours`
    })
    assert.deepEqual([seen, result], [[undefined, 'theirs'], 'theirs and ours'])
  })

  it('gets through under a stream of plain writes', async () => {
    let writing = true
    const writers = Array.from({ length: 4 }, async () => {
      while (writing) await store.other.put('a', 'theirs')
    })
    try {
      for (let n = 0; n < 3; n++) assert.equal(await store.db.update('a', () => 'ours'), 'ours')
    } finally {
      writing = false
      await Promise.all(writers)
    }
  })

  it('keeps the expiry unless given one, but not across a delete', async () => {
    const db = counters(store.db)
    const expiry = async () => (await db.getEntry('a')).expiresAt
    await Promise.all([db.update('a', increment, { ttl: HOUR }), db.update('a', increment)])
    const first = await expiry()
    assert.ok(first > Date.now())
    await db.update('a', increment)
    assert.equal(await expiry(), first)
    await db.update('a', increment, { ttl: 2 * HOUR })
    assert.ok((await expiry()) >= first + HOUR)
    await Promise.all([db.update('a', () => undefined), db.update('a', increment)])
    assert.equal(await expiry(), undefined)
  })

  it('times out a function that hangs, and goes on with the next', async () => {
    const db = counters(store.db)
    const [hung, next] = await Promise.allSettled([db.update('a', never, { timeout: 20 }), db.update('a', increment)])
    assert.deepEqual([hung.reason.code, next.value], ['RING_TIMEOUT', 1])
  })

  it('leaves out a call that is aborted while it waits for a shared commit', async () => {
    const db = counters(store.db)
    const controller = new AbortController()
    const aborted = db.update('a', () => 100, { signal: controller.signal })
    const kept = db.update('a', (count) => {
      controller.abort()
      return increment(count)
    })
    await assert.rejects(aborted, { code: 'LEVEL_ABORTED' })
    assert.deepEqual([await kept, await db.get('a')], [1, 1])
  })

  it('passes through hooks', async () => {
    const db = counters(store.db)
    const index = store.db.sublevel('index')
    db.hooks.prewrite.add(({ key, value }, batch) =>
      batch.add({ type: 'put', sublevel: index, key: `${value}`, value: key }),
    )
    await db.put('a', 1, { ttl: HOUR })
    await db.update('a', increment)
    assert.ok((await db.getEntry('a')).expiresAt)
    assert.deepEqual(Object.keys(await index.getEntry('2')), ['value', 'version'])
  })

  it('fails on close if its function is still running', async () => {
    const running = deferred()
    const update = store.db.update('a', () => never(running.resolve()))
    await running.promise
    await Promise.all([assert.rejects(update, { code: 'LEVEL_DATABASE_NOT_OPEN' }), store.db.close()])
  })
}
