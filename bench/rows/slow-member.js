// Something is wrong on member c, and the callers are on a and b.
import { setTimeout as sleep } from 'node:timers/promises'
import { RelayedMemberRing, SlowDiskRing } from '../systems/disturbed-rings.js'
import { FEW_CALLERS, LEAST_SHARE, record, repeatedly, runOn, STEADY_RATE, warmUp } from './disturbance.js'

/** Part of the target, and so the same at any `--seconds`. */
const RECOVERY_SECONDS = 5
const ROUND_TRIP_MS = 100

function busyApp(title, disturb) {
  async function once(trial, ring) {
    const [a, b, c] = ring.servers
    const puts = () => runOn(trial, [a, b], 'put', 4, STEADY_RATE)
    await warmUp(trial, ring, [a, b], ['put'])
    const control = await record(trial, 'control', ring, puts)
    // Beside a control that is queueing already, any p99 would look good.
    if (control.figures.rate < LEAST_SHARE * 2 * STEADY_RATE.rate) trial.samples.add('control', {}, { FELL_BEHIND: 1 })
    await record(trial, 'disturbed', ring, () => disturb(c, ring).then(puts))
  }
  return { title, run: (trial) => repeatedly(trial, (ring) => once(trial, ring)) }
}

function slowMember(title, Kind, { slowDown, check }) {
  async function once(trial, ring) {
    const others = ring.servers.slice(0, 2)
    async function measure(subject) {
      await record(trial, subject, ring, () => runOn(trial, others, 'put', 2, FEW_CALLERS))
      await record(trial, `${subject} gets`, ring, () => runOn(trial, others, 'get', 1, FEW_CALLERS))
      const slow = (await ring.loader.store('alarms')).filter(({ kind }) => kind === 'member-slow')
      const rightly = slow.filter(({ member }) => subject === 'disturbed' && member === 'c')
      trial.samples.add(subject, { slowAlarms: rightly.length }, { FALSE_ALARM: slow.length - rightly.length })
    }
    await warmUp(trial, ring, others, ['put', 'get'])
    await measure('control')

    // The time is up even if some of these calls have not ended.
    let recovering
    await record(trial, 'recovering', ring, async () => {
      slowDown(ring)
      recovering = Promise.all([
        runOn(trial, others, 'put', 1, { ...FEW_CALLERS, seconds: RECOVERY_SECONDS }),
        runOn(trial, others, 'get', 1, { callers: 1, restMs: 5, seconds: RECOVERY_SECONDS }),
      ])
      recovering.catch(() => {})
      await sleep(RECOVERY_SECONDS * 1000)
    })
    await measure('disturbed')
    const [puts, gets] = await recovering
    trial.samples.add('recovering', puts.figures)
    trial.samples.add('disturbed', {}, puts.errors)
    trial.samples.add('disturbed gets', {}, gets.errors)
    check(ring)
  }
  return { title, run: (trial) => repeatedly(trial, (ring) => once(trial, ring), Kind) }
}

export const SLOW_MEMBER_ROWS = {
  'blocked-loop': busyApp('One app blocks its loop for 1.5 s of every 2', (member) =>
    member.call('blockLoop', { blockedMs: 1500, everyMs: 2000 }),
  ),
  'full-pool': busyApp('One app fills its thread pool', (member, { directory }) =>
    member.call('fillPool', { directory, jobMs: 100 }),
  ),
  'slow-disk': slowMember("One member's syncs take 400 ms", SlowDiskRing, {
    slowDown: (ring) => ring.slowDown(),
    check: (ring) => ring.checkSlowed(),
  }),
  'slow-link': slowMember("One member's links take 100 ms", RelayedMemberRing, {
    slowDown(ring) {
      ring.checkRelayed(2)
      ring.relay.limit({ delayMs: ROUND_TRIP_MS / 2 })
    },
    check() {},
  }),
}
