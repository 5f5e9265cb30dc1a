import assert from 'node:assert/strict'
import { test } from 'node:test'
import { upTo } from '../../lib/base/collections.ts'
import { OPERATION_BYTES } from '../../lib/base/data.ts'
import { RingError } from '../../lib/base/errors.ts'
import { newSharedTransactions } from './fakes.js'
import { TIMEOUTS, track } from './time.js'

const APPLIED = { applied: true, version: 0 }
const CONFLICT = { applied: false, key: 'dk', version: 7 }
const IN_DOUBT = new RingError('RING_OUTCOME_UNKNOWN', 'It may have been applied.')
const DEADLINE = 1000
const { callerBeat } = TIMEOUTS
const KiB = 1024

const put = (key, bytes = OPERATION_BYTES + key.length) => ({
  key,
  value: Buffer.alloc(bytes - OPERATION_BYTES - key.length),
})
const checksOf = (name, count) => upTo(count).map((n) => ({ key: `d${name}/${n}` }))

function setUp() {
  const world = newSharedTransactions()
  const { transactions, attempts, pass } = world
  const namesIn = ({ shares }) => [...shares.values()][0].writes.map(({ key }) => key.slice(1, -1)).join('+')
  let seen = 0
  return {
    ...world,
    /** A change with one key of this name in each part. `first` and `last` alter the shares of those parts. */
    commit(name, { parts = [0, 1], first, last, ticket = 0, ...call } = {}) {
      const shares = new Map(parts.map((part) => [part, { checks: [], writes: [put(`d${name}${part}`)] }]))
      Object.assign(shares.get(parts[0]), first)
      Object.assign(shares.get(parts.at(-1)), last)
      return track(transactions.commit(shares, { deadline: DEADLINE, ...call }, ticket))
    },
    /** The attempts since the last look, each by the names of its changes. */
    sentNow() {
      const fresh = attempts.slice(seen)
      seen = attempts.length
      return fresh.map(namesIn)
    },
    async sent() {
      await pass()
      return this.sentNow()
    },
    end(at, result) {
      attempts.at(at)[result instanceof Error ? 'reject' : 'resolve'](result)
      return pass()
    },
  }
}

test('the changes of one turn go as one transaction, with the latest deadline, and end with it', async () => {
  const world = setUp()
  const check = { key: 'dchecked' }
  const outcomes = [
    world.commit('a', { last: { checks: [check] } }),
    world.commit('b', { parts: [0, 2], deadline: DEADLINE + callerBeat }),
  ]
  assert.deepEqual(world.sentNow(), [])
  assert.deepEqual(await world.sent(), ['a+b'])
  const [{ isShared, shares, call }] = world.attempts
  assert.deepEqual([isShared, call], [true, { deadline: DEADLINE + callerBeat, signal: undefined }])
  assert.deepEqual(
    Array.from(shares, ([part, { checks, writes }]) => [part, checks, writes.map(({ key }) => key)]),
    [
      [0, [], ['da0', 'db0']],
      [1, [check], ['da1']],
      [2, [], ['db2']],
    ],
  )
  await world.end(0, true)
  assert.deepEqual(outcomes, Array(2).fill({ state: 'done', value: APPLIED }))
  assert.deepEqual(await world.sent(), [])
})

test('a change that finds no other is an ordinary transaction', async () => {
  const world = setUp()
  const outcome = world.commit('a')
  assert.deepEqual(await world.sent(), ['a'])
  const [{ isShared, call, ticket }] = world.attempts
  assert.deepEqual([isShared, call, ticket], [false, { deadline: DEADLINE }, 0])
  await world.end(0, CONFLICT)
  assert.deepEqual(outcome.value, CONFLICT)
})

