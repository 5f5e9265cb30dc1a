// The child process of the soak: one member or client, its share of the load, and its gauges.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { crc32 } from 'node:zlib'
import { RingClient, RingLevel } from 'ring-level'
import { directory, serve, tell } from '../../docs/examples/demo/child.js'
import { dialThrough } from '../processes/dial-through.js'
import { Messaging } from './messaging.js'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

const BYTES = { valueEncoding: 'buffer' }
const rangeOf = (prefix) => ({ gte: `${prefix}/`, lt: `${prefix}0` })

let db
let messaging
let watched = new Map()

/** If it fails, the unhandled rejection ends the process, and the parent sees that. */
async function watch() {
  for (;;) {
    watched = new Map()
    try {
      for await (const { type, key, value, version } of db.watch({ ...rangeOf('bank'), initial: true })) {
        if (type === 'synced') continue
        assert.ok(version > (watched.get(key)?.version ?? 0), `the watcher saw ${key} go back or repeat`)
        watched.set(key, { value, version })
      }
      return
    } catch (error) {
      if (db.status !== 'open') return
      if (error.code !== 'RING_TIMEOUT' && error.code !== 'RING_CURSOR_EXPIRED') throw error
    }
  }
}

function numberIn(blob) {
  if (blob === undefined) return 0
  assert.equal(blob.readUInt32LE(0), crc32(blob.subarray(4)), 'a value was altered')
  return blob.readUInt32LE(4)
}

function diskBytes(folder) {
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0
  return readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + sizeOf(name), 0)
}

serve({
  async open({ seeds, proxies, ...rest }) {
    dialThrough(proxies)
    const options = { ...rest, valueEncoding: 'json' }
    db = seeds ? new RingClient(seeds, options) : new RingLevel(directory, options)
    db.cluster.on('alarm', (alarm) => tell('alarm', alarm))
    await db.open()
    watch()
    messaging = new Messaging(db)
  },
  close: () => db.close(),
  settled: (options) => db.cluster.settled(options),
  leave: (options) => db.cluster.leave(options),
  healthy: async () => (await db.cluster.status()).healthy,

  putBlob(key, number, bytes) {
    const blob = randomBytes(bytes)
    blob.writeUInt32LE(number, 4)
    blob.writeUInt32LE(crc32(blob.subarray(4)), 0)
    return db.put(key, blob, BYTES)
  },
  getBlob: async (key) => numberIn(await db.get(key, BYTES)),
  put: (key, value, options) => db.put(key, value, options),
  batch: (keys, value) => db.batch(keys.map((key) => ({ type: 'put', key, value }))),
  scan: (prefix, options) => db.iterator({ ...rangeOf(prefix), ...options }).all(),
  watched: () => Object.fromEntries([...watched].map(([key, { value }]) => [key, value])),

  enqueue: (number, delay) => messaging.enqueue(number, delay),
  jobs: () => messaging.jobs(),
  publish: (number) => messaging.publish(number),
  lastOffset: () => messaging.lastOffset,

  /** A watcher that lives for one event. */
  async watchOnce(key) {
    for await (const event of db.watch({ gte: key, lte: key })) {
      if (event.type === 'synced') await db.put(key, 'x', { ttl: 1000 })
      else return assert.deepEqual([event.type, event.key], ['put', key])
    }
  },

  transfer: (from, to) =>
    db.transaction(async (tx) => {
      const [source, target] = await Promise.all([tx.get(from), tx.get(to)])
      tx.put(from, source - 1)
      tx.put(to, target + 1)
    }),

  async underLock(name) {
    const lock = await db.lock(name, { ttl: 3000, wait: false })
    if (!lock) return
    try {
      const later = (token = 0) => {
        assert.ok(token !== lock.token, `the token of ${name} was issued twice`)
        return Math.max(token, lock.token)
      }
      assert.equal(await db.update(`token/${name}`, later, { ifLock: lock }), lock.token, 'an older token wrote last')
    } finally {
      await lock.release()
    }
  },

  gauges() {
    // Buffers that one collection finds dead are freed by the next.
    collect()
    collect()
    const { rss, heapUsed, external } = process.memoryUsage()
    const { user, system } = process.cpuUsage()
    const cpu = (user + system) / 1e6 / process.uptime()
    return { rss, heap: heapUsed + external, files: readdirSync('/dev/fd').length, disk: diskBytes(directory), cpu }
  },
})
