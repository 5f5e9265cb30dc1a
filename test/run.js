// `npm test [-- FILTER…]`: installs and builds if need be, then runs the test files whose path contains a filter.
import { execSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { constants, setPriority } from 'node:os'
import { join, sep } from 'node:path'
import { pathToFileURL } from 'node:url'
import { HEAP_FLAGS } from './sim/heap-flags.js'
import { NEWEST_NODE } from './sim/newest-node.js'
import { TYPESCRIPT_FLAGS } from './typescript/flags.js'

/** The tests in these folders only compute, so they get the processor time that the others leave. The longest are first. */
const COMPUTING = ['sim', 'scenarios', 'model', 'arbitration', 'check', 'placement', 'replication', 'quorum', 'state']
/** These keep clusters of processes under load, and no two of them run at once. */
const CLUSTERS = ['chaos', 'examples', 'processes', 'upgrade']
/** This takes long, so it starts first. It is also the only test that asks a registry. */
const PACKAGE = join('test', 'release', 'package.test.js')
const PORTS = { first: 10_000, perLane: 4400 }
const OUTCOMES = ['tests', 'pass', 'fail', 'cancelled', 'skipped']

const folderOf = (path) => path.split(sep)[1]
const results = []

function environmentOf(name, lane) {
  // A port that one test has found free must stay so until that test listens on it.
  const first = PORTS.first + lane * PORTS.perLane
  const env = { ...process.env, FLEET_PORTS: `${first}-${first + PORTS.perLane}` }
  // Reading these certificates takes Node longer than all the rest of its start.
  if (name !== PACKAGE) delete env.NODE_EXTRA_CA_CERTS
  return env
}

/** Runs the files in one process, and prints their report when it has ended. */
async function run({ name, files, computing }, lane) {
  console.log(`Started ${name}`)
  const began = performance.now()
  const imports = files.slice(0, -1).flatMap((file) => ['--import', pathToFileURL(file).href])
  const flags = [...TYPESCRIPT_FLAGS, ...(computing ? HEAP_FLAGS : []), '--test-reporter=spec']
  const node = name === join('test', 'scenarios') ? NEWEST_NODE : process.execPath
  const options = { env: environmentOf(name, lane), stdio: ['ignore', 'pipe', 'pipe'] }
  const child = spawn(node, [...flags, ...imports, files.at(-1)], options)
  if (computing) setPriority(child.pid, constants.priority.PRIORITY_BELOW_NORMAL)
  let report = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      report += text
    })
  }
  const [status, signal] = await once(child, 'close')
  const seconds = Math.round((performance.now() - began) / 1000)
  results.push({ name, report, seconds, passed: status === 0 })
  const tests = report.replace(/^ℹ (tests|suites|pass|fail|cancelled|skipped|todo|duration_ms) [\d.]+\n/gm, '')
  console.log(`${tests}${status === 0 ? 'Passed' : `FAILED (${signal ?? status})`} ${name} in ${seconds} s\n`)
}

async function drain(queues, lane) {
  for (const queue of queues) while (queue.length > 0) await run(queue.shift(), lane)
}

function summarize() {
  const count =
    (outcome) =>
    (sum, { report }) =>
      sum + Number(new RegExp(`^ℹ ${outcome} (\\d+)$`, 'm').exec(report)?.[1] ?? 0)
  const slowest = results.toSorted((a, b) => b.seconds - a.seconds).slice(0, 20)
  console.log(`The slowest:\n${slowest.map(({ name, seconds }) => `${`${seconds}`.padStart(5)} s ${name}`).join('\n')}`)
  for (const outcome of OUTCOMES) console.log(`ℹ ${outcome} ${results.reduce(count(outcome), 0)}`)
  for (const { name } of results.filter(({ passed }) => !passed)) {
    console.log(`FAILED ${name}`)
    process.exitCode = 1
  }
}

execSync(existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci', { stdio: 'inherit' })
const { joinDist } = await import('./typescript/join-dist.js')
await joinDist()

const filters = process.argv.slice(2)
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((path) => path.endsWith('.test.js') && (filters.length === 0 || filters.some((word) => path.includes(word))))
  .sort()
if (files.length === 0) throw new Error(`No test file matches ${filters.join(', ')}`)

// A folder that only computes shares one process, which loads and optimizes the code once.
const computing = COMPUTING.map((folder) => ({
  name: join('test', folder),
  files: files.filter((path) => folderOf(path) === folder),
  computing: true,
})).filter((job) => job.files.length > 0)
const single = files.filter((path) => !COMPUTING.includes(folderOf(path))).map((name) => ({ name, files: [name] }))
const clusters = single.filter(({ name }) => CLUSTERS.includes(folderOf(name)))
const others = single.filter((job) => !clusters.includes(job))
others.sort((a, b) => (b.name === PACKAGE) - (a.name === PACKAGE))

// Most tests wait more than they compute, so three at a time leave gaps, which two that only compute fill.
const lanes = [[clusters, others, computing], [others, computing], [others, computing], [computing], [computing]]
await Promise.all(lanes.map(drain))
summarize()
