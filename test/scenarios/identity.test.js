// No directory may count in a quorum on promises that it does not hold.
// A node of another cluster and a changed address are among the reports: Redis 6174 and rqlite 818.
import assert from 'node:assert/strict'
import { addressOf } from '../sim/cluster.js'
import {
  assertCopiesHold,
  assertNoAnswer,
  assertPending,
  carries,
  drop,
  fill,
  outcome,
  overhear,
  scenario,
  untilAlarm,
  untilLocal,
} from './stage.js'

/** Long enough for the members to have saved how far each other's directories have come. */
const REMEMBERED_MS = 5000

async function wipeAndRestart(cluster, id) {
  cluster.crash(id)
  cluster.wipe(id)
  return cluster.start(id)
}

scenario('`id` and `address` alone found nothing on a wiped directory', { members: 'lone' }, async (cluster) => {
  await cluster.close('n1')
  await cluster.start('n1', { id: 'n1', address: addressOf('n1') })
  await cluster.join('n2')
  await cluster.healthy()
  await assert.rejects(
    wipeAndRestart(cluster, 'n1'),
    ({ cause }) => cause.code === 'RING_CONFIG' && /holds no store/.test(cause.message),
  )
  assert.equal(cluster.disk('n1').files.size, 0)
})

scenario(
  'a wiped sole founder stops serving once a member of its first cluster dials it, and `join` brings it back',
  { members: [{ id: 'n1' }] },
  async (cluster) => {
    await cluster.join('n2')
    await cluster.healthy()
    await cluster.node('n1').put('k', 'v')
    // From here on two clusters commit, each its own entries.
    cluster.commits.observe = () => {}
    await wipeAndRestart(cluster, 'n1')
    await untilAlarm(cluster, 'n2', 'refused')
    assert.equal((await untilAlarm(cluster, 'n1', 'second-cluster')).member, 'n1')
    const db = cluster.node('n1')
    const calls = [db.get('k'), db.get('k', { consistency: 'local' }), db.put('k', 'lost'), db.keys().all()]
    const refusal = { code: 'RING_CONFIG', message: /second cluster.*"n2".*`join`/ }
    await Promise.all(calls.map((call) => assert.rejects(call, refusal)))
    await cluster.close('n1')
    cluster.wipe('n1')
    await cluster.start('n1', { members: undefined, address: addressOf('n1'), join: [addressOf('n2')] })
    await cluster.healthy()
    assert.equal(await cluster.node('n1').get('k'), 'v')
  },
)

scenario('a sole founder goes on serving when a stranger with no claim on its id dials it', async (cluster) => {
  cluster.commits.observe = () => {}
  cluster.add('solo', { id: 'solo', members: [{ id: 'solo', address: addressOf('solo') }] })
  const solo = await cluster.start('solo')
  cluster.network.misdirected.set(addressOf('n1'), addressOf('solo'))
  cluster.crash('n1')
  await untilAlarm(cluster, 'solo', 'refused')
  await cluster.sleep(2000)
  await solo.put('k', 'v')
  assert.equal(await solo.get('k'), 'v')
})

scenario(
  'members that have all moved find each other through `join` once a partition heals',
  { size: 4 },
  async (cluster) => {
    const ids = ['n1', 'n2', 'n3', 'n4']
    const join = ids.map((id) => `${id}:7500`)
    await cluster.node('n1').put('k', 'v')
    for (const id of ids) cluster.crash(id)
    // Neither side has the majority that it would take to put the new addresses in the map.
    cluster.isolate('n1', 'n2')
    for (const [at, id] of ids.entries()) await cluster.start(id, { members: undefined, address: join[at], join })
    await cluster.sleep(3000)
    cluster.heal()
    const { members } = await cluster.healthy()
    for (const id of ids) assert.equal(await cluster.node(id).get('k'), 'v')
    await cluster.until(
      async () => String((await cluster.status()).members.map(({ address }) => address)) === String(join),
    )
    assert.equal(members.length, 4)
  },
)

scenario('two wiped founders of three found no second cluster, and answer nothing', async (cluster) => {
  await cluster.node('n1').put('k', 'v')
  for (const id of ['n1', 'n2', 'n3']) cluster.crash(id)
  for (const id of ['n1', 'n2']) await wipeAndRestart(cluster, id)
  await assertNoAnswer(cluster.node('n1'), 'k', 5000)
  await cluster.start('n3')
  await assertNoAnswer(cluster.node('n1'), 'k', 5000)
})

scenario('a wiped replica votes only through joint consensus: being rebuilt is not enough', async (cluster) => {
  await cluster.node('n1').put('k', 'v')
  const seat = drop(cluster, { type: 'append', part: 0, where: carries('reconfigure') })
  await wipeAndRestart(cluster, 'n2')
  await seat.first()
  cluster.crash('n1')
  seat.stop()
  assert.equal(await cluster.node('n2').get('k', { consistency: 'local' }), 'v')
  await assertNoAnswer(cluster.node('n3'), 'k')
  assert.equal(await outcome(cluster.node('n3').put('k', 'refused', { timeout: 2000 })), 'RING_TIMEOUT')

  await cluster.start('n1')
  await cluster.healthy()
  cluster.crash('n1')
  assert.equal(await cluster.node('n3').update('k', (value) => `${value}, updated`), 'v, updated')
})

