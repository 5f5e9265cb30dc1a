import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RingError } from '../../lib/base/errors.ts'
import { FOREVER } from '../../lib/base/waits.ts'
import { unpackParties } from '../../lib/protocol/commands.ts'
import { outcomeUnknown } from '../../lib/routing/writer.ts'
import { CALLER, newCoordinator } from './fakes.js'
import { BEAT_MS, TIMEOUTS, track, WALL_MS } from './time.js'

const YES = { status: 'done' }
const CLASH = { status: 'clash' }
const PAUSED = { status: 'paused' }
const TIMEOUT = new RingError('RING_TIMEOUT', 'It timed out.')
const ABORTED = new RingError('LEVEL_ABORTED', 'It was aborted.')
const changeOf = (part) => ({ checks: [{ key: `check ${part}` }], writes: [{ key: `write ${part}` }] })

function setUp() {
  const world = newCoordinator()
  const { coordinator, prepares, commands, pass, waits } = world
  const unanswered = () => prepares.filter(({ answered, cancelled }) => !answered && !cancelled)
  return {
    ...world,
    async commit(parts, ticket = 0) {
      const changes = new Map(parts.map((part) => [part, changeOf(part)]))
      const outcome = track(coordinator.commit(changes, waits.within(1000), ticket))
      await pass()
      return outcome
    },
    /** Answers the oldest open prepare of a part, with a vote or an error. */
    answer(part, answer) {
      const prepare = unanswered().find((prepare) => prepare.part === part)
      prepare.answered = true
      if (answer instanceof Error) prepare.reject(answer)
      else prepare.resolve(answer)
      return pass()
    },
    waiting: () => unanswered().map(({ part, manner }) => `${part} ${manner}`),
    decisions: () => commands.map(({ part, command }) => `${part} ${command.commit ? 'commit' : 'abort'}`),
  }
}

test('every part gets its own change, with the list of all parties', async () => {
  const { commit, prepares } = setUp()
  await commit([0, 2])
  const parties = [
    { part: 0, sequence: 1 },
    { part: 2, sequence: 201 },
  ]
  assert.deepEqual(
    prepares.map(({ part, command: { sequence, checks, writes, parties } }) => [
      { part, sequence },
      { checks, writes },
      unpackParties(parties),
    ]),
    parties.map((party) => [party, changeOf(party.part), parties]),
  )
})

test('a change commits once every part has said "yes", and not before', async () => {
  const { commit, answer, decisions, open } = setUp()
  const outcome = await commit([0, 1])
  await answer(1, YES)
  assert.deepEqual([outcome.state, decisions(), open.size], ['pending', [], 2])
  await answer(0, YES)
  assert.deepEqual([outcome.value.applied, decisions(), open.size], [true, ['0 commit', '1 commit'], 0])
})

test('a conflict ends it at once, and every other part is told to abort', async () => {
  const { commit, answer, decisions, waiting, commands } = setUp()
  const outcome = await commit([0, 1, 2])
  await answer(0, YES)
  await answer(1, { status: 'conflict', key: 'k', version: 4 })
  assert.deepEqual(outcome.value, { applied: false, key: 'k', version: 4 })
  assert.deepEqual([decisions(), waiting()], [['0 abort', '2 abort'], []])
  assert.deepEqual(commands[1].command, { type: 'decide', caller: CALLER, sequence: 201, commit: false })
})

test('a prepare that was surely not logged aborts the change everywhere, with its own error', async () => {
  const { commit, answer, decisions } = setUp()
  const outcome = await commit([0, 1])
  await answer(0, outcomeUnknown(TIMEOUT))
  await answer(1, ABORTED)
  assert.deepEqual([outcome.error, decisions()], [ABORTED, ['0 abort', '1 abort']])
})

test('while a vote is unknown and none is "no", nothing is decided and the outcome is unknown', async () => {
  const bare = new RingError('RING_OUTCOME_UNKNOWN', 'It has no cause.')
  for (const [error, cause] of [
    [outcomeUnknown(TIMEOUT), TIMEOUT],
    [bare, bare],
  ]) {
    const { commit, answer, decisions } = setUp()
    const outcome = await commit([0, 1])
    await answer(0, error)
    await answer(1, YES)
    assert.deepEqual([outcome.state, outcome.error.cause, decisions()], ['RING_OUTCOME_UNKNOWN', cause, []])
  }
})

test('after a clash the part that refused is asked first and alone, at the same age', async () => {
  const { commit, answer, waiting, prepares, pass } = setUp()
  const outcome = await commit([0, 1])
  await pass(50)
  await answer(1, CLASH)
  assert.deepEqual(waiting(), ['1 patient'])
  await answer(1, YES)
  assert.deepEqual(waiting(), ['0 plain'])
  await answer(0, YES)
  assert.equal(outcome.value.applied, true)
  assert.deepEqual(new Set(prepares.map(({ command }) => command.age)), new Set([WALL_MS]))
})

test('a later change is younger, even if the clock has not moved', async () => {
  const { commit, prepares } = setUp()
  await commit([0])
  await commit([0])
  assert.ok(prepares[1].command.age > prepares[0].command.age)
})

