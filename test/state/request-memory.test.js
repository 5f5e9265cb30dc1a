import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RequestMemory } from '../../lib/state/request-memory.ts'

const LIMITS = { callers: 4, callerMemoryMs: 100, agelessCallers: 2 }

/** Each `remember` is the next entry of the log. `recall` gives a status. */
function newMemory() {
  const summary = { floor: 0 }
  const callers = new RequestMemory([], summary, LIMITS)
  let index = 0
  return {
    summary,
    remember: (caller, sequence, { lowest = 0, time = 0, status = 'done' } = {}) =>
      callers.remember(caller, sequence, lowest, { status }, ++index, time),
    recall: (caller, sequence, since = 0) => callers.recall({ caller, sequence, since })?.status,
    callers: () => callers.save().map(({ caller }) => caller),
    kept: () => callers.save()[0].results.map(({ sequence }) => sequence),
  }
}

test("a request's first result stands, and says nothing of any other request", () => {
  const { remember, recall } = newMemory()
  remember(1, 1, { status: 'conflict' })
  remember(1, 1, { status: 'clash' })
  assert.deepEqual([recall(1, 1), recall(1, 2), recall(2, 1)], ['conflict', undefined, undefined])
})

test('results that the caller no longer waits for are let go, and their requests are never applied', () => {
  for (const lowest of [3, 30]) {
    const { remember, recall, kept } = newMemory()
    for (const sequence of [1, 2, lowest]) remember(1, sequence)
    remember(1, lowest + 1, { lowest })
    remember(1, 2, { lowest: 1 })
    assert.deepEqual(kept(), [lowest, lowest + 1])
    assert.deepEqual([recall(1, 2), recall(1, lowest)], ['forgotten', 'done'])
  }
})

test('the lowest request that the caller waits for is still applied, and remembered', () => {
  const { remember, recall } = newMemory()
  remember(1, 6, { lowest: 5 })
  assert.equal(recall(1, 5), undefined)
  remember(1, 5, { lowest: 5 })
  assert.equal(recall(1, 5), 'done')
})

test('a leap in the numbering costs no more than the results that it lets go', () => {
  const { remember, kept } = newMemory()
  remember(1, 1)
  remember(1, 2 ** 50, { lowest: 2 ** 50 })
  assert.deepEqual(kept(), [2 ** 50])
})

test('with no room, the caller that wrote longest ago is forgotten, and the floor rises to its last entry', () => {
  const { summary, remember, recall, callers } = newMemory()
  for (const caller of [1, 2, 3, 4, 1, 5]) remember(caller, 1)
  assert.deepEqual([callers(), summary.floor], [[1, 3, 4, 5], 2])
  assert.deepEqual([recall(2, 1, 1), recall(2, 2, 2)], ['forgotten', undefined])
  assert.deepEqual([recall(1, 2, 0), recall(5, 1, 0)], [undefined, 'done'])
})

test('a forgotten request stays forgotten when its caller returns, and when a late refusal is logged for it', () => {
  const { remember, recall } = newMemory()
  for (const caller of [1, 2, 3, 4, 5]) remember(caller, 1)
  remember(1, 2)
  assert.deepEqual([recall(1, 1, 0), recall(1, 2, 1)], ['forgotten', 'done'])
  remember(1, 1, { status: 'clash' })
  assert.equal(recall(1, 1, 0), 'forgotten')
})

test('callers are forgotten by the age of their last write, but a few are kept at any age', () => {
  const after = (time) => {
    const { remember, callers } = newMemory()
    remember(1, 1, { time: 0 })
    for (const caller of [1, 2, 3]) remember(caller, 2, { time: 50 })
    remember(4, 1, { time })
    return callers()
  }
  assert.deepEqual(after(149), [1, 2, 3, 4])
  assert.deepEqual(after(150), [3, 4])
})

test('the last time is the latest at which any caller had a request logged, and 0 before the first', () => {
  const memory = new RequestMemory([], { floor: 0 }, LIMITS)
  assert.equal(memory.lastTime, 0)
  for (const [index, time] of [20, 50, 30].entries())
    memory.remember(index + 1, 1, 0, { status: 'done' }, index + 1, time)
  assert.equal(memory.lastTime, 50)
})
