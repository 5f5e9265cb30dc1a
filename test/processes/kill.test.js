import assert from 'node:assert/strict'
import { test } from 'node:test'
import { freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { withCluster } from './cluster.js'
import { Load } from './load.js'

test('killing any one under load loses no acknowledged write, and gives callers on the others no error', () =>
  withCluster({}, async (cluster) => {
    const load = new Load().on(...cluster.nodes)
    for (const id of cluster.ids) {
      await load.advance(300)
      await cluster.node(id).kill()
      await load.advance(300)
      load.on(await cluster.start(id))
      await cluster.healthy()
    }
    await load.stop()
    for (const node of cluster.nodes) await load.assertKeptBy(node)
  }))

test('killing all three at once loses nothing, whichever two come back first', () =>
  withCluster({}, async (cluster) => {
    const load = new Load()
    for (const last of cluster.ids) {
      await load.on(...cluster.nodes).advance(500)
      await Promise.all(cluster.nodes.map((node) => node.kill()))
      const [first] = await Promise.all(cluster.ids.filter((id) => id !== last).map((id) => cluster.start(id)))
      await load.assertKeptBy(first)
      await load.assertKeptBy(await cluster.start(last))
      await cluster.healthy()
    }
    await load.stop()
  }))

test('a member comes back on a new address, and is found there after the others restart', () =>
  withCluster({}, async (cluster) => {
    const load = new Load().on(...cluster.nodes)
    await load.advance(100)
    await cluster.node('n3').kill()
    await load.advance(100)

    const address = await freeAddress()
    const members = cluster.members.map((member) => (member.id === 'n3' ? { ...member, address } : member))
    const moved = await cluster.start('n3', { members })
    await cluster.healthy()
    for (const node of cluster.nodes) {
      await until(`${node.id} knows the new address`, async () => {
        return (await node.call('status')).members.some((member) => member.address === address)
      })
    }
    await load.stop()

    // The options of n1 still name the old address, and it has no quorum without n3.
    await Promise.all([cluster.node('n1').kill(), cluster.node('n2').kill()])
    const restarted = await cluster.start('n1')
    await restarted.call('put', 'after', 'the move')
    assert.equal(await moved.call('get', 'after'), 'the move')
    await load.assertKeptBy(restarted)
  }))
