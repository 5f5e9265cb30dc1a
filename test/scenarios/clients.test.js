// What a client says of the cluster at its very start, when it has a link to one member only.
import assert from 'node:assert/strict'
import { addressOf } from '../sim/cluster.js'
import { scenario } from './stage.js'

async function firstStatus(cluster) {
  const db = await cluster.start(cluster.add('client', { addresses: [addressOf('n2')] }).id)
  const { healthy, members, alarms } = await db.cluster.status()
  return { healthy, states: members.map(({ state }) => state), alarms: alarms.map(({ kind }) => kind) }
}

scenario("a client's first status is true of a healthy cluster", { options: { parts: 6 } }, async (cluster) => {
  await cluster.until(async () => (await cluster.node('n1').cluster.status()).healthy)
  assert.deepEqual(await firstStatus(cluster), { healthy: true, states: ['up', 'up', 'up'], alarms: [] })
})

scenario('and of one with a member down', { options: { parts: 6 } }, async (cluster) => {
  cluster.crash('n3')
  await cluster.sleep(3000)
  assert.deepEqual(await firstStatus(cluster), {
    healthy: false,
    states: ['up', 'up', 'down'],
    alarms: ['member-down'],
  })
})
