import assert from 'node:assert/strict'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import { assertHolds, assertPending, fill, scenario, startLoad, untilAlarm } from './stage.js'

const inZones = (letters) => [...letters].map((zone, i) => ({ id: `n${i + 1}`, zone }))
const options = { parts: 12 }

async function alarmOf(cluster) {
  await cluster.sleep(1000)
  return (await cluster.healthy()).alarms.find(({ kind }) => kind === 'single-zone')?.message
}

async function restartIn(cluster, letters) {
  for (const { id, zone } of inZones(letters)) {
    await cluster.close(id)
    cluster.host(id).old = false
    await cluster.start(id, { zone })
    await cluster.healthy()
  }
}

scenario(
  'neighbors that share a zone can be lost together',
  { members: inZones('aabbcc'), options },
  async (cluster) => {
    assert.equal(await alarmOf(cluster), undefined)
    const stop = startLoad(cluster, cluster.node('n5'))
    for (const lost of [
      ['n1', 'n2'],
      ['n3', 'n4'],
    ]) {
      for (const id of lost) cluster.powerCut(id)
      await cluster.node('n5').ready({ timeout: 1000 })
      await Promise.all(lost.map((id) => cluster.start(id)))
      await cluster.healthy()
    }
    await assertHolds(cluster.node('n1'), await stop())
  },
)

scenario(
  'the alarm says what to add, and ends when that is done',
  { members: inZones('aaa'), options },
  async (cluster) => {
    assert.match(
      await alarmOf(cluster),
      /^Losing zone "a" would stop reads or writes .* Add 2 units, each in a new zone\.$/,
    )
    await cluster.join('n4', { zone: 'b' })
    assert.match(await alarmOf(cluster), /Add a unit in a new zone\.$/)
    await cluster.join('n5', { zone: 'c' })
    assert.equal(await alarmOf(cluster), undefined)
  },
)

scenario(
  'after healing over a zone, the alarm names the members to bring back',
  { members: inZones('aabbcc'), options: { ...options, healAfter: 1000 } },
  async (cluster) => {
    for (const id of ['n5', 'n6']) cluster.crash(id)
    await cluster.sleep(5000)
    assert.match((await untilAlarm(cluster, 'n1', 'single-zone')).message, /Start "n5", "n6" again/)
    for (const id of ['n5', 'n6']) await cluster.start(id)
    await cluster.sleep(5000)
    assert.equal(await alarmOf(cluster), undefined)
  },
)

scenario(
  "a mirror in a unit's zone raises the alarm, until it has a zone of its own",
  { members: [...inZones('abc'), { id: 'm', role: 'mirror', units: ['n1'] }], options },
  async (cluster) => {
    for (const [zone, advice] of [
      ['a', /Move the mirror "m" to a zone of its own\./],
      ['d', /^none$/],
    ]) {
      await cluster.close('m')
      await cluster.start('m', { zone })
      assert.match((await alarmOf(cluster)) ?? 'none', advice)
    }
  },
)

scenario(
  'zones count only once no member runs the first release, whose clients go on',
  { skip, size: 4, options, startsOld: ['n1', 'n2', 'n3', 'n4', 'old'] },
  async (cluster) => {
    const client = await cluster.connect('old')
    const stop = startLoad(cluster, client, { model: await fill(client, 30) })
    const zones = async () =>
      (await cluster.node('n1').cluster.status()).members.map(({ zone }) => zone ?? '-').join('')
    await restartIn(cluster, 'aab')
    assert.equal(await zones(), '----')
    await restartIn(cluster, 'aabc')
    assert.equal(await alarmOf(cluster), undefined)
    assert.equal(await zones(), 'aabc')
    for (const id of ['n1', 'n2']) cluster.crash(id)
    await client.ready()
    await assertHolds(client, await stop())
  },
)

scenario(
  'a deploy that replaces the instances zone by zone can lose any zone at each step',
  { discovery: { expect: 3 }, options },
  async (cluster) => {
    await restartIn(cluster, 'abc')
    const client = await cluster.connect('client')
    const stop = startLoad(cluster, client)
    const requireNoVitalZone = async () => assert.equal(await alarmOf(cluster), undefined)
    for (const { id, zone } of inZones('abc')) {
      const newcomer = await cluster.start(cluster.names.add(`new-${id}`, { zone }).id)
      await newcomer.cluster.settled()
      await requireNoVitalZone()
      await cluster.node(id).cluster.leave()
      await cluster.close(id)
      cluster.names.retire(cluster.host(id))
      await requireNoVitalZone()
    }
    await assertHolds(client, await stop())
  },
)

async function leave(cluster, id) {
  await cluster.node(id).cluster.leave({ timeout: 60_000 })
  await cluster.close(id)
  cluster.names.retire(cluster.host(id))
}

for (const order of ['abc', 'cba']) {
  scenario(
    `when all leave at once, each waits for the newcomer in its own zone: ${order}`,
    { discovery: { expect: 3 }, options },
    async (cluster) => {
      await restartIn(cluster, 'abc')
      let gone = ''
      const leaving = inZones('abc').map(({ id, zone }) => leave(cluster, id).then(() => (gone += zone)))
      for (const [at, zone] of [...order].entries()) {
        await cluster.start(cluster.names.add(`new-${zone}`, { zone }).id)
        await cluster.sleep(5000)
        assert.equal(gone, order.slice(0, at + 1))
      }
      await Promise.all(leaving)
    },
  )
}

scenario(
  'a later call with more time does not keep a member waiting for its zone',
  { discovery: { expect: 3 }, options },
  async (cluster) => {
    await restartIn(cluster, 'abc')
    await cluster.start(cluster.names.add('new-a', { zone: 'a' }).id)
    await Promise.all([20_000, Infinity].map((timeout) => cluster.node('n3').cluster.leave({ timeout })))
  },
)

scenario(
  'a member whose zone gets no newcomer leaves in time all the same',
  { discovery: { expect: 3 }, options },
  async (cluster) => {
    await restartIn(cluster, 'abc')
    await cluster.start(cluster.names.add('new-a', { zone: 'a' }).id)
    const leaving = leave(cluster, 'n3')
    await assertPending(cluster, leaving, 15_000)
    await leaving
    assert.match(await alarmOf(cluster), /^Losing zone "a"/)
  },
)
