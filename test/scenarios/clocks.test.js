// Wall clocks that are wrong, and records that are overdue.
import assert from 'node:assert/strict'
import { eventsOf, outcome, scenario, untilAlarm, untilServing, upTo, WITH_WITNESS } from './stage.js'

const DAY = 86_400_000
const DECADES = 70 * 365 * DAY
const LOCAL = { consistency: 'local' }
const PARTS = { options: { parts: 6 } }

async function putMortals(db, count, ttl) {
  const keys = upTo(count).map((n) => `mortal/${String(n).padStart(4, '0')}`)
  await Promise.all(keys.map((key) => db.put(key, 'v', { ttl })))
  return keys
}

const CLUSTERS = {
  'three units': PARTS,
  'two units': { size: 2, ...PARTS },
  'two units and a witness': { members: WITH_WITNESS, ...PARTS },
}

for (const [name, settings] of Object.entries(CLUSTERS)) {
  for (const [direction, skew] of Object.entries({ 'ahead of': DECADES, behind: -DECADES / 2 })) {
    scenario(
      `a clock that jumps decades ${direction} the others changes no ttl: ${name}`,
      settings,
      async (cluster) => {
        const db = cluster.node('n2')
        const events = eventsOf(cluster.node('n1'), 'alarm')
        const before = await putMortals(db, 60, 30 * DAY)
        cluster.setClock('n1', skew)
        const meanwhile = upTo(30).map((n) => `brief/${n}`)
        await Promise.all(meanwhile.map((key) => db.put(key, 'v', { ttl: 2000 })))
        await cluster.sleep(1000)
        assert.deepEqual(await cluster.node('n1').keys(LOCAL).all(), [...meanwhile, ...before].sort())
        cluster.setClock('n1', 0)

        await cluster.sleep(1500)
        assert.deepEqual(await db.keys().all(), before)
        const alarm = await untilAlarm(cluster, 'n2', 'clock-skew')
        assert.equal(alarm.member, 'n1')
        assert.match(alarm.message, new RegExp(`${direction} the other`))
        assert.deepEqual(events, [{ event: 'alarm', ...alarm }])
      },
    )
  }
}

scenario('a lock that is taken while its master is decades ahead ends with its ttl', async (cluster) => {
  const holder = await cluster.connect('holder')
  await holder.ready()
  cluster.setClock('n1', DECADES)
  await holder.lock('job', { ttl: 2000 })
  cluster.crash('holder')
  cluster.setClock('n1', 0)
  assert.equal(await cluster.node('n2').lock('job', { wait: false }), undefined)
  assert.equal(await outcome(cluster.node('n2').lock('job', { timeout: 2500 })), 'ok')
})

for (const down of [[], ['n3']]) {
  scenario(
    `a member that starts decades ahead erases nothing, with ${down.length} of its peers down`,
    async (cluster) => {
      const keys = await putMortals(cluster.node('n1'), 20, DAY)
      for (const id of ['n1', ...down]) await cluster.close(id)
      cluster.setClock('n1', DECADES)
      const db = await cluster.start('n1')
      await untilServing(cluster, 'n1')
      await cluster.sleep(30_000)
      assert.deepEqual(await db.keys().all(), keys)
      assert.equal((await untilAlarm(cluster, 'n2', 'clock-skew')).member, 'n1')
    },
  )
}

scenario('a master whose clock jumps while it is cut off proposes no expiry', async (cluster) => {
  const keys = await putMortals(cluster.node('n1'), 20, DAY)
  cluster.crash('n2')
  cluster.isolate('n1')
  cluster.setClock('n1', DECADES)
  await cluster.sleep(20_000)
  assert.deepEqual(await cluster.node('n1').keys(LOCAL).all(), keys)
  cluster.heal()
  assert.deepEqual(await cluster.node('n3').keys().all(), keys)
})

scenario('when every clock is set forward, records end by the new time and no alarm lasts', async (cluster) => {
  await putMortals(cluster.node('n1'), 20, DAY)
  for (const { id } of cluster.members) cluster.setClock(id, 2 * DAY)
  await cluster.sleep(500)
  assert.deepEqual(await cluster.node('n2').keys().all(), [])
  await cluster.sleep(61_000)
  assert.deepEqual((await cluster.healthy()).alarms, [])
})

scenario("a client's wrong clock hides no record from its scans", async (cluster) => {
  const keys = await putMortals(cluster.node('n1'), 20, DAY)
  cluster.add('client', { addresses: cluster.addresses() }).skew = DECADES
  const client = await cluster.start('client')
  assert.deepEqual(await Promise.all([client.keys().all(), client.keys(LOCAL).all()]), [keys, keys])
})

async function assertShowsOnly(db, keys, wanted, options) {
  const snapshot = db.snapshot(options)
  assert.deepEqual(await db.keys(options).all(), wanted)
  assert.deepEqual(await db.keys({ ...options, reverse: true, limit: 1 }).all(), wanted)
  assert.deepEqual(await db.keys({ snapshot }).all(), wanted)
  for (const how of [options, { snapshot }]) {
    assert.deepEqual(await db.getMany([...keys, ...wanted], how), [
      ...keys.map(() => undefined),
      ...wanted.map(() => 'v'),
    ])
  }
  await snapshot.close()
}

scenario('a member that is cut off shows no expired record in any local read', PARTS, async (cluster) => {
  const db = cluster.node('n3')
  await db.put('lasting', 'v')
  const keys = await putMortals(db, 200, 1000)
  await cluster.sleep(300)
  cluster.isolate('n3')
  assert.equal((await db.keys(LOCAL).all()).length, 201)
  await cluster.sleep(800)
  await assertShowsOnly(db, keys, ['lasting'], LOCAL)
})

scenario('no read shows an expired record while the master is slow to remove them', async (cluster) => {
  const db = cluster.node('n2')
  await db.put('lasting', 'v')
  // More than one round of the master's removing, and each round waits for its disk.
  const keys = upTo(9000).map((n) => `mortal/${n}`)
  await db.batch(keys.map((key) => ({ type: 'put', key, value: 'v', ttl: 1000 })))
  await cluster.sleep(700)
  cluster.disk('n1').latency = 100
  await cluster.sleep(320)
  assert.deepEqual(await db.keys({ timeout: 60_000 }).all(), ['lasting'])
  await assertShowsOnly(db, keys.slice(-20), ['lasting'], {})
})
