import assert from 'node:assert/strict'
import { test } from 'node:test'
import { StallDetector } from '../../lib/serving/stall-detector.ts'

/** When a write that began at 0 and never returns is first called stalled. */
function stalledAt(turnMs, calls) {
  const watch = new StallDetector(1000)
  for (let now = turnMs; ; now += turnMs) if (watch.tick(now, 0, calls)) return now
}

test('on an idle event loop a write stalls once it has taken too long', () => {
  assert.equal(stalledAt(100, 4), 1100)
})

test('on a busy event loop a write gets a turn for each of its calls, and no more', () => {
  assert.equal(stalledAt(300, 14), 4500)
  assert.equal(stalledAt(60_000, 4), 300_000)
})

test('writes that follow one another do not add up, and an idle disk has not stalled', () => {
  const watch = new StallDetector(1000)
  for (let tick = 1; tick < 50; tick++)
    assert.equal(watch.tick(600 * tick, 1800 * Math.floor((tick - 1) / 3), 4), false)
  for (let tick = 50; tick < 99; tick++) assert.equal(watch.tick(600 * tick, Infinity, 4), false)
})
