import assert from 'node:assert/strict'
import { drop, dropIfSent, follow, keyAt, outcome, overhear, scenario, upTo } from './stage.js'

const SIX_PARTS = { options: { parts: 6 } }
const BRIEFLY = { ephemeral: true, ttl: 1500 }

const contentsOf = async (db) => Object.fromEntries(await db.iterator().all())

scenario('an ephemeral key is renewed unseen, and ends a ttl after its process', async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('here', '1', { ephemeral: true, ttl: 1000 })
  const watcher = follow(cluster.node('n2'), { initial: true })
  await cluster.sleep(5000)
  assert.equal(watcher.events.length, 1)
  cluster.crash('client')
  await cluster.sleep(1200)
  assert.equal(watcher.cache.size, 0)
})

scenario('an ephemeral key comes back after an outage, unless it was deleted or taken', async (cluster) => {
  const [client, db] = [await cluster.connect('client'), cluster.node('n2')]
  for (const key of ['back', 'deleted', 'own', 'taken']) await client.put(key, 'mine', { ephemeral: true, ttl: 1500 })
  await db.del('deleted')
  await cluster.sleep(1000)
  cluster.isolate('client')
  const deleting = client.del('own')
  await cluster.sleep(2000)
  assert.equal(await db.count(), 0)
  await db.put('taken', 'theirs')
  cluster.heal()
  await deleting
  await cluster.sleep(5000)
  assert.deepEqual(Object.fromEntries(await db.iterator().all()), { back: 'mine', taken: 'theirs' })
})

scenario('an ephemeral key that others have changed during an outage stays away', async (cluster) => {
  const [client, db] = [await cluster.connect('client'), cluster.node('n2')]
  for (const key of ['back', 'early', 'late', 'replaced', 'counted']) await client.put(key, '1', BRIEFLY)
  cluster.isolate('client')
  await db.del('early')
  await db.put('replaced', 'theirs', { ttl: 100 })
  await db.increment('counted')
  await cluster.sleep(3000)
  await db.del('late')
  cluster.heal()
  await cluster.sleep(5000)
  assert.deepEqual(await contentsOf(db), { back: '1' })
})

scenario('an ephemeral key whose return goes unanswered comes back once, and is kept', async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('k', '', BRIEFLY)
  const watcher = follow(cluster.node('n2'), { initial: true })
  cluster.isolate('client')
  await cluster.sleep(2000)
  const answers = drop(cluster, { type: 'written', to: 'client', where: ({ result }) => result.numbers?.[0] === 1 })
  cluster.heal()
  await answers.first()
  answers.stop()
  cluster.crash('n1')
  await cluster.sleep(5000)
  assert.deepEqual(
    watcher.events.map(({ type }) => type),
    ['put', 'del', 'put'],
  )
})

scenario('an ephemeral key is kept under a lock in any part, but does not come back', SIX_PARTS, async (cluster) => {
  const [client, db] = [await cluster.connect('client'), cluster.node('n2')]
  const ifLock = await client.lock('job')
  for (const n of upTo(5))
    await Promise.all(['a', 'a'].map((value) => client.put(`k${n}`, value, { ...BRIEFLY, ifLock })))
  await cluster.sleep(4000)
  assert.equal(await db.count(), 5)
  cluster.isolate('client')
  await cluster.sleep(2000)
  cluster.heal()
  await cluster.sleep(3000)
  assert.equal(await db.count(), 0)
})

scenario('an ephemeral key outlives an overload of its handle', { limits: { activeRequests: 8 } }, async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('here', '', BRIEFLY)
  const watcher = follow(cluster.node('n2'), { initial: true, prefix: 'here' })
  const stuck = drop(cluster, { type: 'write', command: 'write', where: ({ command }) => command.writes.length > 0 })
  const load = upTo(100).map((n) => outcome(client.put(`load/${n}`, '', { ifVersion: 0 })))
  await cluster.sleep(4000)
  stuck.stop()
  await Promise.all(load)
  assert.equal(watcher.events.length, 1)
})

scenario('an ephemeral key outlives a scan of its handle that cannot start', async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('here', '', BRIEFLY)
  const watcher = follow(cluster.node('n2'), { initial: true })
  drop(cluster, { type: 'query', query: 'pin', from: 'client' })
  assert.equal(await outcome(client.count({ timeout: 4000 })), 'RING_TIMEOUT')
  assert.equal(watcher.events.length, 1)
})

scenario('renewals make no transaction over their range run again', async (cluster) => {
  await cluster.node('n1').put('here', '', BRIEFLY)
  let runs = 0
  await cluster.node('n2').transaction(async (tx) => {
    runs++
    await tx.iterator().all()
    await cluster.sleep(1000)
  })
  assert.equal(runs, 1)
})

