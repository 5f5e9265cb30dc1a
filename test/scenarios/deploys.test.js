// Instances that come and go: settled(), leave(), safeToStop() and `forgetAfter`.
import assert from 'node:assert/strict'
import { addressOf } from '../sim/cluster.js'
import {
  assertCopiesHold,
  assertHolds,
  assertPending,
  drop,
  fill,
  outcome,
  scenario,
  startLoad,
  WITH_WITNESS,
} from './stage.js'

const DISCOVERING = { discovery: { expect: 3 }, options: { parts: 6 } }
const MADE_UP = { ...DISCOVERING, discovery: { expect: 3, madeUpIds: true } }

const start = (cluster, id, options) => cluster.start(cluster.names.add(id, options).id)
const statesAt = async (db) => (await db.cluster.status()).members.map(({ state }) => state).sort()

async function leave(cluster, id, timeout = 60_000) {
  await cluster.node(id).cluster.leave({ timeout })
  await cluster.close(id)
  cluster.names.retire(cluster.host(id))
}

scenario('all leave at once, and each waits for a newcomer of its own', MADE_UP, async (cluster) => {
  const model = await fill(cluster.node('n1'), 50)
  const gone = []
  const leaving = Promise.all(['n1', 'n2', 'n3'].map((id) => leave(cluster, id).then(() => gone.push(id))))
  for (const [count, id] of ['n4', 'n5', 'n6'].entries()) {
    await cluster.sleep(5000)
    assert.equal(gone.length, count)
    await start(cluster, id)
  }
  await leaving
  assert.deepEqual((await cluster.healthy()).alarms, [])
  await assertCopiesHold(cluster, model)
})

scenario('calls on a member that has left work until it closes', DISCOVERING, async (cluster) => {
  const db = cluster.node('n1')
  const stop = startLoad(cluster, db)
  await start(cluster, 'n4')
  await db.cluster.leave()
  await cluster.sleep(10_000)
  await db.cluster.leave()
  const model = await stop()
  await leave(cluster, 'n1')
  await cluster.healthy()
  await assertHolds(cluster.node('n4'), model)
})

scenario('a leave that times out says why, and the member stays one', DISCOVERING, async (cluster) => {
  const db = cluster.node('n1')
  const model = await fill(db, 20)
  await assert.rejects(db.cluster.leave({ timeout: 3000 }), /waits for a newcomer, since 3 other units must be up/)
  const appends = drop(cluster, { type: 'append', to: 'n4' })
  await start(cluster, 'n4')
  await assert.rejects(db.cluster.leave({ timeout: 3000 }), { code: 'RING_TIMEOUT', message: /parts have yet to move/ })
  await cluster.close('n1')
  appends.stop()
  await cluster.sleep(5000)
  assert.deepEqual(await statesAt(cluster.node('n2')), ['down', 'up', 'up', 'up'])
  await (await cluster.start('n1')).cluster.settled()
  await assertHolds(cluster.node('n1'), model)
})

scenario('a member goes back to waiting when its newcomer dies', DISCOVERING, async (cluster) => {
  const appends = drop(cluster, { type: 'append', to: 'n4' })
  await start(cluster, 'n4')
  const leaving = leave(cluster, 'n1')
  await cluster.until(async () => (await statesAt(cluster.node('n2'))).includes('leaving'), { every: 50 })
  cluster.crash('n4')
  appends.stop()
  await assertPending(cluster, leaving, 10_000)
  assert.ok(!(await statesAt(cluster.node('n2'))).includes('leaving'))
  await start(cluster, 'n5')
  await leaving
})

scenario('a member that is killed as it leaves stays if it is soon back', DISCOVERING, async (cluster) => {
  const appends = drop(cluster, { type: 'append', to: 'n4' })
  await start(cluster, 'n4')
  void outcome(cluster.node('n1').cluster.leave())
  await cluster.until(async () => (await statesAt(cluster.node('n2'))).includes('leaving'), { every: 50 })
  cluster.crash('n1')
  await cluster.start('n1')
  await cluster.sleep(3000)
  appends.stop()
  assert.equal((await cluster.healthy()).members.length, 4)
})

