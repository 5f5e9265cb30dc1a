import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { withCluster } from './cluster.js'

test('a frozen process is replaced, and answers nothing stale when it wakes', () =>
  withCluster({}, async (cluster) => {
    for (const frozen of cluster.nodes) {
      const other = cluster.nodes.find((node) => node !== frozen)
      await until(`${frozen.id} serves its halves`, async () => {
        return (await frozen.call('status')).halves.every(({ owner, serving }) => serving === owner)
      })
      const keys = await cluster.keysServedBy(frozen.id, 8)
      await Promise.all(keys.map((key) => frozen.call('put', key, 'old')))
      const { version } = await frozen.call('getEntry', keys[0])

      frozen.freeze()
      await Promise.all(keys.map((key) => other.call('put', key, 'new')))
      assert.notEqual((await other.call('locate', keys[0])).serving, frozen.id)

      // These wait in its pipe, so it meets them as it wakes.
      const answers = Promise.all([
        Promise.all(keys.map((key) => frozen.call('get', key))),
        frozen.call('getMany', keys),
        frozen.call('scan').then((entries) => keys.map((key) => new Map(entries).get(key))),
        frozen.call('swap', keys[0], version, 'stale'),
      ])
      frozen.thaw()
      const fresh = keys.map(() => 'new')
      assert.deepEqual(await answers, [fresh, fresh, fresh, false])
      await cluster.healthy()
    }
  }))

test('a process that wakes cut off from the others times out rather than answer from its own copy', () =>
  withCluster({ proxied: true }, async (cluster) => {
    const [frozen, other] = cluster.nodes
    const [key] = await cluster.keysServedBy('n1', 1)
    await frozen.call('put', key, 'old')
    frozen.freeze()
    cluster.links.cut('n1', 'n2')
    cluster.links.cut('n1', 'n3')
    await other.call('put', key, 'new')

    const read = frozen.call('get', key, { timeout: 1000 })
    frozen.thaw()
    await assert.rejects(read, { code: 'RING_TIMEOUT' })
    assert.equal(await frozen.call('get', key, { consistency: 'local' }), 'old')
    cluster.links.heal()
    assert.equal(await frozen.call('get', key), 'new')
  }))
