// More calls than the store can serve at once.
import { combine, LEAST_SHARE, record, repeatedly, runOn, warmUp } from './disturbance.js'
import { CALLERS, SERIAL_WARM_UP_SECONDS, worst } from './trial.js'

const CONTENDERS = 600
/** Runs of a second then outlast a call's timeout, as they must for a starved call to reach it. */
const CONTENDED_RUNS = 11

async function contention(trial, ring) {
  const members = ring.servers
  let counted = 0
  async function increments(runs, callers) {
    const result = await runOn(trial, members, 'addInTransaction', runs, { callers: callers / members.length })
    const before = counted
    counted = Number(await ring.loader.store('get', 'counter'))
    const unknown = result.errors.RING_OUTCOME_UNKNOWN ?? 0
    const surplus = counted - before - result.operations
    if (!(surplus >= 0 && surplus <= unknown)) result.errors.WRONG_COUNT = 1
    return { ...result, figures: { ...result.figures, timeouts: (result.errors.RING_TIMEOUT ?? 0) + unknown } }
  }
  await ring.loader.store('put', 'counter', '0')
  await Promise.all(members.map((member) => member.call('prepare', 'addInTransaction')))
  const warmUpRuns = SERIAL_WARM_UP_SECONDS * Math.min(1, 1 / trial.settings.seconds)
  trial.samples.add('control', {}, (await increments(warmUpRuns, 3)).errors)
  await record(trial, 'control', ring, () => increments(2, 3))
  await record(trial, 'disturbed', ring, () => increments(CONTENDED_RUNS, CONTENDERS))
}

/** Full load is what the usual callers get, shared among `workloads`. Then each is offered at twice that rate. */
function twiceFullLoad(title, workloads) {
  async function once(trial, ring) {
    const member = ring.loader
    async function offer(subject, runs, loadOf) {
      const each = await Promise.all(workloads.map((name, at) => runOn(trial, [member], name, runs, loadOf(at))))
      if (each.length > 1)
        for (const [at, name] of workloads.entries()) trial.samples.add(`${subject}, ${name}`, each[at].figures)
      return { ...combine(each), rates: each.map(({ figures }) => figures.rate) }
    }
    await warmUp(trial, ring, [member], workloads)
    const callers = CALLERS / workloads.length
    const full = await record(trial, 'control', ring, () => offer('control', 2, () => ({ callers })))
    const { meters } = await record(trial, 'disturbed', ring, async () => {
      const { figures, errors } = await offer('disturbed', 6, (at) => ({ rate: 2 * full.rates[at] }))
      const { RING_OVERLOADED: refused = 0, ...others } = errors
      const meant = full.rates.reduce((sum, rate) => sum + 2 * rate, 0)
      if (!(figures.offered >= LEAST_SHARE * meant)) others.TOO_LITTLE_OFFERED = 1
      return { figures: { ...figures, refused }, errors: others }
    })
    trial.samples.add('control', { rss: worst(full.meters, 'rssEver') })
    trial.samples.add('disturbed', { rss: worst(meters, 'rssEver') })
  }
  return { title, run: (trial) => repeatedly(trial, (ring) => once(trial, ring)) }
}

export const ADMISSION_ROWS = {
  contention: {
    title: '600 transactions on one key',
    run: (trial) => repeatedly(trial, (ring) => contention(trial, ring)),
  },
  'twice-puts': twiceFullLoad('Twice full load, in puts', ['put']),
  'twice-scans': twiceFullLoad('Twice full load, in scans', ['shortScan']),
  'twice-both': twiceFullLoad('Twice full load, in puts and scans', ['put', 'shortScan']),
}
