// How other stores lost, repeated or misread data. Each scenario restates the public report that it is named after.
import assert from 'node:assert/strict'
import {
  assertCopiesHold,
  assertHolds,
  assertNoAnswer,
  drop,
  eventsOf,
  fill,
  follow,
  outcome,
  overhear,
  repeat,
  SHORT_LOGS,
  scenario,
  serving,
  startLoad,
  untilLocal,
  untilServing,
  upTo,
} from './stage.js'

scenario('etcd 20418: a master that thaws with a read waiting does not answer from the past', async (cluster) => {
  await cluster.node('n1').put('k', '1')
  cluster.pause('n1')
  await untilServing(cluster, 'n3')
  await cluster.node('n3').put('k', '2')
  const read = cluster.node('n1').get('k')
  cluster.resume('n1')
  assert.equal(await read, '2')
})

scenario('etcd 3879: a node that has just restarted reads the last value', async (cluster) => {
  await cluster.node('n1').put('k', '0')
  await cluster.close('n2')
  for (let count = 1; count <= 100; count++) await cluster.node('n1').put('k', `${count}`)
  const restarted = await cluster.start('n2')
  assert.equal(await restarted.get('k'), '100')
})

scenario('Scylla 6299: a put that reached one replica is unknown, and once seen is never unseen', async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  const appends = drop(cluster, { type: 'append' })
  assert.equal(await outcome(cluster.node('n1').put('k', 'new', { timeout: 300 })), 'RING_OUTCOME_UNKNOWN')

  // n1 has the newest timestamp, but showing it now would be a promise that n2 and n3 could not keep.
  await assertNoAnswer(cluster.node('n2'), 'k', 300)
  cluster.isolate('n3')
  appends.stop()
  assert.equal(await cluster.node('n2').get('k'), 'new')

  cluster.powerCut('n1')
  cluster.heal()
  assert.equal(await cluster.node('n3').get('k'), 'new')
})

scenario('Scylla 10966: the later write wins, whatever the clocks say', async (cluster) => {
  cluster.setClock('n1', 60_000)
  await cluster.node('n1').put('k', 'through n1')
  await cluster.node('n2').put('k', 'through n2')
  assert.equal(await cluster.node('n1').get('k'), 'through n2')

  cluster.crash('n1')
  await cluster.node('n2').put('k', 'under a master with a true clock')
  assert.equal(await (await cluster.start('n1')).get('k'), 'under a master with a true clock')
})

scenario(
  'Scylla 15243: a key deleted while a replica was away stays deleted',
  { limits: SHORT_LOGS },
  async (cluster) => {
    const db = cluster.node('n1')
    await db.put('k', 'doomed')
    await untilLocal(cluster, 'n2', 'k', 'doomed')
    await cluster.close('n2')
    await db.del('k')
    const model = await fill(db, 100)
    await cluster.sleep(500)

    const copy = overhear(cluster, { query: 'install', to: 'n2' })
    assert.equal(await (await cluster.start('n2')).get('k'), undefined)
    await copy.first()
    await assertCopiesHold(cluster, model)
  },
)

scenario('etcd 14890: a put that is retried after a failover is applied once', async (cluster) => {
  const reply = drop(cluster, { type: 'written', to: 'n2' })
  const put = cluster.node('n2').put('k', 'first')
  await reply.first()
  reply.stop()
  const retry = drop(cluster, { type: 'write', from: 'n2' })
  cluster.crash('n1')
  await cluster.node('n3').put('k', 'second')

  await retry.first()
  retry.deliver()
  await put
  assert.equal(await cluster.node('n2').get('k'), 'second')
})

scenario(
  'NATS 7564: a power cut to every node loses no acknowledged write',
  { options: { parts: 3 } },
  async (cluster) => {
    const acknowledged = []
    for (const round of upTo(8)) {
      for (const { id, db, medium } of cluster.members) {
        medium.latency = 10
        const write = (n, lane) => {
          const key = `${round}/${id}/${lane}/${n}`
          return db.put(key, key).then(() => acknowledged.push(key))
        }
        repeat(cluster, write, { lanes: 2, gap: 1 })
      }
      const enough = acknowledged.length + 30
      await cluster.until(() => acknowledged.length > enough, { every: 0.5 })
      for (const { id } of cluster.members) cluster.powerCut(id)
      await Promise.all(cluster.members.map(({ id }) => cluster.start(id)))
      assert.deepEqual(await cluster.node('n1').getMany([...acknowledged]), acknowledged)
    }
  },
)