scenario('a directory that has left joins as a new member', MADE_UP, async (cluster) => {
  const model = await fill(cluster.node('n1'), 20)
  await start(cluster, 'n4')
  await cluster.node('n1').cluster.leave()
  await cluster.close('n1')
  await (await cluster.start('n1')).cluster.settled()
  assert.equal((await cluster.healthy()).members.length, 4)
  await assertHolds(cluster.node('n1'), model)
})

scenario('the files of a member that has left go once it has settled anew', MADE_UP, async (cluster) => {
  await fill(cluster.node('n1'), 20)
  await start(cluster, 'n4')
  await cluster.node('n1').cluster.leave()
  await cluster.close('n1')
  const appends = drop(cluster, { type: 'append', to: 'n1' })
  await cluster.start('n1')
  await cluster.sleep(5000)
  assert.equal(cluster.disk('n1').setAside.size, 1)
  await cluster.close('n1')
  appends.stop()
  await (await cluster.start('n1')).cluster.settled()
  await cluster.sleep(1000)
  assert.equal(cluster.disk('n1').setAside.size, 0)
})

scenario(
  'the files of a member that has left stay while a part outside its new share is down',
  { ...DISCOVERING, options: { parts: 14, healAfter: Infinity } },
  async (cluster) => {
    for (const id of ['n4', 'n5', 'n6', 'n7']) await (await start(cluster, id)).cluster.settled()
    await cluster.node('n1').cluster.leave({ timeout: 60_000 })
    await cluster.close('n1')
    await cluster.sleep(3000)
    for (const id of ['n6', 'n7']) cluster.crash(id)
    await (await cluster.start('n1', { role: 'mirror', units: ['n4'] })).cluster.settled({ timeout: 30_000 })
    await cluster.sleep(5000)
    assert.equal(cluster.disk('n1').setAside.size, 1)
    await cluster.start('n6')
    await cluster.until(() => cluster.disk('n1').setAside.size === 0)
  },
)

scenario('a folder that has taken the name of one deleted by hand is not taken for it', MADE_UP, async (cluster) => {
  await start(cluster, 'n4')
  await cluster.node('n1').cluster.leave()
  await cluster.close('n1')
  const appends = drop(cluster, { type: 'append', to: 'n1' })
  await cluster.start('n1')
  await cluster.sleep(3000)
  await cluster.close('n1')
  const disk = cluster.injure('n1')
  disk.setAside.clear()
  disk.files.delete('log')
  appends.stop()
  await (await cluster.start('n1')).cluster.settled()
  await cluster.sleep(1000)
  assert.deepEqual([...disk.setAside], ['damaged-1'])
})

scenario('the files of a member that has left stay if it joins another cluster', MADE_UP, async (cluster) => {
  await start(cluster, 'n4')
  await cluster.node('n1').cluster.leave()
  await cluster.close('n1')
  for (const id of ['n2', 'n3', 'n4']) {
    await cluster.close(id)
    cluster.names.retire(cluster.host(id))
  }
  cluster.names.override = () => ['n5', 'n6', 'n7'].map(addressOf)
  for (const id of ['n5', 'n6', 'n7']) cluster.names.add(id).foreign = true
  cluster.host('n1').foreign = true
  await Promise.all(['n5', 'n6', 'n7'].map(async (id) => (await cluster.start(id)).cluster.settled()))
  await (await cluster.start('n1')).cluster.settled()
  await cluster.sleep(1000)
  assert.equal(cluster.disk('n1').setAside.size, 1)
})