scenario('an ephemeral key whose put ends in doubt is kept, whether or not that was applied', async (cluster) => {
  const [client, db] = [await cluster.connect('client'), cluster.node('n2')]
  const lost = { applied: { type: 'written', to: 'client' }, unsent: { type: 'write', from: 'client' } }
  for (const [key, messages] of Object.entries(lost)) {
    await client.put(key, 'old', BRIEFLY)
    const dropping = drop(cluster, messages)
    assert.equal(await outcome(client.put(key, 'new', { ...BRIEFLY, timeout: 200 })), 'RING_OUTCOME_UNKNOWN')
    dropping.stop()
  }
  await cluster.sleep(5000)
  assert.deepEqual(await contentsOf(db), { applied: 'new', unsent: 'old' })
  await cluster.close('client')
  assert.equal(await db.count(), 0)
})

scenario('closing deletes the ephemeral keys, though the put of another is stuck', async (cluster) => {
  const client = await cluster.connect('client')
  const lasting = { ephemeral: true, ttl: 600_000 }
  await client.put('here', '', lasting)
  drop(cluster, { type: 'write', command: 'write', where: ({ command }) => command.writes[0]?.key === 'dstuck' })
  const puts = ['stuck', 'late'].map((key) => outcome(client.put(key, '', lasting)))
  await cluster.close('client')
  await Promise.all(puts)
  assert.deepEqual(await contentsOf(cluster.node('n2')), {})
})

scenario('closing deletes many ephemeral keys by few writes', SIX_PARTS, async (cluster) => {
  const client = await cluster.connect('client')
  await Promise.all(upTo(300).map((n) => client.put(`k${n}`, '', { ephemeral: true, ttl: 600_000 })))
  const { heard } = overhear(cluster, { type: 'write', from: 'client' })
  await cluster.close('client')
  assert.equal(await cluster.node('n2').count(), 0)
  assert.ok(heard.length > 0 && heard.length < 30, `${heard.length} writes`)
})

scenario('an ephemeral key that has expired in an outage stays away after clear()', SIX_PARTS, async (cluster) => {
  const [client, other] = [await cluster.connect('client'), await cluster.connect('other')]
  for (const key of ['a1', 'a2', 'b1', 'b3', 'c1', 'c3', 'd1', 'd3', 'e']) await client.put(key, '', BRIEFLY)
  await client.sublevel('s').put('k', '', BRIEFLY)
  for (const key of ['b2', 'c2', 'd2']) await other.put(key, '')
  cluster.isolate('client')
  await cluster.sleep(3000)
  await other.clear({ prefix: 'a' })
  await other.clear({ prefix: 'b', limit: 1 })
  await other.clear({ prefix: 'c', limit: 1, reverse: true })
  await other.clear({ prefix: 'd', limit: 2 })
  await other.clear({ prefix: 'e', limit: 0 })
  await other.sublevel('s').clear()
  cluster.heal()
  await cluster.sleep(5000)
  assert.deepEqual(await other.keys().all(), ['b3', 'c1', 'e'])
})

scenario('an ephemeral key is kept though its put lands after its first renewal', async (cluster) => {
  const [client, db] = [await cluster.connect('client'), cluster.node('n2')]
  const writesOf = (value) =>
    drop(cluster, { type: 'write', where: ({ command }) => `${command.writes?.[0]?.value}` === value })
  // While an earlier request is open, the part cannot tell that a later one has been given up.
  const [earlier, late] = ['earlier', 'late'].map(writesOf)
  const stuck = client.put('other', 'earlier', { timeout: Infinity })
  await earlier.first()
  for (const key of ['alone', 'replaced'])
    assert.equal(await outcome(client.put(key, 'late', { ...BRIEFLY, timeout: 200 })), 'RING_OUTCOME_UNKNOWN')
  await client.put('replaced', 'next', BRIEFLY)
  await cluster.sleep(1000)
  late.deliver()
  await cluster.sleep(100)
  earlier.deliver()
  await stuck
  await cluster.sleep(5000)
  assert.deepEqual(await contentsOf(db), { alone: 'late', other: 'earlier', replaced: 'late' })
})

scenario('closing deletes the ephemeral keys, though another of their part is locked', SIX_PARTS, async (cluster) => {
  const client = await cluster.connect('client')
  const db = cluster.node('n2')
  const [free, locked] = [await keyAt(db, { part: 0 }, 'free'), await keyAt(db, { part: 0 }, 'locked')]
  for (const key of [free, locked]) await client.put(key, '', { ephemeral: true, ttl: 600_000 })
  const other = await cluster.connect('other')
  const keys = [locked, await keyAt(db, { part: 1 })]
  drop(cluster, { command: 'prepare', part: 1 })
  dropIfSent(cluster, { type: 'append', part: 1 })
  outcome(other.batch(keys.map((key) => ({ type: 'del', key }))))
  await cluster.sleep(50)
  await cluster.close('client')
  assert.equal(await db.get(free), undefined)
})
