// What the clients do besides the workloads of chaos, in the same form.
import assert from 'node:assert/strict'
import { until } from '../../docs/examples/demo/fleet.js'
import { record } from '../chaos/history.js'
import { rangeOf, requireLinearizable } from '../chaos/workloads.js'
import { fence } from '../check/models.js'

/** So long that no lock lapses, however busy the machine. */
const LOCK_TTL_MS = 120_000

/** Only for processes that stay up, since the lock of one that is killed would hold up the rest. */
export function locks(prefix) {
  const key = `${prefix}/lock`
  const history = []
  return {
    history,
    async step(node) {
      const taking = { key, input: { f: 'lock' } }
      await record(history, node, taking, () => node.call('lock', key, { ttl: LOCK_TTL_MS }))
      const token = taking.output
      await record(history, node, { key, input: { f: 'write', token } }, () =>
        node.call('putLocked', token, key, token),
      )
      await node.call('unlock', token)
    },
    check: () => requireLinearizable(fence, history),
  }
}

/** Batches of new keys. The store keeps all that were acknowledged, and each watcher sees what it keeps, once. */
export function watchedBatches(prefix) {
  const history = []
  const watchers = new Map()

  function step(node) {
    const value = history.length
    const writes = ['a', 'b'].map((name) => ({ type: 'put', key: `${prefix}/${value}${name}`, value }))
    return record(history, node, { input: { f: 'batch', writes } }, () => node.call('batch', writes))
  }

  /** Resolves once the watch has begun. It ends with its process, and any other end fails the node's call. */
  async function watchOn(node, child) {
    const events = []
    watchers.set(node.id, events)
    child.on('watched', (event) => events.push(event))
    node.call('watch', { ...rangeOf(prefix), initial: true }).catch(() => {})
    await until(`${node.id} watches`, () => events.some(({ type }) => type === 'synced'))
  }

  async function read(node) {
    const stored = new Map(await node.call('scan', rangeOf(prefix)))
    for (const { input, outcome } of history) {
      const kept = input.writes.filter(({ key, value }) => stored.get(key) === value).length
      assert.ok(kept === 2 || (kept === 0 && outcome !== 'ok'), `${node.id} has ${kept} of ${JSON.stringify(input)}`)
    }
    for (const [id, events] of watchers) {
      const changes = () => events.filter(({ type }) => type !== 'synced').map(({ key, value }) => [key, value])
      await until(`the watcher on ${id} has caught up`, () => changes().length >= stored.size)
      assert.deepEqual(changes().sort(), [...stored].sort(), `The watcher on ${id} saw each write once`)
    }
  }

  return { history, step, watchOn, read }
}
