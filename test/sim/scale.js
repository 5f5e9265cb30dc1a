// `npm run scale -- SIZE…` simulates a ring of each size, and prints the table of docs/scaling.md.
import assert from 'node:assert/strict'
import { Cluster } from './cluster.js'
import { World } from './world.js'

const IDLE_MS = 500
const WRITES_PER_MEMBER = 10
const HEADINGS = [
  'Members',
  'Founded in',
  'An idle member sends',
  'Slowest write after a kill',
  'Processor time of the run',
  'Memory of the run',
]

async function measure(cluster, size) {
  const { world, network } = cluster
  await cluster.found(size)
  await cluster.healthy()
  const foundedMs = world.now

  // The reports of the founding are still being confirmed.
  await cluster.sleep(IDLE_MS)
  const { sent } = network.wireOf('n1')
  const sentBefore = sent.bytes
  await cluster.sleep(IDLE_MS)
  const idleBytesPerMs = (sent.bytes - sentBefore) / IDLE_MS

  const keysOf = (name) => Array.from({ length: size * WRITES_PER_MEMBER }, (_, i) => `${name}/${i}`)
  const putAll = (keys) => Promise.all(keys.map((key) => cluster.node('n1').put(key, key)))
  const [before, after] = [keysOf('before'), keysOf('after')]
  await putAll(before)
  cluster.crash(await anotherServer(cluster.node('n1'), after))
  const killedAt = world.now
  await putAll(after)
  const pauseMs = world.now - killedAt

  const keys = [...before, ...after]
  assert.deepEqual(await Promise.all(keys.map((key) => cluster.node('n1').get(key))), keys)
  return [`${(foundedMs / 1000).toFixed(1)} s`, `${Math.round(idleBytesPerMs)} kB/s`, `${Math.round(pauseMs)} ms`]
}

/** A member that serves one of the keys, and is not the caller. */
async function anotherServer(db, keys) {
  const locations = await Promise.all(keys.map((key) => db.cluster.locate(key)))
  return locations.find(({ serving }) => serving !== 'n1').serving
}

const sizes = process.argv.slice(2).map(Number)
if (sizes.length === 0 || !sizes.every((size) => Number.isInteger(size) && size >= 3 && size <= 512)) {
  console.error('Usage: npm run scale -- SIZE…, with sizes from 3 to 512 in rising order')
  process.exit(2)
}

const printRow = (cells) => console.log(`| ${cells.join(' | ')} |`)
printRow(HEADINGS)
printRow(HEADINGS.map(() => '---'))
for (const size of sizes) {
  const started = process.cpuUsage()
  const world = new World(1, { maxEvents: Infinity })
  const cluster = new Cluster(world, { options: { parts: Math.max(48, 2 * size) } })
  const figures = await world.run(() => measure(cluster, size))
  const { user, system } = process.cpuUsage(started)
  const peakMiB = process.resourceUsage().maxRSS / 1024
  printRow([size, ...figures, `${Math.round((user + system) / 1e6)} s`, `${Math.round(peakMiB)} MiB`])
}
