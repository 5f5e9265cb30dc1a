// `node level-suite.js KIND THREAD`: runs Level's own suite on the built package, and prints the number of assertions.
//
// The suite wants a thousand empty databases. Founding a cluster or starting a worker for each takes minutes, so those
// take turns on a few standing ones, emptied in between. With FRESH_CLUSTERS=1, each member and lone store has its own.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import suite from 'abstract-level/test/index.js'
import tape from 'tape'
import { kHandle } from '../../dist/api/level.js'
import { RingClient, RingLevel } from '../../dist/index.js'
import { createCluster, MemoryNetwork } from '../../dist/testing/index.js'
import { freeAddress } from '../../docs/examples/demo/fleet.js'
import { newDirectory } from './directories.js'

const IDS = ['n1', 'n2', 'n3']
const parts = 3
const STANDING_CLUSTERS = 5
const [kind, thread] = process.argv.slice(2)
const isLone = kind === 'a lone store'

/** `create(options, testName)` returns `{ db }`, with a `lease` or a `dispose`. */
async function runSuite(create) {
  const harness = tape.createHarness()
  const live = new Set()
  const failures = []
  let assertions = 0
  let current
  let begun = 0

  async function sweep(all) {
    for (const entry of live) {
      // The second half of the suite runs on sublevels, and closes those but not their roots.
      const isClosed = entry.db.status === 'closed' || entry.sublevel?.status === 'closed'
      const isAbandoned = begun >= entry.abandonedAt
      if (isAbandoned) await entry.lease?.end()
      if (!all && !isClosed && !(isAbandoned && entry.hasWorker)) continue
      live.delete(entry)
      if (!entry.isLocked) await entry.db.close()
      await entry.lease?.end()
      await entry.dispose?.()
    }
  }

  suite({
    test: (name, run) =>
      harness(name, (subtest) => {
        current = name
        begun++
        // Tape never ends a test whose teardown rejects.
        subtest.teardown(() => sweep(false).catch((error) => void failures.push({ test: name, error })))
        subtest.same = withoutStacks(subtest.same)
        return run(subtest)
      }),
    factory(options) {
      const entry = create(options, current)
      const { sublevel } = entry.db
      entry.db.sublevel = (...input) => {
        const made = sublevel.apply(entry.db, input)
        if (input[0] === 'test') entry.sublevel ??= made
        return made
      }
      // Some tests never close theirs, and each would keep a cluster or a worker running. Only a setup's serves later tests.
      entry.abandonedAt = /setup$/.test(current) ? Infinity : begun + 2
      // One test leaves its database unable to close, on purpose.
      entry.isLocked = /lock the db$/.test(current)
      live.add(entry)
      return entry.db
    },
  })

  const results = harness.createStream({ objectMode: true }).on('data', ({ type, ok, name, actual, expected }) => {
    if (type !== 'assert') return
    assertions++
    if (!ok) failures.push({ test: current, name, actual, expected })
  })
  await once(results, 'end')
  await sweep(true)
  assert.deepEqual(failures, [])
  assert.ok(assertions > 4000)
  console.log(`${assertions} assertions`)
}

/** Tape tells a value's type by throwing and catching a dozen errors, whose stacks take most of a comparison's time. */
function withoutStacks(compare) {
  return (...input) => {
    const limit = Error.stackTraceLimit
    Error.stackTraceLimit = 0
    try {
      compare(...input)
    } finally {
      Error.stackTraceLimit = limit
    }
  }
}

const clusters = []
const idle = []

async function takeCluster() {
  const cluster = idle.pop()
  if (!cluster) return foundCluster()
  await cluster.node('n2').clear()
  return cluster
}

async function foundCluster() {
  const found = isLone ? loneStore : thread === 'worker' ? clusterOverTcp : () => createCluster({ parts })
  const founded = await found()
  clusters.push(founded)
  return founded
}

async function loneStore() {
  const db = new RingLevel(newDirectory(), { parts: 2, thread })
  await db.open()
  return { node: () => db, close: () => db.close() }
}

function newLease() {
  let taking
  let ending
  // A few tests want ten at once, and a cluster costs processor time for as long as it stands.
  const giveBack = (cluster) => (idle.length < STANDING_CLUSTERS ? idle.push(cluster) : cluster.close())
  return {
    cluster() {
      taking ??= takeCluster()
      return taking
    },
    end() {
      ending ??= taking?.then(giveBack)
      return ending
    },
  }
}

/** A constructor cannot wait for its addresses, so they are found beforehand. */
const spareAddresses = thread === 'worker' && !isLone ? await Promise.all(Array.from({ length: 150 }, freeAddress)) : []

/** Only n1 has `options`, and runs in `thread`. A worker has no transport but TCP. */
function founders(options) {
  const network = new MemoryNetwork()
  const addresses = thread === 'worker' ? spareAddresses.splice(0, IDS.length) : IDS
  const members = IDS.map((id, at) => ({ id, address: addresses[at] }))
  const reach = (id) => (thread === 'worker' ? {} : { transport: network.transport(id) })
  const open = (id, own) => new RingLevel(newDirectory(), { id, members, parts, ...reach(id), ...own })
  const dbs = IDS.map((id) => open(id, id === 'n1' ? { ...options, thread } : { thread: 'inline' }))
  async function close() {
    await Promise.all(dbs.map((db) => db.close()))
  }
  return { dbs, close }
}

async function clusterOverTcp() {
  const { dbs, close } = founders()
  await Promise.all(dbs.map((db) => db.ready({ timeout: 60_000 })))
  return { node: (id) => dbs[IDS.indexOf(id)], close }
}

function foundingMember(options) {
  const { dbs, close } = founders(options)
  return { db: dbs[0], dispose: close }
}

/** A handle of its own on the running node of a standing member. */
function standingMember(options) {
  const lease = newLease()
  const db = new RingLevel(newDirectory(), options)
  db._connect = async () => ({ data: (await lease.cluster()).node('n1')[kHandle].data, close: async () => {} })
  return { db, lease }
}

const needsItsOwn = (testName) => process.env.FRESH_CLUSTERS || /createIfMissing|errorIfExists/.test(testName)

const KINDS = {
  'a lone store'(options, name) {
    const hasWorker = thread === 'worker'
    if (hasWorker && !needsItsOwn(name)) return standingMember(options)
    const db = new RingLevel(newDirectory(), { parts: 2, thread, ...options })
    return { db, hasWorker, dispose: () => rmSync(db.location, { recursive: true, force: true }) }
  },
  'a member of three'(options, name) {
    return needsItsOwn(name) ? foundingMember(options) : standingMember(options)
  },
  'a client'(options) {
    assert.equal(thread, 'inline', 'This client has a custom transport')
    const lease = newLease()
    const connect = async (address, signal) =>
      (await lease.cluster()).network.transport('client').connect(address, signal)
    const transport = { ...new MemoryNetwork().transport('client'), connect }
    return { db: new RingClient(IDS, { transport, ...options }), lease }
  },
}

if (!isLone) idle.push(...(await Promise.all(Array.from({ length: STANDING_CLUSTERS }, foundCluster))))
await runSuite(KINDS[kind])
await Promise.all(clusters.map((cluster) => cluster.close()))