test('after a refusal each change goes alone, and gets its own outcome', async () => {
  const world = setUp()
  const outcomes = [...'abc'].map((name) => world.commit(name))
  await world.sent()
  await world.end(0, false)
  assert.deepEqual(await world.sent(), [...'abc'])
  for (const [at, result] of [APPLIED, CONFLICT, IN_DOUBT].entries()) await world.end(1 + at, result)
  assert.deepEqual(
    outcomes.map(({ value, error }) => value ?? error),
    [APPLIED, CONFLICT, IN_DOUBT],
  )
})

test('a transaction in doubt leaves all of its changes in doubt, and none is sent again', async () => {
  const world = setUp()
  const outcomes = [...'ab'].map((name) => world.commit(name))
  await world.sent()
  await world.end(0, IN_DOUBT)
  assert.deepEqual([outcomes.map(({ error }) => error), await world.sent()], [[IN_DOUBT, IN_DOUBT], []])
})

for (const [what, options] of Object.entries({
  'a reservation': { ticket: 9 },
  'a signal': { signal: new AbortController().signal },
  'an operation': { last: { operations: [] } },
  'a lock to check': { last: { checks: [{ key: 'lfence' }] } },
  "a write to an import's fence": { last: { writes: [put('dx1'), put('i1')] } },
  'over 64 keys': { last: { checks: checksOf('x', 63) } },
  'over 16 KiB': { first: { writes: [put('dx0', 8 * KiB)] }, last: { writes: [put('dx1', 8 * KiB + 1)] } },
})) {
  test(`a change with ${what} goes alone and at once, behind the earlier ones`, () => {
    const world = setUp()
    for (const name of 'ab') world.commit(name)
    world.commit('x', options)
    assert.deepEqual(world.sentNow(), ['a+b', 'x'])
    assert.equal(world.attempts[1].ticket, options.ticket ?? 0)
  })
}

test('nothing is shared at version 1', () => {
  const world = setUp()
  world.roster.clusterVersion = 1
  for (const name of 'ab') world.commit(name)
  assert.deepEqual(world.sentNow(), ['a', 'b'])
})

for (const [what, route] of Object.entries({
  'has no master': { master: 0 },
  'has other members': { members: 'others' },
})) {
  test(`a change with a part that ${what} goes alone, and the others still share`, async () => {
    const world = setUp()
    Object.assign(world.routes[2], route)
    world.commit('a')
    world.commit('x', { parts: [0, 2] })
    world.commit('b')
    assert.deepEqual(await world.sent(), ['x', 'a+b'])
  })
}

test('changes whose parts have different members form different groups', async () => {
  const world = setUp()
  world.routes.push({ master: 1, members: 'others' }, { master: 1, members: 'others' })
  for (const name of 'ab') world.commit(name)
  for (const name of 'cd') world.commit(name, { parts: [3, 4] })
  assert.deepEqual(await world.sent(), ['a+b', 'c+d'])
})

for (const sign of [-1, 1]) {
  test(`a deadline that is over a beat ${sign < 0 ? 'earlier' : 'later'} begins another group`, async () => {
    const world = setUp()
    world.commit('a')
    world.commit('b', { deadline: DEADLINE + sign * callerBeat })
    world.commit('c', { deadline: DEADLINE + sign * (callerBeat + 1) })
    assert.deepEqual(await world.sent(), ['a+b', 'c'])
  })
}

test('a group has at most 64 keys in a part', async () => {
  const world = setUp()
  world.commit('a', { last: { checks: checksOf('a', 62) } })
  for (const name of 'bc') world.commit(name)
  assert.deepEqual(await world.sent(), ['a+b', 'c'])
})

test('a group takes no more in a part in which it has over 16 KiB', async () => {
  const world = setUp()
  const small = OPERATION_BYTES + 'da0'.length
  world.commit('a', { last: { writes: [put('da1', 16 * KiB - small)] } })
  for (const name of 'bcd') world.commit(name)
  assert.deepEqual(await world.sent(), ['a+b+c', 'd'])
})

