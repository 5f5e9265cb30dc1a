// Bursts, overload, and queries that are repeated or given up. The handles have little room, so that little fills it.
import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { exportLines } from '../sim/export-text.js'
import { assertHolds, drop, fill, outcome, overhear, repeat, scenario, upTo } from './stage.js'

const NARROW = { limits: { activeRequests: 24 } }

const CALLS = {
  puts: (db, n, options) => db.put(`put/${n}`, '', options),
  scans: (db, _, options) => db.iterator({ prefix: 'filled/', limit: 5, ...options }).all(),
}

async function slowHandle(cluster) {
  const db = await cluster.connect('client')
  await fill(db, 5)
  cluster.network.latency = 12
  return db
}

function timed(cluster, call) {
  const began = cluster.world.now
  return outcome(call).then((code) => ({ code, ms: cluster.world.now - began }))
}

async function ratePerSecond(cluster, call) {
  const { ms } = await timed(cluster, Promise.all(upTo(160).map(call)))
  return 160_000 / ms
}

for (const [kind, call] of Object.entries(CALLS)) {
  scenario(
    `at twice the full rate, accepted ${kind} stay quick and the rest are refused at once`,
    NARROW,
    async (cluster) => {
      const db = await slowHandle(cluster)
      const rate = await ratePerSecond(cluster, (n) => call(db, n))
      const calls = []
      for (const n of upTo(Math.round(2 * rate * 6))) {
        calls.push(timed(cluster, call(db, n)))
        await cluster.sleep(500 / rate)
      }
      const results = await Promise.all(calls)
      const times = (wanted) => results.flatMap(({ code, ms }) => (code === wanted ? [ms] : []))
      const [accepted, refused] = [times('ok'), times('RING_OVERLOADED')]
      assert.equal(accepted.length + refused.length, results.length)
      assert.ok(accepted.length > 0.9 * rate * 6, `${accepted.length} accepted at a rate of ${rate}`)
      assert.ok(accepted.toSorted((a, b) => a - b)[accepted.length >> 1] < 500)
      assert.ok(refused.length > 0 && Math.max(...refused) < 10)

      await cluster.sleep(1000)
      await Promise.all(upTo(Math.round(rate)).map((n) => call(db, n)))
    },
  )

  scenario(
    `at six times the full rate, the ${kind} that came first do not hold up the rest`,
    NARROW,
    async (cluster) => {
      const db = await slowHandle(cluster)
      const rate = await ratePerSecond(cluster, (n) => call(db, n))
      const calls = []
      for (const n of upTo(Math.round(6 * rate * 2))) {
        calls.push(timed(cluster, call(db, n)))
        await cluster.sleep(1000 / 6 / rate)
      }
      const results = await Promise.all(calls)
      assert.deepEqual(new Set(results.map(({ code }) => code)), new Set(['ok', 'RING_OVERLOADED']))
      const longest = Math.max(...results.map(({ ms }) => ms))
      assert.ok(longest < 2500, `${longest} ms`)
    },
  )

  scenario(
    `of a burst of ${kind}, those that cannot end in time are refused and none times out`,
    NARROW,
    async (cluster) => {
      const db = await slowHandle(cluster)
      const rate = await ratePerSecond(cluster, (n) => call(db, n))
      const codes = await Promise.all(upTo(Math.round(rate * 6)).map((n) => outcome(call(db, n, { timeout: 2000 }))))
      assert.deepEqual(new Set(codes), new Set(['ok', 'RING_OVERLOADED']))
      assert.ok(codes.indexOf('RING_OVERLOADED') > rate * 1.5)
    },
  )
}

scenario(
  'a long burst is served whole, with the calls that follow from it or come meanwhile',
  NARROW,
  async (cluster) => {
    const db = await slowHandle(cluster)
    const rate = await ratePerSecond(cluster, (n) => CALLS.puts(db, n))
    const twice = (n) => CALLS.puts(db, n).then(() => CALLS.puts(db, n))
    const burst = Promise.all(upTo(Math.round(rate * 1.6)).map(twice))
    for (const _ of upTo(6)) await Promise.all([db.get('k'), cluster.sleep(500)])
    await burst
  },
)

scenario('a flood is refused within 600 ms, before much has queued up', NARROW, async (cluster) => {
  const db = await slowHandle(cluster)
  const rate = await ratePerSecond(cluster, (n) => CALLS.puts(db, n))
  const calls = []
  for (const n of upTo(Math.round(2 * rate * 0.7))) {
    calls.push(outcome(CALLS.puts(db, n)))
    await cluster.sleep(500 / rate)
  }
  const first = (await Promise.all(calls)).indexOf('RING_OVERLOADED')
  assert.ok(first > 0.5 * rate && first < 1.2 * rate, `${first} were accepted first at a rate of ${rate}`)
})

scenario('a lock is released while puts are refused', NARROW, async (cluster) => {
  const db = await slowHandle(cluster)
  const lock = await db.lock('job', { ttl: 60_000 })
  const burst = Promise.all(upTo(1500).map((n) => CALLS.puts(db, n)))
  await cluster.sleep(2100)
  const [refused] = await Promise.all([outcome(db.put('k', '')), lock.release(), burst])
  assert.equal(refused, 'RING_OVERLOADED')
  await (await db.lock('job', { timeout: 1000 })).release()
})

