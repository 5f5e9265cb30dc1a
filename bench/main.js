// `npm run bench -- --help`. Tables go to stdout as Markdown, and progress to stderr.
import { mkdirSync, mkdtempSync, statfsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseOptions } from './options.js'
import { environment, readRows, saveRow } from './report/results.js'
import { rowTable, targetTable } from './report/tables.js'
import { FAILOVER_ROWS } from './rows/failover.js'
import { FOOTPRINT_ROWS } from './rows/footprint.js'
import { SIZE_ROWS } from './rows/size.js'
import { THROUGHPUT_ROWS } from './rows/throughput.js'
import { Trial } from './rows/trial.js'
import { findPeers } from './systems/peers.js'
import { RunningSystems } from './systems/running.js'

const ROWS = { ...THROUGHPUT_ROWS, ...FAILOVER_ROWS, ...FOOTPRINT_ROWS, ...SIZE_ROWS }
const TMPFS = 0x01021994

const { rows, systems, seconds, repeats, scale, profile, out } = parseOptions(Object.keys(ROWS))
const takesPart = (name, system) => (ROWS[name].subjects ?? ['member']).includes(system)
const { usable, versions } = findPeers(systems.filter((system) => rows.some((name) => takesPart(name, system))))
const setting = environment(versions)
const folder = out ?? mkdtempSync(join(tmpdir(), 'ring-level-results-'))
if (profile) mkdirSync(profile, { recursive: true })
if (statfsSync(tmpdir()).type === TMPFS) console.error(`${tmpdir()} is in memory, where a sync is free. Set TMPDIR.`)

const runningSystems = new RunningSystems()
const elapsed = () => `${Math.round(performance.now() / 1000)} s`
for (const name of rows.filter((name) => usable.some((system) => takesPart(name, system)))) {
  const { title, run, shared } = ROWS[name]
  console.error(`[${elapsed()}] ${name}`)
  if (!shared) await runningSystems.stop()
  const trial = new Trial(name, { systems: usable, seconds, repeats, scale, profile }, runningSystems)
  let failure
  try {
    await run(trial)
  } catch (error) {
    failure = error.message
    process.exitCode = 1
    await runningSystems.stop()
  }
  const settings = { seconds, repeats, scale, profiled: Boolean(profile) }
  const row = {
    title,
    date: new Date().toISOString(),
    ...setting,
    settings,
    subjects: trial.samples.summary(),
    failure,
  }
  saveRow(folder, name, row)
  console.log(rowTable(row, { cpu: Boolean(profile) }))
}
await runningSystems.stop()

console.log(targetTable(readRows(folder)))
console.error(`[${elapsed()}] Results and charts are in ${folder}`)
