// Runs Level's own suite on the kind of handle that the argument names, and prints the number of assertions.
//
// The suite wants a thousand empty databases. Founding a cluster for each takes minutes, so members and clients
// take turns on a few standing clusters, emptied in between. With FRESH_CLUSTERS=1, each member founds its own.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import suite from 'abstract-level/test/index.js'
import tape from 'tape'
import { kHandle } from '../../lib/api/level.ts'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { createCluster, MemoryNetwork } from '../../lib/testing/index.ts'
import { newDirectory } from './support.js'

const IDS = ['n1', 'n2', 'n3']
const parts = 3

/** `create(options, testName)` returns `{ db, dispose }`. */
async function runSuite(create) {
  const harness = tape.createHarness()
  const live = new Set()
  const failures = []
  let assertions = 0
  let current

  async function sweep(all) {
    for (const entry of live) {
      // The second half of the suite runs on sublevels, and closes those but not their roots.
      if (!all && entry.db.status !== 'closed' && entry.sublevel?.status !== 'closed') continue
      live.delete(entry)
      await entry.db.close()
      await entry.dispose?.()
    }
  }

  suite({
    test: (name, run) =>
      harness(name, (subtest) => {
        current = name
        subtest.teardown(() => sweep(false))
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
  if (cluster)
    return cluster
      .node('n2')
      .clear()
      .then(() => cluster)
  const founded = await createCluster({ parts })
  clusters.push(founded)
  return founded
}

function lease() {
  let taking
  return {
    cluster: () => {
      taking ??= takeCluster()
      return taking
    },
    dispose: async () => taking && idle.push(await taking),
  }
}

function foundingMember(options) {
  const network = new MemoryNetwork()
  const members = IDS.map((id) => ({ id, address: id }))
  const open = (id, own) =>
    new RingLevel(newDirectory(), { id, members, parts, transport: network.transport(id), ...own })
  const peers = [open('n2'), open('n3')]
  return { db: open('n1', options), dispose: () => Promise.all(peers.map((peer) => peer.close())) }
}

/** A handle of its own on the running node of a standing member. */
function standingMember(options, { cluster, dispose }) {
  const db = new RingLevel(newDirectory(), options)
  db._connect = async () => ({ data: (await cluster()).node('n1')[kHandle].data, close: async () => {} })
  return { db, dispose }
}

const KINDS = {
  'a lone store'(options) {
    const db = new RingLevel(newDirectory(), { parts: 2, ...options })
    return { db, dispose: () => rmSync(db.location, { recursive: true, force: true }) }
  },
  'a member of three'(options, name) {
    return process.env.FRESH_CLUSTERS || /createIfMissing|errorIfExists/.test(name)
      ? foundingMember(options)
      : standingMember(options, lease())
  },
  'a client'(options) {
    const { cluster, dispose } = lease()
    const connect = async (address, signal) => (await cluster()).network.transport('client').connect(address, signal)
    const transport = { ...new MemoryNetwork().transport('client'), connect }
    return { db: new RingClient(IDS, { transport, ...options }), dispose }
  },
}

await runSuite(KINDS[process.argv[2]])
await Promise.all(clusters.map((cluster) => cluster.close()))
