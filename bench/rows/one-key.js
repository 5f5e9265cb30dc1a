// Callers on all three members that want the same counter, or the same lock.
import { SUBJECTS } from '../systems/running.js'
import { combine } from './disturbance.js'
import { CALLERS, SERIAL_WARM_UP_SECONDS } from './trial.js'

/** The holder and its waiters. */
const LOCK_CALLERS = 51
/** Calls that are made this close together on two members may reach the lock's master either way round. */
const SAME_MOMENT_MS = 20

/** Shares the callers among the workers, and gives a function that runs them all for so many seconds. */
async function prepare(workers, workload, callers) {
  await Promise.all(workers.map((worker) => worker.call('prepare', workload)))
  const shareOf = (at) => Math.floor((callers + at) / workers.length)
  const runOn = (seconds) => (worker, at) => worker.call('run', { workload, seconds, callers: shareOf(at) })
  return async (seconds) => combine(await Promise.all(workers.map(runOn(seconds))))
}

const warmUpSeconds = (trial, repeat, first = 3) => (repeat === 0 ? first : 0.25) * Math.min(1, trial.settings.seconds)

const COUNTING = ['member', 'valkey', 'valkey grouped']

async function increments(trial) {
  for (const { subject, repeat } of trial.alternate(COUNTING)) {
    const [name, grouped] = subject.split(' ')
    const system = await trial.runningSystems.use(SUBJECTS[name])
    const workers = name === 'member' ? system.servers : [system.loader]
    const run = await prepare(workers, grouped ? 'groupedIncrement' : 'increment', CALLERS)
    const counted = async () => Number(await system.loader.store('get', 'hits'))
    trial.samples.add(subject, {}, (await run(warmUpSeconds(trial, repeat))).errors)
    const before = await counted()
    const { figures, errors, operations } = await trial.metered(subject, system, () => run(trial.settings.seconds))
    if ((await counted()) - before !== operations) errors.WRONG_COUNT = 1
    trial.samples.add(subject, figures, errors)
  }
}

/** How many got the lock after one that had plainly asked later. */
function countOvertaken(grants) {
  let latest = 0
  return grants
    .toSorted((a, b) => a.token - b.token)
    .filter(({ askedAt }) => {
      latest = Math.max(latest, askedAt)
      return latest - askedAt > SAME_MOMENT_MS
    }).length
}

async function grants(trial) {
  for (const { subject, repeat } of trial.alternate(['member'])) {
    const system = await trial.runningSystems.use('ring')
    const takeGrants = () => Promise.all(system.servers.map((member) => member.store('takeGrants')))
    const run = await prepare(system.servers, 'lock', LOCK_CALLERS)
    trial.samples.add(subject, {}, (await run(warmUpSeconds(trial, repeat, SERIAL_WARM_UP_SECONDS))).errors)
    await takeGrants()
    const { figures, errors, operations } = await trial.metered(subject, system, () => run(trial.settings.seconds))
    const byMember = await takeGrants()
    const leastShare = (100 * Math.min(...byMember.map(({ length }) => length))) / operations
    trial.samples.add(subject, { ...figures, overtaken: countOvertaken(byMember.flat()), leastShare }, errors)
  }
}

export const ONE_KEY_ROWS = {
  increment: { title: 'Increment of one key', run: increments, subjects: COUNTING },
  lock: { title: 'One lock, 50 waiters', run: grants },
}