test('a part that was asked first is told to abort if a later one refuses', async () => {
  const { commit, answer, decisions } = setUp()
  await commit([0, 1])
  for (const [part, vote] of [
    [1, CLASH],
    [1, YES],
    [0, CLASH],
  ])
    await answer(part, vote)
  assert.deepEqual(decisions(), ['0 abort', '1 abort'])
})

test('an unknown vote of the part that was asked alone is a sure failure, since no other part was asked', async () => {
  const { commit, answer, decisions, commands } = setUp()
  const outcome = await commit([0, 1])
  await answer(1, CLASH)
  commands.length = 0
  await answer(1, outcomeUnknown(ABORTED))
  assert.deepEqual([outcome.error, decisions()], [ABORTED, ['1 abort']])
})

test('a prepare that its part has forgotten starts again while there is time', async () => {
  const { commit, answer, waiting, pass } = setUp()
  const outcome = await commit([0, 1])
  await answer(1, CLASH)
  await answer(1, outcomeUnknown(TIMEOUT))
  assert.deepEqual(waiting(), ['1 patient'])
  await pass(1000)
  await answer(1, outcomeUnknown(TIMEOUT))
  assert.equal(outcome.error, TIMEOUT)
})

test('no attempt begins after the deadline', async () => {
  const { commit, answer, waiting, pass } = setUp()
  const outcome = await commit([0, 1])
  await pass(1000)
  await answer(1, CLASH)
  assert.deepEqual([outcome.state, outcome.error.part, waiting()], ['RING_TIMEOUT', 1, []])
})

test('no key is locked while some part has no master', async () => {
  const { commit, waiting, routes, pass } = setUp()
  routes[1].master = 0
  await commit([0, 1])
  assert.deepEqual(waiting(), [])
  routes[1].master = 11
  await pass(BEAT_MS)
  assert.deepEqual(waiting(), ['0 plain', '1 plain'])
})

test('a change that pauses have turned away twice passes them', async () => {
  const { commit, answer, waiting } = setUp()
  await commit([0, 1])
  await answer(0, PAUSED)
  await answer(0, YES)
  assert.deepEqual(waiting(), ['1 plain'])
  await answer(1, PAUSED)
  await answer(1, YES)
  assert.deepEqual(waiting(), ['0 urgent'])
})

test('only some changes that have clashed try again at a time, and each that ends makes room for one', async () => {
  const { commit, answer, waiting } = setUp()
  for (let i = 0; i < 40; i++) await commit([0])
  for (let i = 0; i < 40; i++) await answer(0, CLASH)
  const room = waiting().length
  assert.ok(room > 0 && room < 39)
  for (const vote of [CLASH, YES]) {
    await answer(0, vote)
    assert.equal(waiting().length, room)
  }
  await commit([1])
  await answer(1, YES)
  assert.equal(waiting().length, room, 'one that never clashed has no place to give back')
  await commit([1], 9)
  await answer(1, CLASH)
  assert.equal(waiting().at(-1), '1 patient', 'one that has reserved its keys does not queue')
})

test('ages follow a clock that is set back by more than a second, and keep rising otherwise', async () => {
  for (const [setBack, expected] of [
    [1000, WALL_MS + 0.001],
    [1001, WALL_MS - 1001],
  ]) {
    const { commit, prepares, clock } = setUp()
    await commit([0])
    clock.wall = () => WALL_MS - setBack
    await commit([0])
    assert.equal(prepares[1].command.age, expected)
  }
})

test('a change reserves its keys each time that it has clashed for as long as a reservation lasts', async () => {
  const { commit, answer, pass, prepares, reservations } = setUp()
  const held = () => reservations.map(({ released }) => !released)
  await commit([0, 1])
  for (const before of [[], [true]]) {
    await answer(0, CLASH)
    await pass(TIMEOUTS.reservation - 1)
    await answer(0, CLASH)
    assert.deepEqual(held(), before)
    await pass(1)
    await answer(0, CLASH)
    assert.equal(prepares.at(-1).ticket, reservations[before.length].ticket)
  }
  assert.deepEqual(reservations[0].keys, ['check 0', 'write 0', 'check 1', 'write 1'])
  await answer(0, YES)
  assert.deepEqual(held(), [false, true])
  await answer(1, YES)
  assert.deepEqual(held(), [false, false])
})

for (const [what, answer, state, value] of [
  ['a "yes"', YES, 'done', true],
  ['a "no"', CLASH, 'done', false],
  ['a failure that is definite', TIMEOUT, 'done', false],
  ['a failure in doubt', outcomeUnknown(TIMEOUT), 'RING_OUTCOME_UNKNOWN', undefined],
]) {
  test(`a shared transaction ends with its one attempt after ${what}`, async () => {
    const world = setUp()
    const outcome = track(
      world.coordinator.commitShared(new Map([0, 1].map((part) => [part, changeOf(part)])), FOREVER),
    )
    assert.deepEqual(world.waiting(), ['0 shared', '1 shared'])
    await world.answer(0, YES)
    await world.answer(1, answer)
    assert.deepEqual([outcome.state, outcome.value, world.waiting()], [state, value, []])
  })
}

