import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { Worker } from '../systems/processes.js'
import { KEYS } from './throughput.js'
import { worst } from './trial.js'

/** V8 goes on compiling for some seconds after a start, and only then gives back the memory that the start took. */
const SETTLE_MS = 25_000
/** Seldom, or the meter would be what wakes the app's thread. */
const IDLE_SAMPLE_MS = 1000
const LOOP = { loop: true }
/** Offered each second on top of twice the full rate, so that a handle's 100,000 places fill at any speed. */
const SURPLUS = 50_000
/** Overload lasts as long as this many runs, to take in many collections, compactions and rewrites of the log. */
const OVERLOAD_RUNS = 60

/** Of an empty cluster's worst member. The benchmark's own code counts against it, and the control has only that. */
async function idle(trial) {
  const bare = execFileSync(process.execPath, ['-p', 'String(process.memoryUsage.rss())']) / 2 ** 20
  const ring = await trial.runningSystems.use('ring')
  const control = new Worker('control', 'worker/empty-driver.js')
  const systems = Object.entries({ control: { processes: [control] }, member: ring })
  async function measure([subject, system]) {
    const wait = () => sleep(trial.settings.seconds * 3000)
    const { meters } = await trial.metered(subject, system, wait, { sampleMs: IDLE_SAMPLE_MS })
    const rss = worst(meters, 'rss')
    trial.samples.add(subject, { cpuPercent: worst(meters, 'cpuPercent'), rss, rssOverBare: rss - bare })
  }
  try {
    await control.opened
    await sleep(SETTLE_MS * Math.min(1, trial.settings.seconds))
    for (let repeat = 0; repeat < trial.settings.repeats; repeat++) await Promise.all(systems.map(measure))
  } finally {
    await control.end()
  }
}

async function loadedRing(trial) {
  const ring = await trial.runningSystems.use('ring')
  const keys = trial.scaled(KEYS)
  await ring.loader.call('fill', { keys })
  await trial.warmUp('full load', ring.loader, 'put', { keys })
  return ring
}

/** The control is a process with no store beside the same load. Its delay is the wait for a processor alone. */
async function halfLoad(trial) {
  const ring = await loadedRing(trial)
  const control = new Worker('control', 'worker/empty-driver.js')
  try {
    await control.opened
    for (let repeat = 0; repeat < trial.settings.repeats; repeat++) {
      const full = await trial.measure('full load', ring, ring.loader)
      const run = () => trial.measure('half load', ring, ring.loader, { rate: full.figures.rate / 2 }, LOOP)
      const beside = await trial.metered('control', { processes: [control] }, async () => ({ of: await run() }), LOOP)
      trial.samples.add('half load', { loopP99: worst(beside.of.meters, 'loopP99') })
      trial.samples.add('control', { loopP99: worst(beside.meters, 'loopP99') })
    }
  } finally {
    await control.end()
  }
}

async function overload(trial) {
  const ring = await loadedRing(trial)
  const full = await trial.measure('full load', ring, ring.loader)
  const seconds = Math.max(6, OVERLOAD_RUNS * trial.settings.seconds)
  const run = () => ring.loader.call('run', { seconds, rate: 2 * full.figures.rate + SURPLUS })
  const { figures, errors, meters } = await trial.metered('overload', ring, run)
  const { RING_OVERLOADED: refused = 0, ...otherErrors } = errors

  // The queue fills in the first third. Memory is level if the last third needs no more than the second.
  const peak = ({ rssSamples }, thirds) =>
    Math.max(...rssSamples.filter(({ second }) => second <= (seconds * thirds) / 3).map(({ rss }) => rss))
  const rssGrowth = Math.max(...meters.map((meter) => peak(meter, 3) / peak(meter, 2)))
  const [rss, takeovers] = [worst(meters, 'rss'), worst(meters, 'takeovers')]
  trial.samples.add('overload', { ...figures, refused, rss, rssGrowth, takeovers }, otherErrors)
  await trial.measure('afterwards', ring, ring.loader)
}

export const FOOTPRINT_ROWS = {
  idle: { title: 'Idle member', run: idle },
  'half-load': { title: 'Puts at half of full load', run: halfLoad },
  overload: { title: 'Puts offered far beyond full load', run: overload },
}
