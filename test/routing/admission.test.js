import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ignore } from '../../lib/base/async.ts'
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

/** Offers calls at each rate a second for its time, and gives what each phase's calls took, or `undefined` if refused. */
async function offer(serve, phases) {
  const { clock, waits, pass } = newTime()
  const admission = new Admission(waits, { ...clock, soon: queueMicrotask }, { activeRequests: 100 })
  const results = []
  for (const { rate, ms } of phases) {
    const calls = []
    for (const end = clock.now() + ms; clock.now() < end; await pass(BEAT_MS)) {
      const began = clock.now()
      for (let n = 0; n < (rate * BEAT_MS) / 1000; n++) {
        const call = admission.votes(1, { deadline: began + 10_000 }, () => serve(clock))
        calls.push(call.then(() => clock.now() - began, ignore))
      }
    }
    results.push(Promise.all(calls))
  }
  await pass(5000)
  return Promise.all(results)
}

test('in an overload less is let onto the wire, if what fits there would take long', async () => {
  let freeAt = 0
  const twoHundredASecond = (clock) => {
    freeAt = Math.max(freeAt, clock.now()) + 5
    return new Promise((resolve) => clock.after(freeAt - clock.now(), resolve))
  }
  const phases = [5000, 2000].map((ms) => ({ rate: 400, ms }))
  const accepted = (await offer(twoHundredASecond, phases))[1].filter(Boolean)
  assert.ok(accepted.length > 380 && Math.max(...accepted) < 400, `${accepted.length} in ${Math.max(...accepted)} ms`)
})

test('an overload on a slow link ends once the load is one that the link can carry', async () => {
  const halfASecond = (clock) => new Promise((resolve) => clock.after(500, resolve))
  const phases = [
    { rate: 400, ms: 4000 },
    { rate: 100, ms: 2000 },
    { rate: 100, ms: 1000 },
  ]
  const [during, , after] = await offer(halfASecond, phases)
  assert.deepEqual([during.includes(undefined), after.includes(undefined)], [true, false])
})

test('a lock is renewed on a handle that has no room for any other call', async () => {
  const { clock, waits } = newTime()
  const admission = new Admission(waits, { ...clock, soon: queueMicrotask }, { activeRequests: 4 })
  const call = waits.within(1000)
  for (let n = 0; n < 100_000; n++) admission.accept(admission.small, 0, call)
  await assert.rejects(admission.accept(admission.small, 0, call), { code: 'RING_OVERLOADED' })
  const record = { key: 'ljob', value: Buffer.from('holder') }
  const lane = admission.laneOf({ checks: [record], writes: [record] }, 100)
  assert.equal(await admission.accept(lane, 100, call), undefined)
})

test('scans that pile up while their snapshots are fixed are an overload, unless none is fixed at all', async () => {
  async function isOverloadedWith(fixesEveryMs) {
    const { clock, waits, pass } = newTime()
    const admission = new Admission(waits, { ...clock, soon: queueMicrotask }, { activeRequests: 800 })
    const unfixed = []
    const fixed = () => new Promise((resolve) => unfixed.push(resolve))
    while (clock.now() < 1000) {
      for (let n = 0; n < 10; n++) {
        admission.read({ records: 1, call: waits.within(10_000), refusable: true }, fixed, async () => {}).catch(ignore)
      }
      waits.arm()
      await pass(BEAT_MS)
      if (clock.now() % fixesEveryMs === 0) for (const fix of unfixed.splice(0, 50)) fix()
      if (admission.refusesScan(unfixed.length)) return true
    }
    return false
  }
  assert.deepEqual([await isOverloadedWith(150), await isOverloadedWith(Infinity)], [true, false])
})