scenario(
  'a leader and a supervisor keep their work through a burst that outlasts their ttl',
  NARROW,
  async (cluster) => {
    const db = cluster.node('n2')
    await db.put('job', '')
    const signals = []
    db.lead('cron', ({ signal }) => signals.push(signal), { ttl: 1000 })
    db.supervise('jobs', ({ signal }) => signals.push(signal), { ttl: 1000, prefix: 'job' })
    await cluster.until(() => signals.length === 2)
    cluster.network.latency = 12
    const { ms } = await timed(cluster, Promise.all(upTo(1500).map((n) => CALLS.puts(db, n))))
    assert.ok(ms > 2000)
    assert.deepEqual(
      signals.map(({ aborted }) => aborted),
      [false, false],
    )
  },
)

scenario(
  'an import and a clear get through an overload',
  { limits: { activeRequests: 8 }, options: { parts: 8 } },
  async (cluster) => {
    const db = await cluster.connect('client')
    await db.ready()
    cluster.network.latency = 20
    const codes = []
    const flood = () => void outcome(db.get('k')).then((code) => codes.push(code))
    const stop = repeat(cluster, flood, { gap: 2 })
    await cluster.until(() => codes.includes('RING_OVERLOADED'))
    const entries = upTo(40).map((n) => [`imported/${n}`, ''])
    try {
      assert.equal(await db.import(Readable.from(exportLines(entries))), 40)
      await db.clear()
    } finally {
      await stop()
    }
    await cluster.sleep(1000)
    await assertHolds(db, new Map())
  },
)

scenario('small writes do not wait in line behind large ones', async (cluster) => {
  const db = await cluster.connect('client')
  await db.ready()
  cluster.network.latency = 20
  let written = 0
  const large = upTo(64).map(() => db.put('large', 'x'.repeat(256 * 1024)).then(() => written++))
  await db.put('small', '')
  assert.ok(written <= 16, `${written} were written first`)
  await Promise.all(large)
})

scenario('a query that is sent again while it is worked on is answered once', async (cluster) => {
  const db = await cluster.connect('client')
  await fill(db, 5)
  const iterator = db.iterator({ limit: 5 })
  await cluster.sleep(200)
  const asked = overhear(cluster, { query: 'rows' })
  const replies = overhear(cluster, { type: 'reply', where: ({ reply }) => reply.type === 'rows' })
  for (const id of ['n1', 'n2', 'n3']) cluster.disk(id).readLatency = 3000
  assert.equal((await iterator.all()).length, 5)
  await cluster.sleep(6000)
  assert.deepEqual([asked.heard.length > 1, replies.heard.length], [true, 1])
})

scenario('a query whose reply is lost is answered again', async (cluster) => {
  const db = await cluster.connect('client')
  await fill(db, 5)
  const lost = drop(cluster, { type: 'reply', where: ({ reply }) => reply.type === 'rows' })
  const scan = db.iterator({ limit: 5, timeout: 1500 }).all()
  await lost.first()
  lost.stop()
  assert.equal((await scan).length, 5)
})

scenario('the queries of scans that are aborted or time out get no reply', async (cluster) => {
  const db = await cluster.connect('client')
  await fill(db, 5)
  const snapshot = db.snapshot()
  await db.get('k', { snapshot })
  const asked = overhear(cluster, { query: 'rows' })
  const replies = overhear(cluster, { type: 'reply', where: ({ reply }) => reply.type === 'rows' })
  for (const id of ['n1', 'n2', 'n3']) cluster.disk(id).readLatency = 1000
  const aborter = new AbortController()
  const scans = [{ signal: aborter.signal }, { timeout: 20 }].map((end) => outcome(db.keys({ snapshot, ...end }).all()))
  await asked.first()
  aborter.abort()
  assert.deepEqual(await Promise.all(scans), ['LEVEL_ABORTED', 'RING_TIMEOUT'])
  await cluster.sleep(3000)
  assert.deepEqual([asked.heard.length, replies.heard.length], [2, 0])
  await snapshot.close()
})

scenario(
  'a burst of iterators past the limit is mostly refused at once, unless its timeout is longer',
  async (cluster) => {
    const db = cluster.node('n1')
    await fill(db, 1)
    const burst = (count, options) => Promise.all(upTo(count).map((n) => timed(cluster, CALLS.scans(db, n, options))))
    const refusedOf = (results) => results.filter(({ code }) => code !== 'ok')

    const results = burst(8193)
    const [patient, late] = [burst(1, { timeout: 120_000 }), db.keys()]
    await assert.rejects(late.next(), { code: 'RING_OVERLOADED' })
    await late.close()
    const refused = refusedOf(await results)
    assert.equal(refused.length, 8193 - 128)
    assert.ok(refused.every(({ code, ms }) => code === 'RING_OVERLOADED' && ms < 10))
    assert.deepEqual(refusedOf(await patient), [])

    const retries = refusedOf(await burst(200))
    assert.deepEqual([retries.length, retries.every(({ ms }) => ms < 10)], [200 - 128, true])

    await cluster.sleep(3000)
    assert.deepEqual(refusedOf(await burst(600)), [])
  },
)

scenario('an iterator in a large burst seeks, closes and misses later writes like any other', async (cluster) => {
  const db = cluster.node('n1')
  await db.batch(['a', 'b'].map((key) => ({ type: 'put', key, value: '' })))
  const burst = Promise.all(upTo(130).map(() => db.keys().all()))
  const bound = Buffer.from('b')
  const bounded = db.keys({ gte: bound, keyEncoding: 'buffer' })
  bound.write('a')
  const sought = db.keys()
  sought.seek('b')
  const [closed, unread] = [db.keys().close(), db.keys()]
  await Promise.all([db.put('c', ''), closed])
  assert.deepEqual([await sought.all(), await unread.all()], [['b'], ['a', 'b']])
  assert.deepEqual(await bounded.all(), [Buffer.from('b')])
  for (const keys of await burst) assert.deepEqual(keys, ['a', 'b'])
})
