import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Admission, hasRoom } from '../../lib/routing/admission/admission.ts'
import { BEAT_MS, newTime } from './time.js'

const MiB = 1024 * 1024

/** For three seconds calls come twice as fast as they end. Resolves to how many were refused. */
async function refusedOf(turnStartedAt) {
  const { clock, waits, pass } = newTime()
  const admission = new Admission(waits, { ...clock, soon: queueMicrotask }, { activeRequests: 4 })
  const start = clock.now()
  const work = () => new Promise((resolve) => clock.after(BEAT_MS, resolve))
  let refused = 0
  while (clock.now() < start + 3000) {
    const call = { deadline: clock.now() + 10_000, turnStartedAt: turnStartedAt(start, clock.now()) }
    for (let n = 0; n < 8; n++) admission.votes(1, call, work).catch(() => refused++)
    await pass(BEAT_MS)
  }
  await pass(5000)
  return refused
}

test("the calls of one long turn of the application's thread are a burst, and those of many an overload", async () => {
  assert.equal(await refusedOf((start) => start), 0)
  assert.ok((await refusedOf((_, now) => now)) > 0)
})

test('large calls cannot use up the room of small ones', () => {
  assert.deepEqual([hasRoom(256, 256 * MiB, MiB), hasRoom(256, 256 * MiB, 100)], [false, true])
})
