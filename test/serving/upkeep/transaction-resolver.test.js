import assert from 'node:assert/strict'
import { test } from 'node:test'
import { HELLO_MS, SUSPECT_MS } from '../../routing/time.js'
import { decide, prepare, put } from '../../state/machines.js'
import { newResolver } from '../fakes.js'

const PARTIES = [
  { part: 0, sequence: 1 },
  { part: 5, sequence: 51 },
  { part: 6, sequence: 61 },
]
const [YES, NO] = [{ status: 'done' }, { status: 'clash' }]
const FINISH = { type: 'finish', caller: 1, parties: PARTIES }
const QUESTIONS = PARTIES.slice(1).map((party) => ({ type: 'resolve', caller: 1, ...party }))

/** Part 0 has said "yes" to a transaction. `after(ms)` ticks then, and gives the calls made since the last look. */
function setUp(value = 'x') {
  const world = newResolver()
  const { resolver, apply, pass, calls } = world
  apply(0, prepare(1, [put('k', value)], [], PARTIES))
  resolver.tick()
  const after = async (ms) => {
    await pass(ms)
    resolver.tick()
    return calls.splice(0)
  }
  return { ...world, after }
}

const whats = (calls) => calls.map(({ what }) => what)

test('the other parts are asked for their votes after twice suspectAfter, and not again while that lasts', async () => {
  const { after } = setUp('x'.repeat(4000))
  assert.deepEqual(await after(2 * SUSPECT_MS - 1), [])
  assert.deepEqual(whats(await after(1)), QUESTIONS)
  assert.deepEqual(await after(100 * SUSPECT_MS), [])
})

test('a large transaction is given longer', async () => {
  const { after } = setUp('x'.repeat(100_000))
  assert.deepEqual(await after(2 * SUSPECT_MS + 50), [])
  assert.deepEqual(whats(await after(SUSPECT_MS)), QUESTIONS)
})

test('it commits only once every other part has said "yes"', async () => {
  const { after } = setUp()
  const [first, second] = await after(2 * SUSPECT_MS)
  first.resolve(YES)
  assert.deepEqual(await after(0), [])
  second.resolve(YES)
  assert.deepEqual(whats(await after(0)), [FINISH])
})

test('one "no" aborts it, without waiting for the rest', async () => {
  const { after } = setUp()
  const [, second] = await after(2 * SUSPECT_MS)
  second.resolve(NO)
  assert.deepEqual(whats(await after(0)), [{ type: 'decide', part: 0, caller: 1, sequence: 1, commit: false }])
})

test('a vote that cannot be had decides nothing, and it alone is asked for again a little later', async () => {
  const { after } = setUp()
  const [first, second] = await after(2 * SUSPECT_MS)
  first.resolve(YES)
  second.reject(new Error('timed out'))
  assert.deepEqual([await after(0), await after(2 * HELLO_MS - 1)], [[], []])
  assert.deepEqual(whats(await after(1)), QUESTIONS.slice(1))
})

test('only an established master acts, and a takeover does not start the wait again', async () => {
  for (const committed of [false, true]) {
    const { after, apply, parts } = setUp()
    const { replica } = parts.get(0)
    if (committed) apply(0, decide(1, true))
    for (const master of [undefined, { established: false }]) {
      replica.master = master
      assert.deepEqual(await after(10 * SUSPECT_MS), [])
    }
    replica.master = { established: true }
    assert.deepEqual(whats(await after(0)), committed ? [FINISH] : QUESTIONS)
  }
})

test('a commit that is not forgotten in time is told to all its parties', async () => {
  const { after, apply } = setUp()
  apply(0, decide(1, true))
  assert.deepEqual([await after(0), await after(10 * SUSPECT_MS - 1)], [[], []])
  assert.deepEqual(whats(await after(1)), [FINISH])
})

test('only so many are dealt with at a time, and each that ends makes room for one', async () => {
  const { after, apply } = setUp()
  apply(0, decide(1, false))
  for (let n = 2; n < 400; n++) apply(0, prepare(n, [put(`k${n}`, 'x')], [], PARTIES.slice(0, 2)))
  await after(0)
  const running = await after(2 * SUSPECT_MS)
  assert.ok(running.length > 0 && running.length < 398)
  running[0].reject(new Error('timed out'))
  assert.equal((await after(0)).length, 1)
})

test('parts that stay silent for longer than a takeover are named as what a part waits for, across retries', async () => {
  const { resolver, after } = setUp()
  const [first] = await after(2 * SUSPECT_MS)
  first.reject(new Error('timed out'))
  const [again] = await after(0).then(() => after(SUSPECT_MS))
  assert.deepEqual(resolver.blockages(), [])
  again.resolve(YES)
  await after(1)
  assert.deepEqual(resolver.blockages(), [{ part: 0, waitsFor: [6] }])
})

test('a part waits for nobody once the outcome is known, the transaction is gone, or another node serves', async () => {
  for (const end of [
    (_world, question) => question.resolve(NO),
    ({ apply }) => apply(0, decide(1, false)),
    ({ parts }) => Object.assign(parts.get(0).replica, { master: undefined }),
  ]) {
    const world = setUp()
    const [question] = await world.after(2 * SUSPECT_MS)
    end(world, question)
    await world.after(2 * SUSPECT_MS)
    assert.deepEqual(world.resolver.blockages(), [])
  }
})

test('a part that nobody serves is not asked until it is served, and is named meanwhile', async () => {
  const { resolver, after, unserved } = setUp()
  unserved.add(6)
  const calls = await after(2 * SUSPECT_MS)
  assert.deepEqual(whats(calls), QUESTIONS.slice(0, 1))
  calls[0].resolve(YES)
  assert.deepEqual([await after(0), await after(2 * SUSPECT_MS)], [[], []])
  assert.deepEqual(resolver.blockages(), [{ part: 0, waitsFor: [6] }])
  unserved.clear()
  assert.deepEqual(whats(await after(0)), QUESTIONS.slice(1))
})

test('a commit that could not be told is told again, with no new question', async () => {
  const { after } = setUp()
  for (const question of await after(2 * SUSPECT_MS)) question.resolve(YES)
  const [finish] = await after(0)
  finish.reject(new Error('timed out'))
  await after(0)
  assert.deepEqual(whats([...(await after(2 * HELLO_MS)), ...(await after(0))]), [FINISH])
})

test('those that have been due longest go first, so that no transaction waits for ever', async () => {
  const { after, apply } = setUp()
  apply(0, decide(1, false))
  for (let n = 2; n < 400; n++) apply(0, prepare(n, [put(`k${n}`, 'x')], [], [PARTIES[0], { part: 5, sequence: n }]))
  await after(0)
  const first = await after(2 * SUSPECT_MS)
  const neverAsked = first.length + 2
  first[0].reject(new Error('timed out'))
  const [next] = await after(10 * SUSPECT_MS)
  assert.equal(next.what.sequence, neverAsked)
})

test('a part waits for nobody once all have said "yes", however long the commit takes', async () => {
  const { resolver, after } = setUp()
  for (const question of await after(2 * SUSPECT_MS)) question.resolve(YES)
  assert.deepEqual(whats(await after(2 * SUSPECT_MS)), [FINISH])
  assert.deepEqual(resolver.blockages(), [])
})