test('a shared transaction is not sent behind a large write', async () => {
  const { coordinator, routes, prepares } = setUp()
  routes[1].hasLargeRequest = true
  const outcome = coordinator.commitShared(new Map([0, 1].map((part) => [part, changeOf(part)])), FOREVER)
  assert.deepEqual(prepares, [])
  assert.equal(await outcome, false)
})

const start = ({ coordinator }, shares, ticket = 0) =>
  track(coordinator.commit(new Map(shares.entries()), FOREVER, ticket))
const FENCED = [{ checks: [{ key: 'lfence' }], writes: [] }, changeOf(1)]
const OPERATING = { checks: [], writes: [], operations: [{ type: 'increment', key: 'dk' }] }
const writing = (key, bytes = 0) => ({ checks: [], writes: [{ key, value: Buffer.alloc(bytes) }] })

async function answerAll(world, ...answers) {
  for (const [part, answer] of answers.entries()) await world.answer(part, answer)
}

test('changes under one lock take turns, unless they have a reservation', async () => {
  const world = setUp()
  for (const ticket of [0, 0, 9]) start(world, FENCED, ticket)
  const tickets = () => world.prepares.map(({ ticket }) => ticket)
  assert.deepEqual(tickets(), [0, 0, 9, 9])
  await answerAll(world, YES, YES)
  assert.deepEqual(tickets(), [0, 0, 9, 9, 0, 0])
})

test('a change under a lock that has clashed tries again out of turn', async () => {
  const world = setUp()
  for (const _ of [1, 2]) start(world, FENCED)
  await world.answer(1, CLASH)
  assert.deepEqual(world.waiting().sort(), ['0 plain', '1 patient', '1 plain'])
})

test('a change whose turn comes while a part has no master locks nothing until it has one', async () => {
  const world = setUp()
  for (const _ of [1, 2]) start(world, FENCED)
  world.routes[1].master = 0
  await answerAll(world, YES, YES)
  assert.deepEqual(world.waiting(), [])
  world.routes[1].master = 11
  await world.pass(BEAT_MS)
  assert.deepEqual(world.waiting(), ['0 plain', '1 plain'])
})

for (const [what, begin] of Object.entries({
  'a shared transaction': ({ coordinator }) => coordinator.commitShared(new Map(FENCED.entries()), FOREVER),
  'a change under a lock': (world) => start(world, FENCED),
})) {
  test(`${what} leaves behind the commits that have gathered`, () => {
    const world = setUp()
    world.roster.clusterVersion = 2
    world.commitSender.send(CALLER, [{ part: 0, sequence: 1 }], true)
    begin(world)
    assert.deepEqual(world.decisions(), ['0 commit'])
  })
}

for (const [what, share, entries] of [
  ['records alone', writing('dother'), 2],
  ['an operation', OPERATING, 4],
  ["an import's fence", writing('i1'), 4],
]) {
  test(`two commits with ${what} take ${entries} entries`, async () => {
    const world = setUp()
    world.roster.clusterVersion = 2
    for (const _ of [1, 2]) start(world, [writing('dk'), share])
    for (const { resolve } of world.prepares) resolve(YES)
    await world.pass()
    assert.equal(world.commands.length, entries)
  })
}

test('operations go to their part, and what it has foreseen comes back, from whichever stage', async () => {
  const numbers = [5]
  for (const [bytes, order] of [
    [0, [0, 1]],
    [0, [1, 0]],
    [2 ** 20, [0, 1]],
  ]) {
    const world = setUp()
    const outcome = start(world, [{ ...writing('dk', bytes), operations: OPERATING.operations }, writing('dother')])
    assert.equal(world.waiting().length, bytes ? 1 : 2)
    for (const part of order) await world.answer(part, part === 0 ? { ...YES, numbers } : YES)
    assert.deepEqual(outcome.value, { applied: true, version: 0, numbers })
    const [first, second] = world.prepares.map(({ command }) => command)
    assert.deepEqual([first.operations, 'operations' in second], [OPERATING.operations, false])
  }
})

test('numbers from one part do not hide that the vote of another is unknown', async () => {
  const world = setUp()
  const outcome = start(world, [changeOf(0), OPERATING])
  await answerAll(world, outcomeUnknown(TIMEOUT), { ...YES, numbers: [5] })
  assert.equal(outcome.state, 'RING_OUTCOME_UNKNOWN')
})

test('a change that only pauses turn away reserves nothing', async () => {
  const world = setUp()
  start(world, [changeOf(0), changeOf(1)])
  await world.answer(0, PAUSED)
  await world.pass(TIMEOUTS.reservation)
  await world.answer(0, PAUSED)
  assert.deepEqual(world.reservations, [])
})

test('a change without operations gets no numbers', async () => {
  const world = setUp()
  const outcome = await world.commit([0, 1])
  await answerAll(world, YES, YES)
  assert.deepEqual(outcome.value, { applied: true, version: 0 })
})
