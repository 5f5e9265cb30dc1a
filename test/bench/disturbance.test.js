import assert from 'node:assert/strict'
import { test } from 'node:test'
import { combine } from '../../bench/rows/disturbance.js'
import { Child } from '../../bench/systems/processes.js'
import { Wire } from '../../bench/systems/relay.js'
import { Breakdown, underWatchdog } from '../../bench/systems/watchdog.js'

test('a wire sends bytes in turn, delays them side by side, and saves up no idle time', () => {
  const wire = Object.assign(new Wire(), { bytesPerSecond: 1000, delayMs: 50 })
  assert.deepEqual(wire.take(100, 0), { leavesAt: 100, arrivesAt: 150 })
  assert.deepEqual(wire.take(100, 10), { leavesAt: 200, arrivesAt: 250 })
  assert.deepEqual(wire.take(100, 1000), { leavesAt: 1100, arrivesAt: 1150 })
})

test('runs side by side have their rate over the longest, and the latency of the worst', () => {
  const run = (operations, seconds, p99) => ({
    operations,
    seconds,
    figures: { rate: operations / seconds, p99 },
    errors: {},
  })
  const { figures, errors } = combine([run(100, 1, 5), run(100, 4, 9)])
  assert.deepEqual([figures.rate, figures.p99, errors], [50, 9, {}])
  assert.deepEqual(combine([run(100, 1, 5), run(0, 1)]).errors, { NO_SUCCESS: 1 })
})

for (const [what, script, limits, reason] of [
  ['hangs', 'setInterval(() => {}, 1000)', { seconds: 0 }, /no end/],
  ['swells', 'setInterval(() => {}, 1000)', { seconds: 60, maxMiB: 1 }, /passed 1 MiB/],
  ['crashes', 'process.exit(7)', { seconds: 60 }, /ended \(7\)/],
]) {
  test(`a system that ${what} ends in a breakdown`, async () => {
    const child = new Child(process.execPath, ['-e', script])
    const watched = underWatchdog({ processes: [child] }, () => child.ended, limits)
    await assert.rejects(watched, (error) => error instanceof Breakdown && reason.test(error.message))
  })
}