scenario(
  'a member with a made-up id is forgotten after an hour, and joins anew at its second start',
  {
    ...MADE_UP,
    options: { parts: 1, helloInterval: 2000 },
  },
  async (cluster) => {
    await cluster.node('n1').put('k', 'v')
    cluster.crash('n3')
    await cluster.sleep(3_500_000)
    assert.deepEqual(await statesAt(cluster.node('n1')), ['down', 'up', 'up'])
    await cluster.sleep(200_000)
    assert.deepEqual(await statesAt(cluster.node('n1')), ['up', 'up'])
    await assert.rejects((await cluster.start('n3')).cluster.settled(), /was removed.*Open it again/)
    await cluster.close('n3')
    await (await cluster.start('n3')).cluster.settled()
    assert.equal(await cluster.node('n3').get('k', { consistency: 'local' }), 'v')
  },
)

scenario('a member with an id is forgotten only if it has `forgetAfter`', { size: 4 }, async (cluster) => {
  await cluster.close('n4')
  await cluster.start('n4', { forgetAfter: 5000 })
  await cluster.healthy()
  await cluster.sleep(1000)
  cluster.crash('n4')
  await cluster.sleep(8000)
  cluster.crash('n3')
  await cluster.sleep(20_000)
  const { members } = await cluster.node('n1').cluster.status()
  assert.deepEqual(
    members.map(({ id }) => id),
    ['n1', 'n2', 'n3'],
  )
})

scenario('settled() waits for the data, and for the ring to close over a dead member', DISCOVERING, async (cluster) => {
  const model = await fill(cluster.node('n1'), 50)
  const appends = drop(cluster, { type: 'append', to: 'n4' })
  const db = await start(cluster, 'n4')
  await assert.rejects(db.cluster.settled({ timeout: 5000 }), /has yet to catch up on \d of its \d parts/)
  appends.stop()
  await db.cluster.settled()

  // The name goes on listing the dead one.
  cluster.crash('n1')
  await (await start(cluster, 'n5')).cluster.settled()
  cluster.crash('n2')
  await assertHolds(db, model)
})

scenario('settled() needs no member that the quorums can do without', DISCOVERING, async (cluster) => {
  cluster.crash('n3')
  await cluster.close('n1')
  await (await cluster.start('n1')).cluster.settled({ timeout: 5000 })
})

scenario("a newcomer may have a dead member's address, but not a live one's", MADE_UP, async (cluster) => {
  const model = await fill(cluster.node('n1'), 20)
  const twin = await start(cluster, 'twin', { address: addressOf('n3'), listen: 'twin:7400' })
  await assert.rejects(twin.cluster.settled({ timeout: 5000 }), /belongs to member/)
  await cluster.close('twin')
  cluster.crash('n3')
  await (await start(cluster, 'n4', { address: addressOf('n3') })).cluster.settled({ timeout: 10_000 })
  cluster.crash('n2')
  await assertHolds(cluster.node('n4'), model)
})

scenario('safeToStop() names who is missing or behind', async (cluster) => {
  const [db, client] = [cluster.node('n1'), await cluster.connect('c')]
  const safe = { safe: true, reason: 'Every part keeps its quorums without "n1".' }
  assert.deepEqual(await db.cluster.safeToStop(), safe)
  assert.deepEqual(await client.cluster.safeToStop('n1'), safe)
  await assert.rejects(client.cluster.safeToStop(), /needs an id/)
  await assert.rejects(db.cluster.safeToStop('n9'), /There is no member "n9"/)

  cluster.crash('n2')
  await cluster.sleep(1000)
  assert.match((await db.cluster.safeToStop()).reason, /would lose its quorum. Wait for "n2"/)
  assert.equal((await db.cluster.safeToStop('n2')).safe, true)
  await fill(db, 20)
  const appends = drop(cluster, { type: 'append', to: 'n2' })
  await cluster.start('n2')
  await cluster.sleep(2000)
  assert.equal((await db.cluster.safeToStop()).safe, false)
  appends.stop()
  await cluster.healthy()
  assert.deepEqual(await db.cluster.safeToStop(), safe)
})

scenario('a lone store is settled, is never safe to stop, and cannot leave', { members: 'lone' }, async (cluster) => {
  const view = cluster.node('n1').cluster
  await view.settled()
  assert.match((await view.safeToStop()).reason, /no copy to spare/)
  assert.equal(await outcome(view.leave()), 'RING_CONFIG')
})