/** The sizes of the attempts for so many changes of one turn, in parts of their own. Each then ends with `result`. */
async function sizesOf(world, count, result = true) {
  const from = world.attempts.length
  for (const n of upTo(count)) {
    world.routes[2 * n] = world.routes[2 * n + 1] = world.routes[0]
    world.commit(`${from}/${n}/`, { parts: [2 * n, 2 * n + 1] })
  }
  await world.pass()
  const attempts = world.attempts.slice(from)
  for (const { resolve } of attempts) resolve(result)
  await world.pass()
  return attempts.map(({ shares }) => shares.size / 2)
}

test('a group has at most 128 changes', async () => {
  assert.deepEqual(await sizesOf(setUp(), 200), [128, 72])
})

test('a refusal halves the size of groups, and every 32 changes add one', async () => {
  const world = setUp()
  await sizesOf(world, 20, false)
  assert.deepEqual(await sizesOf(world, 31), [10, 10, 10, 1])
  assert.deepEqual(await sizesOf(world, 12), [11, 1])
})

test('each refusal of groups that are under way together halves it', async () => {
  const world = setUp()
  await sizesOf(world, 256, false)
  assert.deepEqual(await sizesOf(world, 33), [33])
  assert.deepEqual(await sizesOf(world, 35), [34, 1])
})

test('while groups would have one change, none waits for the end of the turn', async () => {
  const world = setUp()
  await sizesOf(world, 2, false)
  world.sentNow()
  for (const n of upTo(31)) world.commit(`${n}/`)
  assert.equal(world.sentNow().length, 31)
  for (const name of 'ab') world.commit(name)
  assert.deepEqual(await world.sent(), ['a+b'])
})

for (const [what, result] of Object.entries({ commits: true, 'ends in doubt': IN_DOUBT })) {
  test(`changes that want a group's keys wait until it ${what}, and then share`, async () => {
    const world = setUp()
    for (const name of 'ab') world.commit(name)
    world.commit('a')
    assert.deepEqual(await world.sent(), ['a+b'])
    world.commit('c', { last: { checks: [{ key: 'db1' }] } })
    assert.deepEqual(await world.sent(), [])
    await world.end(0, result)
    assert.deepEqual(await world.sent(), ['a+c'])
  })
}

test('a change waits for two groups at most', async () => {
  const world = setUp()
  for (const name of 'ababababab') world.commit(name)
  assert.deepEqual(await world.sent(), ['a+b'])
  await world.end(0, true)
  assert.deepEqual(await world.sent(), ['a+b'])
  await world.end(1, true)
  assert.deepEqual(await world.sent(), ['a+b', 'a', 'b', 'a', 'b'])
})

test('a change does not wait for a group that may outlast it, and leaves behind that group', () => {
  const world = setUp()
  for (const name of 'ab') world.commit(name)
  world.commit('a', { deadline: DEADLINE - 1 })
  assert.deepEqual(world.sentNow(), ['a+b', 'a'])
})

test('a key of a change that goes alone is in no group until that change has ended', async () => {
  const world = setUp()
  world.commit('a')
  await world.sent()
  for (const name of 'bac') world.commit(name)
  assert.deepEqual(await world.sent(), ['a', 'b+c'])
  await world.end(0, APPLIED)
  for (const name of 'ade') world.commit(name)
  assert.deepEqual(await world.sent(), ['a', 'd+e'])
  await world.end(1, APPLIED)
  await world.end(3, IN_DOUBT)
  for (const name of 'af') world.commit(name)
  assert.deepEqual(await world.sent(), ['a+f'])
})

test('a write in one part sends the group ahead only if that has one of its keys', async () => {
  const world = setUp()
  const writeTo = (...keys) => world.transactions.sendBefore({ writes: keys.map((key) => put(key)) })
  world.commit('x')
  await world.sent()
  for (const name of 'ab') world.commit(name)
  writeTo('dother', 'dx0')
  assert.deepEqual(world.sentNow(), [])
  writeTo('dother', 'db1')
  assert.deepEqual(world.sentNow(), ['a+b'])
  assert.deepEqual(await world.sent(), [])
})
