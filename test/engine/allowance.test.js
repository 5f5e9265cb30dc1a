import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Allowance } from '../../lib/engine/allowance.ts'
import { Admission } from '../../lib/routing/admission/admission.ts'
import { BEAT_MS, newTime } from '../routing/time.js'

test('in an overload the application refuses nearly all by itself, and stops once the load is bearable', async () => {
  const { clock, waits, pass } = newTime()
  const admission = new Admission(waits, { ...clock, soon: queueMicrotask }, { activeRequests: 50 })
  const allowance = new Allowance(clock, async (refused) => admission.allowance(refused))
  const oneThousandASecond = () => new Promise((resolve) => clock.after(50, resolve))
  async function offer(perSecond, ms) {
    const counts = { served: 0, byApplication: 0, byNode: 0 }
    for (const end = clock.now() + ms; clock.now() < end; await pass(BEAT_MS)) {
      for (let n = 0; n < (perSecond * BEAT_MS) / 1000; n++) {
        if (allowance.refuses('small', admission.operations)) counts.byApplication++
        else {
          admission.votes(1, waits.within(10_000), oneThousandASecond).then(
            () => counts.served++,
            () => {
              counts.byNode++
              allowance.follow()
            },
          )
        }
      }
    }
    return { ...counts }
  }
  await offer(2000, 1500)
  const { served, byApplication, byNode } = await offer(2000, 2000)
  assert.ok(served > 1850 && byApplication > 1850 && byNode === 0, `${[served, byApplication, byNode]}`)
  await offer(500, 1000)
  assert.equal(allowance.refuses('small', 50_000), false)
})

test('a limit lapses with the node that set it', async () => {
  const { clock, pass, timers } = newTime()
  const answers = [{ small: 1, scans: Infinity }]
  const allowance = new Allowance(clock, async () => answers.pop() ?? Promise.reject(new Error('The thread has ended')))
  allowance.follow()
  await pass()
  assert.deepEqual([allowance.refuses('small', 1), allowance.refuses('scans', 1)], [true, false])
  await pass(100)
  assert.deepEqual([allowance.refuses('small', 1), timers.size], [false, 0])
})
