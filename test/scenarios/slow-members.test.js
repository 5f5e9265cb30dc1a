// Members that are slow but alive.
import assert from 'node:assert/strict'
import { SLOWNESS } from '../sim/slowness.js'
import { eventsOf, scenario, serving, startLoad, untilAlarm, untilServing, WITH_WITNESS } from './stage.js'

const DELAYS = { disk: 400, link: 100, processor: 200 }

const slowAlarms = async (db) => (await db.cluster.status()).alarms.filter(({ kind }) => kind === 'member-slow')

async function timeOf(cluster, call) {
  const start = cluster.world.now
  await call()
  return cluster.world.now - start
}

for (const [cause, delayMs] of Object.entries(DELAYS)) {
  scenario(`a master with a slow ${cause} gives way, names the cause, and serves again when well`, async (cluster) => {
    const [db, client] = [cluster.node('n2'), await cluster.connect('client')]
    const moves = eventsOf(db, 'takeover', 'handback')
    const stop = startLoad(cluster, db)
    const undo = SLOWNESS[cause](cluster, cluster.host('n1'), delayMs)
    await cluster.sleep(5000)
    assert.equal(await serving(db), 'n3')
    for (const caller of [db, cluster.node('n3'), client]) {
      const ms = await timeOf(cluster, () => caller.put('k', 'v').then(() => caller.get('k')))
      assert.ok(ms < 20, `${ms} ms`)
      assert.ok((await timeOf(cluster, () => caller.keys().all())) < 40)
    }
    await stop()
    await cluster.sleep(30_000)
    const [alarm, ...others] = await slowAlarms(db)
    assert.deepEqual([alarm.member, others], ['n1', []])
    assert.match(alarm.message, new RegExp(`^Its ${cause}`))

    await undo()
    await untilServing(cluster, 'n1')
    await cluster.sleep(500)
    assert.deepEqual(await slowAlarms(db), [])
    assert.deepEqual(
      moves.map(({ event }) => event),
      ['takeover', 'handback'],
    )
  })

  scenario(`where every ${cause} is slow, nobody gives way`, async (cluster) => {
    const db = cluster.node('n2')
    const events = eventsOf(db, 'takeover')
    const undos = cluster.members.map((host) => SLOWNESS[cause](cluster, host, delayMs / 2))
    const stop = startLoad(cluster, db)
    await cluster.sleep(15_000)
    assert.deepEqual([events, await slowAlarms(db)], [[], []])
    await Promise.all([stop(), ...undos.map((undo) => undo())])
  })
}

scenario('a master does not ask a slow voter for reads, though that is next in its set', async (cluster) => {
  const db = cluster.node('n1')
  SLOWNESS.link(cluster, cluster.host('n2'), 100)
  await cluster.sleep(5000)
  assert.ok((await timeOf(cluster, () => db.get('k'))) < 10)
})

scenario('a member that is slow again and again keeps away for longer each time', async (cluster) => {
  const untilServedBy = (id) => cluster.until(async () => (await serving(cluster.node('n2'))) === id)
  const absences = []
  for (let round = 0; round < 3; round++) {
    const undo = SLOWNESS.link(cluster, cluster.host('n1'), 100)
    await untilServedBy('n3')
    undo()
    absences.push(await timeOf(cluster, () => untilServedBy('n1')))
  }
  assert.deepEqual(
    absences.map((ms) => Math.round(ms / 3000)),
    [1, 2, 4],
  )
})

scenario('one slow write now and then moves nothing', async (cluster) => {
  const db = cluster.node('n2')
  const events = eventsOf(db, 'takeover')
  const stop = startLoad(cluster, db)
  for (let round = 0; round < 5; round++) {
    cluster.disk('n1').stall()
    await cluster.sleep(450)
    cluster.disk('n1').unstall()
    await cluster.sleep(2000)
  }
  await stop()
  assert.deepEqual(events, [])
})

scenario('a slow member serves where nobody else can', { members: WITH_WITNESS }, async (cluster) => {
  const stop = startLoad(cluster, cluster.node('n1'))
  SLOWNESS.disk(cluster, cluster.host('n1'), 200)
  await untilAlarm(cluster, 'n2', 'member-slow')
  await untilServing(cluster, 'n2')
  cluster.crash('n2')
  await untilServing(cluster, 'n1')
  await cluster.sleep(3000)
  await stop()
  assert.equal((await slowAlarms(cluster.node('n1'))).length, 1)
})
