import { describe } from '../caller.js'
import { show } from '../trace.js'
import { Violation } from '../world.js'
import { record } from './shared.js'

const bytesOf = ({ key, value }) => Buffer.byteLength(key + value)

/**
 * `stats()` amid writes, as the only workload that writes. Each key is put once and deleted at most once. So the count has
 * every record that was there throughout the call, and none that was absent throughout. At rest it is exact.
 */
export function sizes({ dice }) {
  const records = []
  const countings = []

  function put(caller) {
    const one = { key: `size/${records.length}`, value: 'ü'.repeat(dice.int(0, 200)), put: { input: { f: 'put' } } }
    records.push(one)
    return caller.attempt(Object.assign(one.put, { key: one.key }), (options) =>
      caller.db.put(one.key, one.value, options),
    )
  }

  function del(caller) {
    const [one] = dice.shuffle(records.filter(({ put, del }) => put.outcome === 'ok' && !del))
    if (!one) return undefined
    one.del = { key: one.key, input: { f: 'del' } }
    return caller.attempt(one.del, (options) => caller.db.del(one.key, options))
  }

  // Without a timeout it would wait for as long as the counting takes.
  const count = (caller) =>
    record(countings, caller, { key: 'sizes', input: { f: 'stats' } }, (options) =>
      caller.db.cluster.stats({ timeout: 10_000, ...options }),
    )

  async function finish(caller) {
    const { output } = await count(caller)
    const { db } = caller
    const stored = []
    for (const [key, value] of await db.iterator().all()) stored.push({ key, value, ...(await db.cluster.locate(key)) })
    for (const { id, role } of (await db.cluster.status()).members) {
      const held = stored.filter(({ replicas }) => replicas.some((replica) => replica.id === id))
      const expected = { id, ...sizeOf(role === 'witness' ? [] : held) }
      const told = output.members.find((member) => member.id === id)
      if (show(told) !== show(expected))
        throw new Violation(`stats() gives ${show(told)}, not ${show(expected)}`, 'sizes')
    }
  }

  function check() {
    for (const op of countings.filter(({ outcome }) => outcome === 'ok')) {
      const isDone = (write) => write?.outcome === 'ok' && write.end < op.start
      const mayBeDone = (write) => write !== undefined && write.outcome !== 'failed' && write.start < op.end
      const least = sizeOf(records.filter(({ put, del }) => isDone(put) && !mayBeDone(del)))
      const most = sizeOf(records.filter(({ put, del }) => mayBeDone(put) && !isDone(del)))
      if (['keys', 'bytes'].some((name) => !(least[name] <= op.output[name] && op.output[name] <= most[name])))
        throw new Violation(`It is not between ${show(least)} and ${show(most)}: ${describe(op)}`, 'sizes')
    }
  }

  return { step: (caller) => dice.pick([put, put, put, del, count, count])(caller), finish, check }
}

function sizeOf(records) {
  return { keys: records.length, bytes: records.reduce((sum, one) => sum + bytesOf(one), 0) }
}
