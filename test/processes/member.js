// The child process of the real-process tests and of chaos: one member or client, and what its callers do.
import dns from 'node:dns'
import { setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { directory, serve, tell } from '../../docs/examples/demo/child.js'
import { dialThrough } from './dial-through.js'
import { messagingCalls } from './messaging.js'
import { workCalls } from './work.js'

// Most of these processes live for seconds, and would spend a fifth of their processor time on optimizing code that they
// then hardly run. With this only the hottest code is optimized. Later versions of Node have no such flag.
if (process.version.startsWith('v20.')) setFlagsFromString('--interrupt-budget=1500000')

let db
/** The locks that this process holds, by token. */
const locks = new Map()
/** The thread in which the node runs, if it has one. */
let worker
process.on('worker', (started) => {
  worker = started
})

/** The system's resolver can be pointed at another server only by root, and at no other port. */
function lookUpAt(server) {
  const resolver = new dns.Resolver({ timeout: 500, tries: 1 })
  resolver.setServers([server])
  const { lookup } = dns
  dns.lookup = (name, options, done) => {
    if (!name.endsWith('.test')) return lookup(name, options, done)
    resolver.resolve4(name, (error, found) =>
      done(
        error,
        found?.map((address) => ({ address, family: 4 })),
      ),
    )
  }
}

/** The calls on the data. `limit` holds their options. */
const operations = (limit = {}) => ({
  ...messagingCalls(() => db, limit),
  get: (key, options) => db.get(key, { ...limit, ...options }),
  getEntry: (key) => db.getEntry(key, limit),
  getMany: (keys) => db.getMany(keys, limit),
  scan: (options) => db.iterator({ ...limit, ...options }).all(),
  put: (key, value) => db.put(key, value, limit),
  del: (key) => db.del(key, limit),
  batch: (writes) => db.batch(writes, limit),
  add: (key, amount) => db.update(key, (count = 0) => count + amount, limit),

  /** Writes `value` only at `version`, and tells whether it did. */
  async swap(key, version, value) {
    try {
      await db.put(key, value, { ...limit, ifVersion: version })
      return true
    } catch (error) {
      if (error.code === 'RING_CONFLICT') return false
      throw error
    }
  },

  /** Makes the logs roll over, and a node that was away need a copy. */
  ballast: (key, bytes) => db.put(key, 'x'.repeat(bytes), limit),

  transfer: (from, to, most) =>
    db.transaction(async (tx) => {
      const [source, target] = await Promise.all([tx.get(from), tx.get(to)])
      const amount = Math.min(source, most)
      tx.put(from, source - amount)
      tx.put(to, target + amount)
    }, limit),

  /** Runs steps as test/check/serializable.js has them, and fills in the reads. */
  lists: (steps) =>
    db.transaction(async (tx) => {
      const done = []
      for (const step of steps) {
        const list = (await tx.get(step.key)) ?? []
        if ('append' in step) tx.put(step.key, [...list, step.append])
        done.push('append' in step ? step : { key: step.key, read: list })
      }
      return done
    }, limit),
})

serve({
  ...operations(),
  ...workCalls(() => db),
  within: (timeout, name, ...args) => operations({ timeout })[name](...args),

  /** `library` is where the store is imported from. */
  async open({ library = 'ring-level', seeds, proxies, nameServer, discovered, ...rest }) {
    const { RingClient, RingLevel } = await import(library)
    if (proxies) dialThrough(proxies)
    if (nameServer) lookUpAt(nameServer)
    const options = { ...rest, ...(discovered && { discover: () => discovered }), valueEncoding: 'json' }
    db = seeds ? new RingClient(seeds, options) : new RingLevel(directory, options)
    db.cluster.on('alarm', (alarm) => tell('alarm', alarm))
    await db.open()
  },
  close: () => db.close(),
  settled: (options) => db.cluster.settled(options),
  leave: (options) => db.cluster.leave(options),
  safeToStop: (id) => db.cluster.safeToStop(id),
  killWorker: () => worker.terminate(),
  ready: () => db.ready(),
  status: () => db.cluster.status(),
  locate: (key) => db.cluster.locate(key),

  /** Tells each event, and ends only if the watch does. */
  async watch(options) {
    for await (const { type, key, value } of db.watch(options)) tell('watched', { type, key, value })
  },

  async lock(name, options) {
    const lock = await db.lock(name, options)
    locks.set(lock.token, lock)
    return lock.token
  },
  putLocked: (token, key, value) => db.put(key, value, { ifLock: locks.get(token) }),
  async unlock(token) {
    await locks.get(token).release()
    locks.delete(token)
  },

  /** A transaction that conflicts until it has reserved `keys`, and then stays in its function. */
  hog(keys) {
    let runs = 0
    return db.transaction(async (tx) => {
      const values = await Promise.all(keys.map((key) => tx.get(key)))
      for (const key of keys) tx.put(key, 'never committed')
      if (++runs < 3) return db.put(keys[0], values[0])
      tell('hogging')
      await sleep(3_600_000)
    })
  },
})
