import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Pacer } from '../../lib/routing/admission/pacer.ts'
import { newTime } from './time.js'

const MiB = 1024 * 1024

/** When each of `count` writes of 1 MiB starts, if each is answered after 10 ms with `delayMs`. */
async function starts(count, delayMs, { timeout = 10_000, closing = false } = {}) {
  const { clock, waits, pass } = newTime()
  const pacer = new Pacer({ clock, waits })
  const writes = Array.from({ length: count }, async () => {
    await pacer.wait(MiB, waits.within(timeout))
    clock.after(10, () => pacer.noteDelay(delayMs))
    return clock.now()
  })
  if (closing) pacer.beginClosing()
  await pass(2000)
  return Promise.all(writes)
}

test('large values wait only for the first answer where there are no small writes', async () => {
  assert.deepEqual(await starts(4, 0), [0, 10, 10, 10])
})

test('they speed up beside small writes that are not delayed', async () => {
  assert.deepEqual(await starts(5, 1), [0, 130, 200, 240, 260])
})

test('beside delayed ones they are spaced out, but none for over a second or a tenth of its timeout', async () => {
  assert.deepEqual(await starts(7, 100), [0, 250, 500, 750, 1000, 1000, 1000])
  assert.deepEqual(await starts(4, 100, { timeout: 3000 }), [0, 250, 300, 300])
})

test('a closing handle holds none back', async () => {
  assert.deepEqual(await starts(3, 100, { closing: true }), [0, 10, 10])
})