const recordsOn = (cluster, id) => cluster.disk(id).table.keys.filter((key) => key.startsWith('d')).length

scenario('the rows of parts that have moved away go, except on a member that leaves', DISCOVERING, async (cluster) => {
  await fill(cluster.node('n1'), 60)
  await start(cluster, 'n4')
  await cluster.healthy()
  await cluster.sleep(4000)
  const counts = ['n1', 'n2', 'n3', 'n4'].map((id) => recordsOn(cluster, id))
  assert.equal(counts[0] + counts[1] + counts[2] + counts[3], 3 * 60)
  await cluster.node('n1').cluster.leave()
  await cluster.sleep(4000)
  assert.equal(recordsOn(cluster, 'n1'), counts[0])
})

scenario('a part that is back before its old rows have gone has only its new ones', DISCOVERING, async (cluster) => {
  const db = cluster.node('n1')
  const model = await fill(db, 60)
  const newcomer = await start(cluster, 'n4')
  await newcomer.cluster.settled()
  for (const key of [...model.keys()].slice(0, 30)) await db.del(key).then(() => model.delete(key))
  await leave(cluster, 'n4')
  await cluster.sleep(4000)
  await assertCopiesHold(cluster, model)
})

scenario(
  '`forgetAfter` counts the time that a member is down, not that without a disk',
  DISCOVERING,
  async (cluster) => {
    await cluster.close('n3')
    await cluster.start('n3', { forgetAfter: 10_000 })
    await cluster.healthy()
    cluster.disk('n3').full = true
    await fill(cluster.node('n1'), 20)
    await cluster.sleep(20_000)
    cluster.crash('n3')
    await cluster.sleep(3000)
    assert.deepEqual(await statesAt(cluster.node('n1')), ['down', 'up', 'up'])
  },
)

scenario('the last unit in service is not forgotten', { members: WITH_WITNESS }, async (cluster) => {
  await cluster.close('n2')
  await cluster.start('n2', { forgetAfter: 3000 })
  await cluster.healthy()
  await cluster.sleep(1000)
  cluster.crash('n2')
  await cluster.sleep(1000)
  assert.equal(await outcome(cluster.node('n1').cluster.remove('n1', { timeout: 5000 })), 'RING_TIMEOUT')
  await cluster.node('n1').put('k', 'v')
})

scenario('an instance that has left comes back under its id, however soon', DISCOVERING, async (cluster) => {
  const model = await fill(cluster.node('n1'), 20)
  await start(cluster, 'n4')
  for (let pause = 700; pause <= 1300; pause += 20) {
    await cluster.node('n1').cluster.leave()
    await cluster.close('n1')
    await cluster.sleep(pause)
    await (await cluster.start('n1')).cluster.settled()
  }
  await assertHolds(cluster.node('n1'), model)
})

scenario('the calls of a deploy refuse options that they would ignore', DISCOVERING, async (cluster) => {
  const view = cluster.node('n1').cluster
  for (const [call, message] of [
    [() => view.leave(25_000), /options of leave\(\) must be an object, but are 25000/],
    [() => view.settled(5000), /options of settled\(\) must be an object/],
    [() => view.stats('n1'), /options of stats\(\) must be an object/],
    [() => view.safeToStop('n1', 5000), /options of safeToStop\(\) must be an object/],
    [() => view.safeToStop({ timeout: 5000 }), /takes a member's id, but was given an object. Options come second/],
    [() => view.leave({ timout: 25_000 }), /no option "timout". It takes timeout, signal/],
    [() => view.settled({ wait: 5000 }), /no option "wait"/],
    [() => view.stats({ member: 'n1' }), /no option "member"/],
    [() => view.safeToStop(undefined, { id: 'n2' }), /no option "id"/],
  ]) {
    await assert.rejects(call(), { code: 'RING_CONFIG', message })
  }
  assert.equal((await view.status(5000)).healthy, true)
  assert.equal((await view.status({ other: 1 })).healthy, true)
})
