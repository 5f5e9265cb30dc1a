// Level's own suite wants a thousand empty databases. Founding a cluster for each takes minutes, so members and clients
// take turns on a few standing clusters, emptied in between. With FRESH_CLUSTERS=1, each member founds its own.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { test } from 'node:test'
import suite from 'abstract-level/test/index.js'
import tape from 'tape'
import { kHandle } from '../../lib/api/level.ts'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { createCluster, MemoryNetwork } from '../../lib/testing/index.ts'
import { newDirectory } from './support.js'

const IDS = ['n1', 'n2', 'n3']
const parts = 3

/** `create(options, testName)` returns `{ db, dispose }`. */
async function runSuite(t, create) {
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
  t.diagnostic(`${assertions} assertions`)
}

function clusterPool(t) {
  const all = []
  const idle = []
  t.after(() => Promise.all(all.map((cluster) => cluster.close())))
  async function take() {
    if (idle.length === 0) {
      const cluster = await createCluster({ parts })
      all.push(cluster)
      return cluster
    }
    const cluster = idle.pop()
    await cluster.node('n2').clear()
    return cluster
  }
  return function lease() {
    let taking
    return {
      cluster: () => {
        taking ??= take()
        return taking
      },
      dispose: async () => taking && idle.push(await taking),
    }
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

test("Level's suite passes on a lone store", (t) =>
  runSuite(t, (options) => {
    const db = new RingLevel(newDirectory(), { parts: 2, ...options })
    return { db, dispose: () => rmSync(db.location, { recursive: true, force: true }) }
  }))

test("Level's suite passes on a member of three", (t) => {
  const lease = clusterPool(t)
  return runSuite(t, (options, name) =>
    process.env.FRESH_CLUSTERS || /createIfMissing|errorIfExists/.test(name)
      ? foundingMember(options)
      : standingMember(options, lease()),
  )
})

test("Level's suite passes on a client", (t) => {
  const lease = clusterPool(t)
  return runSuite(t, (options) => {
    const { cluster, dispose } = lease()
    const connect = async (address, signal) => (await cluster()).network.transport('client').connect(address, signal)
    const transport = { ...new MemoryNetwork().transport('client'), connect }
    return { db: new RingClient(IDS, { transport, ...options }), dispose }
  })
})