const WRITE_ALL = { options: { quorum: { write: 3 } } }

scenario(
  'where w = L a wiped replica is swapped in, and an earlier entry commits only once it holds it',
  WRITE_ALL,
  async (cluster) => {
    await cluster.node('n1').put('k', 'old')
    const missed = drop(cluster, { type: 'append', to: 'n2' })
    const put = outcome(cluster.node('n1').put('k', 'new'))
    await missed.first()
    missed.stop()
    const copy = drop(cluster, { query: 'offer', to: 'n2' })
    await wipeAndRestart(cluster, 'n2')
    await copy.first()
    await assertPending(cluster, put, 2000)

    copy.deliver()
    assert.equal(await put, 'ok')
    await cluster.healthy()
    // r is 1, so n2 now answers alone.
    cluster.isolate('n2')
    assert.equal(await cluster.node('n2').get('k'), 'new')
  },
)

scenario('where w = L, one wiped and one dead of three wait', WRITE_ALL, async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  cluster.crash('n3')
  await wipeAndRestart(cluster, 'n2')
  assert.equal(await outcome(cluster.node('n1').put('k', 'refused', { timeout: 5000 })), 'RING_TIMEOUT')
  await cluster.start('n3')
  await assertCopiesHold(cluster, model)
})

/** Leaves 'new' on n1 and n2 alone, with n3 cut off, and returns n2's directory as it was before. */
async function backUpN2ThenWrite(cluster) {
  await cluster.node('n1').put('k', 'old')
  for (const id of ['n2', 'n3']) await untilLocal(cluster, id, 'k', 'old')
  await cluster.sleep(500)
  const backup = cluster.disk('n2').backUp()
  const appends = drop(cluster, { type: 'append', from: 'n1', to: 'n3' })
  await cluster.node('n1').put('k', 'new')
  await cluster.sleep(REMEMBERED_MS)
  for (const id of ['n1', 'n2', 'n3']) cluster.crash(id)
  appends.stop()
  return backup
}

async function assertSetAsideAndRebuilt(cluster, host) {
  await Promise.all([cluster.start(host), cluster.start('n3')])
  await Promise.all([host, 'n3'].map((id) => assertNoAnswer(cluster.node(id), 'k')))
  assert.match((await untilAlarm(cluster, host, 'damage')).message, /put back or copied/)
  await cluster.start('n1')
  await assertCopiesHold(cluster, new Map([['k', 'new']]))
}

scenario('a directory put back from an earlier time makes no quorum with a replica that lags', async (cluster) => {
  const backup = await backUpN2ThenWrite(cluster)
  cluster.injure('n2', 'is put back').putBack(backup)
  await assertSetAsideAndRebuilt(cluster, 'n2')
})

scenario('nor does an earlier copy of it that is started on another machine', async (cluster) => {
  const backup = await backUpN2ThenWrite(cluster)
  cluster.hosts.delete('n2')
  cluster.add('copy', { id: 'n2', address: addressOf('copy') })
  cluster.injure('copy', "is given a copy of n2's directory").putBack(backup)
  await assertSetAsideAndRebuilt(cluster, 'copy')
})

for (const directory of ['an empty directory', 'a copy of its directory']) {
  scenario(`a second process with a running member's id, on ${directory}, is refused`, async (cluster) => {
    const model = await fill(cluster.node('n1'), 10)
    await cluster.sleep(500)
    const join = cluster.addresses('n2')
    cluster.add('twin', { id: 'n2', address: addressOf('twin'), join })
    if (directory !== 'an empty directory') cluster.disk('twin').putBack(cluster.disk('n2').backUp())
    const elections = overhear(cluster, { type: 'stand' })
    const twin = await cluster.start('twin')
    await assert.rejects(twin.put('k', 'through the twin', { timeout: 3000 }), {
      message: /Another process is running as "n2"/,
    })
    await cluster.sleep(3000)

    await cluster.close('twin')
    cluster.hosts.delete('twin')
    assert.equal((await cluster.healthy()).members[1].address, addressOf('n2'))
    assert.deepEqual(elections.heard, [])
    await assertCopiesHold(cluster, model)
  })
}

scenario('two members whose addresses have led to themselves for a while link again', { size: 2 }, async (cluster) => {
  const [a, b] = [addressOf('n1'), addressOf('n2')]
  cluster.network.misdirected.set(a, b).set(b, a)
  cluster.network.reset('n1', 'n2')
  assert.notEqual(await outcome(cluster.node('n2').put('k', 'early', { timeout: 3000 })), 'ok')
  cluster.network.misdirected.clear()
  await cluster.node('n2').put('k', 'v')
  assert.equal(await cluster.node('n1').get('k'), 'v')
})

scenario('the sole founder of another cluster is not stopped for sharing an id with a live member', async (cluster) => {
  // n4 joined through an address that has since been given to another cluster's "n1".
  await cluster.join('n4', { join: [addressOf('n1'), addressOf('other')] })
  await cluster.healthy()
  cluster.add('other', { id: 'n1', members: [{ id: 'n1', address: addressOf('other') }] }).foreign = true
  const other = await cluster.start('other')
  await other.put('k', 'its own')
  await cluster.close('n3')
  await cluster.sleep(3000)
  assert.equal(await other.get('k').catch(({ message }) => message), 'its own')
})
