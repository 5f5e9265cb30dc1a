import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { RateLimitStore } from '../../lib/adapters/rate-limit.ts'
import { createCluster } from '../../lib/testing/index.ts'
import { loneStore, until } from '../gateway/support.js'

const HOUR = 3_600_000

let cluster
before(async () => {
  cluster = await createCluster()
})
after(() => cluster.close())

function open(id, prefix, windowMs = HOUR) {
  const store = new RateLimitStore(cluster.node(id), { prefix })
  store.init({ windowMs })
  return store
}

test('every hit on every node has a number of its own, in the window that the first began', async () => {
  const began = Date.now()
  const stores = cluster.ids.map((id) => open(id, 'all'))
  const hits = await Promise.all(Array.from({ length: 60 }, (_, n) => stores[n % 3].increment('ada')))
  assert.deepEqual(new Set(hits.map(({ totalHits }) => totalHits - 1)), new Set(hits.keys()))
  const { totalHits, resetTime } = await stores[0].get('ada')
  assert.deepEqual([totalHits, ...new Set(hits.map((hit) => +hit.resetTime))], [60, +resetTime])
  assert.ok(resetTime >= began + HOUR && resetTime <= Date.now() + HOUR)
})

test('a count begins anew when its window is over', async () => {
  const store = open('n1', 'short', 20)
  await store.increment('ada')
  await until(async () => (await store.get('ada')) === undefined)
  assert.equal((await store.increment('ada')).totalHits, 1)
})

test('a decrement keeps the window, and neither begins one nor goes below nothing', async () => {
  const store = open('n1', 'less')
  await store.decrement('ada')
  assert.equal(await store.get('ada'), undefined)
  const first = await store.increment('ada')
  for (let n = 0; n < 3; n++) await store.decrement('ada')
  assert.deepEqual(await store.increment('ada'), first)
  assert.equal((await store.increment('ada')).totalHits, 2)
})

test('a decrement that fails is logged, since version 7 of the limiter would not handle it', async (t) => {
  const logger = { debug() {}, info() {}, warn: t.mock.fn(), error() {} }
  const db = loneStore(t, { parts: 1, logger })
  const store = new RateLimitStore(db)
  store.init({ windowMs: HOUR })
  await store.increment('ada')
  await db.close()
  await store.decrement('ada')
  assert.match(logger.warn.mock.calls[0].arguments[1], /could not be taken back/)
})

test('limiters with another prefix or window count apart, and are reset apart', async () => {
  const stores = [open('n1', 'a'), open('n2', `a/${HOUR}/`), open('n3', 'a', 2 * HOUR)]
  for (const store of stores) await Promise.all([store.increment('ada'), store.increment('bob')])
  await stores[0].resetAll()
  await stores[1].resetKey('ada')
  const left = stores.flatMap((store) => ['ada', 'bob'].map(async (key) => (await store.get(key))?.totalHits ?? 0))
  assert.deepEqual(await Promise.all(left), [0, 0, 0, 1, 1, 1])
})

test('bad arguments are refused', async () => {
  const db = cluster.node('n1')
  assert.throws(() => new RateLimitStore({ db }), { code: 'RING_CONFIG', message: /needs a RingLevel/ })
  for (const options of [{ prefix: 5 }, { windowMs: 5 }]) {
    assert.throws(() => new RateLimitStore(db, options), { code: 'RING_CONFIG' })
  }
  assert.throws(() => open('n1', 'bad', -1), { code: 'RING_CONFIG', message: /windowMs/ })
  await assert.rejects(new RateLimitStore(db).increment('ada'), { code: 'RING_CONFIG', message: /no window/ })
})