for (const [what, links] of [
  ['hears nothing', (other) => [other, 'n1']],
  ['is not heard', (other) => ['n1', other]],
]) {
  scenario(`CockroachDB 84289: a master that ${what} is taken over once`, async (cluster) => {
    const events = eventsOf(cluster.node('n2'), 'takeover', 'handback')
    const stop = startLoad(cluster, cluster.node('n2'), { gap: 200 })
    await cluster.sleep(300)
    for (const other of ['n2', 'n3']) cluster.cut(...links(other), { oneWay: true })
    await cluster.sleep(15_000)
    await assertHolds(cluster.node('n3'), await stop())
    assert.deepEqual(events, [{ event: 'takeover', owner: 'n1', half: 'DCL', parts: [0], from: 'n1', to: 'n3' }])
  })
}

scenario('etcd 15247: a master whose disk stalls is taken over, and no refreshed key expires', async (cluster) => {
  const db = cluster.node('n2')
  const watcher = follow(db, { initial: true })
  const stop = repeat(cluster, (_, lane) => db.put(`lease/${lane}`, 'alive', { ttl: 3000 }), { lanes: 3, gap: 1000 })
  await cluster.sleep(1500)
  cluster.disk('n1').stall()
  await cluster.sleep(15_000)
  assert.equal(await serving(db), 'n3')

  cluster.disk('n1').unstall()
  await untilServing(cluster, 'n1')
  await cluster.sleep(2000)
  await stop()
  assert.deepEqual(new Set(watcher.events.map(({ type }) => type)), new Set(['put']))
  assert.equal(watcher.cache.size, 3)
})

scenario('etcd 9395: a ttl ends on time through one failover after another', async (cluster) => {
  const db = await cluster.connect('client')
  await db.put('k', 'mortal', { ttl: 10_000 })
  const end = cluster.world.now + 10_000
  let failovers = 0
  for (; cluster.world.now < end - 2000; failovers++) {
    const master = await serving(db)
    cluster.crash(master)
    await cluster.sleep(500)
    await cluster.start(master)
    await cluster.sleep(500)
  }
  assert.ok(failovers >= 5)
  await cluster.sleep(end - 100 - cluster.world.now)
  assert.equal(await db.get('k'), 'mortal')
  await cluster.sleep(100)
  assert.equal(await db.get('k'), undefined)
})

scenario('etcd 11457: a holder that wakes after its lock has passed on cannot write', async (cluster) => {
  const [sleeper, other] = [await cluster.connect('client'), cluster.node('n2')]
  const first = await sleeper.lock('job', { ttl: 2000 })
  // The write leaves while the lock is held, so only the cluster can refuse it.
  const late = drop(cluster, { type: 'write', from: 'client' })
  const write = outcome(sleeper.put('k', 'late', { ifLock: first }))
  await late.first()
  cluster.pause('client')

  const second = await other.lock('job')
  assert.ok(second.token > first.token)
  await other.put('k', 'rightful', { ifLock: second })
  late.deliver()
  cluster.resume('client')
  assert.equal(await write, 'RING_LOCK_LOST')
  assert.equal(await outcome(sleeper.put('k', 'later still', { ifLock: first })), 'RING_LOCK_LOST')
  assert.equal(await other.get('k'), 'rightful')
})

/** n2 watches k, and is away for so many of its values that it has to be caught up by a copy. */
async function watchThroughCopy(cluster) {
  const watcher = follow(cluster.node('n2'), { initial: true })
  await cluster.until(() => watcher.synced)
  cluster.isolate('n2')
  await cluster.sleep(1000)
  const values = upTo(100).map((n) => `${n}`.padEnd(100, '.'))
  for (const value of values) await cluster.node('n1').put('k', value)
  await cluster.sleep(2000)
  const copy = overhear(cluster, { query: 'install', to: 'n2' })
  cluster.heal()
  await copy.first()
  await cluster.healthy()
  await cluster.sleep(1000)
  return { watcher, values, seen: watcher.events.map(({ value }) => value) }
}

scenario(
  'etcd 8411: a watcher whose node is caught up by a copy gets every event once',
  { limits: SHORT_LOGS },
  async (cluster) => {
    const { seen, values } = await watchThroughCopy(cluster)
    assert.deepEqual(seen, values)
  },
)

scenario(
  'etcd 8411: where the events are no longer kept, the watcher is told',
  { limits: { ...SHORT_LOGS, historyBytes: 1000, historyGraceMs: 100 } },
  async (cluster) => {
    const { watcher, seen } = await watchThroughCopy(cluster)
    assert.equal(await watcher.ended, 'RING_CURSOR_EXPIRED')
    assert.deepEqual(seen, [])
  },
)
