import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { withCluster } from './cluster.js'
import { Load } from './load.js'

/** So that no link closes just because the machine is busy. */
const STEADY = { proxied: true, suspectAfter: 5000 }

/** The one connection of each pair, once there is no other. */
function connectionsOf({ links }) {
  return until('each pair has one connection', () => {
    const pairs = [links.between('n1', 'n2'), links.between('n1', 'n3'), links.between('n2', 'n3')]
    return pairs.every((pair) => pair.length === 1) && pairs.flat()
  })
}

const stillOpen = ({ links }, connections) => connections.map((connection) => links.connections.has(connection))

for (const secure of [true, false]) {
  test(`a garbled frame ${secure ? 'under' : 'without'} TLS closes that link only, and no caller notices`, () =>
    withCluster({ ...STEADY, secure }, async (cluster) => {
      const load = new Load().on(...cluster.nodes)
      await load.advance(200)
      const connections = await connectionsOf(cluster)
      let garbled = false
      cluster.links.tap = (chunk, from, to) => {
        if (garbled || from !== 'n1' || to !== 'n2') return chunk
        garbled = true
        chunk[chunk.length - 1] ^= 1
        return chunk
      }
      await until('the link closes', () => !cluster.links.connections.has(connections[0]))
      await load.advance(200)
      await load.stop()
      await cluster.healthy()
      await connectionsOf(cluster)
      assert.deepEqual(stillOpen(cluster, connections), [false, true, true])
      await load.assertKeptBy(cluster.node('n2'))
    }))
}

test('a client or a member with a wrong secret is told so, and the other links stay up', () =>
  withCluster(STEADY, async (cluster) => {
    const load = new Load().on(cluster.node('n1'), cluster.node('n2'))
    await load.advance(200)
    const connections = await connectionsOf(cluster)

    const client = await cluster.start('client', { secret: 'not the secret' })
    await assert.rejects(client.call('put', 'intruder', 1), { code: 'RING_AUTH', message: /secret/ })
    await assert.rejects(client.call('get', 'load/0'), { code: 'RING_AUTH' })
    assert.deepEqual(stillOpen(cluster, connections), [true, true, true])

    await cluster.node('n3').kill()
    const member = await cluster.start('n3', { secret: 'not the secret' })
    await assert.rejects(member.call('put', 'intruder', 1), { code: 'RING_AUTH', message: /secret/ })
    await load.advance(200)
    await load.stop()
    assert.deepEqual(stillOpen(cluster, connections), [true, false, false])
    assert.equal(await cluster.node('n1').call('get', 'intruder'), undefined)
  }))

test('one cut link gives callers no error', () =>
  withCluster({ proxied: true }, async (cluster) => {
    const load = new Load().on(...cluster.nodes)
    await load.advance(200)
    const [key] = await cluster.keysServedBy('n1', 1)
    cluster.links.cut('n1', 'n2')
    await cluster.node('n2').call('put', key, 'relayed')
    assert.equal(await cluster.node('n1').call('get', key), 'relayed')
    await load.stop()
    await load.assertKeptBy(cluster.node('n1'))
  }))
