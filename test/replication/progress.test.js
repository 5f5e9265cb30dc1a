import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Progress } from '../../lib/replication/progress.ts'

const accepted = (index, fields) => ({ index, commit: 0, doubt: 0, installing: false, ...fields })
const rejected = (previous, hint, empty = false) => ({ previous, hint, empty })
const summary = ({ state, match, sent, probeDue }) => [state, match, sent, probeDue]

/** It has acknowledged index 5, and has been sent up to 9. */
function streaming() {
  const progress = new Progress(5)
  progress.accepted(accepted(5), 5)
  return Object.assign(progress, { sent: 9, probeDue: false, moved: false })
}

test('a new replica is probed at the end of the log, and is taken to hold nothing', () => {
  const progress = new Progress(7)
  assert.deepEqual([summary(progress), progress.moved, progress.installing], [['probing', 0, 7, true], false, false])
})

test('the answer to a probe says where the stream begins', () => {
  const progress = new Progress(7)
  progress.accepted(accepted(4, { commit: 3, installing: true }), 7)
  assert.deepEqual(
    progress,
    Object.assign(new Progress(4), { state: 'streaming', match: 4, commit: 3, installing: true, moved: true }),
  )
})

test('a late or repeated acknowledgement takes nothing back, and is no news', () => {
  const progress = streaming()
  for (const index of [3, 5]) progress.accepted(accepted(index), 9)
  assert.deepEqual([summary(progress), progress.moved], [['streaming', 5, 9, false], false])
})

test('a rejection goes back to its hint, even below what was acknowledged, but not below the base', () => {
  const after = (hint, base) => {
    const progress = streaming()
    progress.rejected(rejected(8, hint), base)
    return summary(progress)
  }
  assert.deepEqual(after(7, 0), ['probing', 5, 7, true])
  assert.deepEqual(after(2, 4), ['probing', 2, 4, true])
})

test('only the rejection of the latest probe counts', () => {
  const progress = new Progress(7)
  progress.rejected(rejected(9, 1), 0)
  assert.equal(progress.sent, 7)
  progress.rejected(rejected(7, 3), 0)
  assert.equal(progress.sent, 3)
})

test('a replica that is empty, or differs at the base, needs a copy and no further probe', () => {
  for (const [message, base] of [
    [rejected(8, 0, true), 0],
    [rejected(8, 2), 8],
  ]) {
    const progress = streaming()
    progress.rejected(message, base)
    assert.deepEqual([progress.state, progress.probeDue], ['copying', false])
  }
})

test('each new doubt must reach the end of the log as it was when the doubt was first heard of', () => {
  const progress = streaming()
  const after = (doubt, lastIndex) => progress.accepted(accepted(5, { doubt }), lastIndex) ?? progress.vouchAt
  assert.deepEqual([after(71, 10), after(71, 20), after(72, 30)], [10, 10, 30])
})
