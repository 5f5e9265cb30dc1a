import assert from 'node:assert/strict'
import { kHandle } from '../sim/lib.js'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import { assertPending, drop, outcome, scenario, upTo } from './stage.js'

/** Callers on n1, n2 and n3 in turn. Each notes its number in `order` once it has the lock, and lets go. */
async function lineUp(cluster, count, order, optionsOf = () => ({})) {
  const waiters = []
  for (const n of upTo(count)) {
    const turn = async () => {
      const lock = await cluster.node(`n${1 + (n % 3)}`).lock('job', optionsOf(n))
      order.push(n)
      await lock.release()
    }
    waiters.push(outcome(turn()))
    await cluster.sleep(30)
  }
  return waiters
}

scenario('waiters get a lock in the order of their coming, long after their ttl', async (cluster) => {
  const order = []
  const held = await cluster.node('n1').lock('job')
  const waiters = await lineUp(cluster, 12, order, () => ({ ttl: 1000 }))
  await cluster.sleep(3000)
  await held.release()
  assert.equal(await cluster.node('n1').lock('job', { wait: false }), undefined)
  await (await cluster.node('n1').lock('job')).release()
  assert.deepEqual(order, upTo(12))
  await Promise.all(waiters)
})

scenario('a waiter that gives up holds nobody up', async (cluster) => {
  const order = []
  const held = await cluster.node('n1').lock('job')
  const waiters = await lineUp(cluster, 6, order, (n) => (n % 2 === 0 ? { timeout: 300 } : {}))
  await cluster.sleep(500)
  await held.release()
  await cluster.sleep(200)
  assert.deepEqual(order, [1, 3, 5])
  assert.deepEqual(new Set(await Promise.all(waiters)), new Set(['RING_TIMEOUT', 'ok']))
})

scenario('the order outlives the death of the holder, of waiters and of the master', async (cluster) => {
  const order = []
  await cluster.node('n1').lock('job', { ttl: 3000 })
  await lineUp(cluster, 9, order, () => ({ ttl: 3000 }))
  cluster.crash('n1')
  await cluster.sleep(3600)
  assert.deepEqual(order, [1, 2, 4, 5, 7, 8])
})

scenario("callers that come just as a dead holder's lock runs out keep their order", async (cluster) => {
  const [gone, db] = [await cluster.connect('gone'), cluster.node('n1')]
  await gone.lock('job', { ttl: 1000 })
  cluster.crash('gone')
  const { expiresAt } = await db.holder('job')
  await cluster.sleep(expiresAt - db[kHandle].data.wall() + 1)
  const order = []
  const turn = async (n) => {
    const lock = await db.lock('job')
    order.push(n)
    await lock.release()
  }
  await Promise.all(upTo(3).map(turn))
  assert.deepEqual(order, upTo(3))
})

scenario('a lock reaches a waiter behind more abandoned tickets than one step passes', async (cluster) => {
  const db = cluster.node('n1')
  const held = await db.lock('job')
  const gone = await cluster.connect('gone')
  for (const _ of upTo(1100)) gone.lock('job', { ttl: 2000 }).catch(() => {})
  await cluster.sleep(300)
  const last = cluster.node('n2').lock('job', { ttl: 60_000 })
  await cluster.sleep(100)
  cluster.crash('gone')
  await assertPending(cluster, last, 2500)
  await held.release()
  const began = cluster.world.now
  await last
  assert.ok(cluster.world.now - began < 100)
})

scenario(
  "the first release's locks and fair ones exclude each other",
  { skip, startsOld: ['old'] },
  async (cluster) => {
    const [old, db] = [await cluster.connect('old'), cluster.node('n2')]
    const first = await old.lock('job')
    const waiting = db.lock('job', { value: 'new' })
    await assertPending(cluster, waiting, 1000)
    assert.equal((await db.holder('job')).token, 0)
    await first.release()
    const second = await waiting
    const third = old.lock('job')
    await assertPending(cluster, third, 1000)
    await second.release()
    const { token } = await third
    assert.ok(first.token < second.token && second.token < token)
    assert.equal(await db.breakLock('job'), true)
    assert.equal(await outcome(old.put('k', '1', { ifLock: await third })), 'RING_LOCK_LOST')
  },
)

scenario(
  'at version 1 a lock is passed on, and what needs version 2 waits',
  { skip, startsOld: ['n1'] },
  async (cluster) => {
    const db = cluster.node('n2')
    const held = await cluster.node('n3').lock('job')
    const waiting = db.lock('job')
    await assertPending(cluster, waiting, 500)
    await held.release()
    await cluster.sleep(200)
    assert.equal((await db.holder('job')).token, 0)
    await db.put('k', '1', { ifLock: await waiting })
    const behind = { code: 'RING_TIMEOUT', message: /n1/ }
    await assert.rejects(db.lock('other', { value: 'v', timeout: 500 }), behind)
    await assert.rejects(db.breakLock('job', { timeout: 500 }), behind)
  },
)

for (const [when, isHeldUp] of [
  ['while an earlier request is open', true],
  ['just before an earlier request ends', false],
]) {
  scenario(`a claim that lands after its release is released again, ${when}`, async (cluster) => {
    const client = await cluster.connect('client')
    // While an earlier request is open, the part cannot tell that a later one has been given up.
    const earlier = drop(cluster, { type: 'write', where: ({ command }) => command.writes?.length > 0 })
    const stuck = client.put('k', 'v', { timeout: Infinity })
    await earlier.first()
    const claims = drop(cluster, {
      type: 'write',
      where: ({ command }) => command.operations?.[0].type === 'claimLock',
    })
    assert.notEqual(await outcome(client.lock('job', { ttl: 60_000, timeout: 200 })), 'ok')
    await cluster.sleep(3000)
    claims.deliver()
    if (!isHeldUp) earlier.deliver()
    await cluster.sleep(isHeldUp ? 2500 : 200)
    assert.equal(await cluster.node('n2').holder('job'), undefined)
    earlier.stop()
    await stuck
  })
}
