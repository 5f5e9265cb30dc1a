import assert from 'node:assert/strict'
import { once } from 'node:events'
import { test } from 'node:test'
import { PROCESS_ENDED } from '../../docs/examples/demo/fleet.js'
import { withCluster } from './cluster.js'

// Balances that can be told on the wire, which is why these clusters have no TLS.
const BEFORE = [700_000_001, 700_000_002]
const AFTER = [699_999_901, 700_000_102]

/** Two accounts, served by n1 and n2, and a client to move money between them. */
async function prepare(cluster) {
  const keys = [...(await cluster.keysServedBy('n1', 1)), ...(await cluster.keysServedBy('n2', 1))]
  const caller = await cluster.start('caller')
  await Promise.all(keys.map((key, index) => caller.call('put', key, BEFORE[index])))
  return { keys, caller }
}

async function assertFreed(node, keys, balances) {
  assert.deepEqual(await node.call('getMany', keys), balances)
  await node.call('transfer', ...keys, 1)
  assert.deepEqual(await node.call('getMany', keys), [balances[0] - 1, balances[1] + 1])
}

for (const { name, delivered, balances } of [
  { name: 'one of its two prepares is out is undone', delivered: [true, false], balances: BEFORE },
  { name: 'both its prepares are out is finished', delivered: [true, true], balances: AFTER },
]) {
  test(`a transaction whose caller is killed when ${name}, and its keys are freed`, () =>
    withCluster({ proxied: true, secure: false }, async (cluster) => {
      const { keys, caller } = await prepare(cluster)
      const sent = new Set()
      cluster.links.tap = (chunk, from, to) => {
        const index = from === 'caller' ? AFTER.findIndex((balance) => chunk.includes(String(balance))) : -1
        if (index < 0) return chunk
        cluster.links.cut(from, to)
        if (sent.add(index).size === 2) caller.kill()
        return delivered[index] ? chunk : undefined
      }
      await assert.rejects(caller.call('transfer', ...keys, 100), { code: PROCESS_ENDED })
      await assertFreed(cluster.node('n3'), keys, balances)
    }))
}

test('a caller that is killed while it has keys reserved frees them', () =>
  withCluster({}, async (cluster) => {
    const { keys, caller } = await prepare(cluster)
    const hogging = once(caller, 'hogging').then(() => caller.kill())
    await assert.rejects(caller.call('hog', keys), { code: PROCESS_ENDED })
    await hogging
    await assertFreed(cluster.node('n3'), keys, BEFORE)
  }))
