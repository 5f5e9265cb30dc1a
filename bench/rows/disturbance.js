// The steps of rows that measure a control, then disturb the cluster and measure again.
import { Ring } from '../systems/ring.js'
import { underWatchdog } from '../systems/watchdog.js'
import { worst } from './trial.js'

export const KEYS = 10_000
/** For a rate: callers on each member, as an app under ordinary load has. */
export const FEW_CALLERS = { callers: 8 }
/** For a percentile. Callers that wait for each other would make few calls during a stall, and so hide it. */
export const STEADY_RATE = { rate: 500 }
/** Of a rate that was meant. A run that falls further short has not tested its target. */
export const LEAST_SHARE = 0.9

/** Runs `work` on a cluster of its own, since a disturbance may leave harm behind. */
export async function withRing(trial, work, Kind = Ring) {
  const ring = new Kind(trial.settings)
  try {
    await ring.start()
    return await underWatchdog(ring, () => work(ring), { seconds: 60 + 30 * trial.settings.seconds })
  } finally {
    await ring.stop()
  }
}

export async function repeatedly(trial, work, Kind) {
  for (let repeat = 0; repeat < trial.settings.repeats; repeat++) await withRing(trial, work, Kind)
}

/** Loads the keys, and warms up each workload on each of `members`. */
export async function warmUp(trial, ring, members, workloads) {
  await ring.loader.call('fill', { keys: KEYS })
  const warm = (member, seed) => workloads.map((name) => trial.warmUp('control', member, name, { keys: KEYS, seed }))
  await Promise.all(members.flatMap(warm))
}

/** Has each of `members` run a prepared workload, for `runs` times the length of a run. */
export function runOn(trial, members, workload, runs, load) {
  const seconds = runs * trial.settings.seconds
  return Promise.all(members.map((member) => member.call('run', { workload, seconds, ...load }))).then(combine)
}

/** Runs that went on side by side, as one: their rates add up, and their latencies are those of the worst. */
export function combine(results) {
  const seconds = Math.max(...results.map((result) => result.seconds))
  const sum = (amount) => results.reduce((total, result) => total + amount(result), 0)
  const perSecond = (name) => sum((result) => result.figures[name] * result.seconds) / seconds
  const all = results.map((result) => result.figures)
  const figures = { rate: perSecond('rate'), offered: perSecond('offered') }
  for (const name of ['p50', 'p99', 'longest']) figures[name] = worst(all, name)
  const errors = {}
  for (const [code, count] of results.flatMap((result) => Object.entries(result.errors))) {
    errors[code] = (errors[code] ?? 0) + count
  }
  if (results.some((result) => result.operations === 0)) errors.NO_SUCCESS ??= 1
  return { seconds, operations: sum((result) => result.operations), figures, errors }
}

/** Records what `work` resolves to, with the takeovers meanwhile. In a control they are errors. */
export async function record(trial, subject, ring, work) {
  const result = await trial.metered(subject, ring, work)
  const takeovers = worst(result.meters, 'takeovers')
  trial.samples.add(subject, { ...result.figures, takeovers }, result.errors)
  if (subject.startsWith('control')) trial.samples.add(subject, {}, { takeover: takeovers })
  return result
}
