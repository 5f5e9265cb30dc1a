import { setTimeout as sleep } from 'node:timers/promises'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { createCluster } from '../../lib/testing/index.ts'
import { newDirectory } from './directories.js'

export { newDirectory }

/** A lone store that closes when test `t` ends. */
export function loneStore(t, options) {
  const db = new RingLevel(newDirectory(), options)
  t.after(() => db.close())
  return db
}

export function clientOf(cluster, options, name = 'client') {
  return new RingClient(cluster.ids, { transport: cluster.network.transport(name), ...options })
}

/** The three kinds of handle. `other` is a second one on the same data, where there can be one. */
export const KINDS = {
  async 'a lone store'() {
    const db = new RingLevel(newDirectory())
    return { db, other: db, close: () => db.close() }
  },
  async 'a member of three'() {
    const cluster = await createCluster({ parts: 12 })
    return { db: cluster.node('n1'), other: cluster.node('n2'), close: () => cluster.close() }
  },
  async 'a client'() {
    const cluster = await createCluster({ parts: 12 })
    const db = clientOf(cluster)
    return { db, other: cluster.node('n2'), close: () => db.close().finally(() => cluster.close()) }
  },
}

export async function until(condition, what = String(condition)) {
  const deadline = performance.now() + 15_000
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still waiting for ${what}`)
    await sleep(5)
  }
}

export const puts = (entries) => entries.map(([key, value]) => ({ type: 'put', key, value }))

export const numbered = (count, value = String) =>
  Array.from({ length: count }, (_, index) => [`k${String(index).padStart(6, '0')}`, value(index)])

export async function take(watcher, count) {
  const events = []
  while (events.length < count) events.push((await watcher.next()).value)
  return events
}

/** A watch event without its version and cursor. */
export const brief = ({ type, key, value }) => [type, key, value].filter((field) => field !== undefined).join(' ')

export const never = () => new Promise(() => {})
