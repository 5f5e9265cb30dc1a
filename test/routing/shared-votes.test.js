import assert from 'node:assert/strict'
import { test } from 'node:test'
import { FOREVER } from '../../lib/base/waits.ts'
import { BEGINNING } from '../../lib/quorum/timestamp.ts'
import { newSharedVotes, PARTNER, SELF } from './fakes.js'
import { BEAT_MS, TIMEOUTS, WALL_MS } from './time.js'

const REPLICA_SET = { index: 4, sets: [{ voters: [{ node: SELF, incarnation: 1, votes: 1, role: 'unit' }], w: 1 }] }
const RECORD = { version: 5, expiresAt: 0 }
const AT_REST = { node: SELF, incarnation: 1, holds: 'records', pending: BEGINNING, replicaSet: 4, locked: false }

/** `own` has, by key, how this member's ballot differs from one at rest with `RECORD`, or null if it has none. */
function setUp(own = {}) {
  const ballotOf = (key) => (own[key] === null ? null : { ...AT_REST, ...RECORD, value: key, ...own[key] })
  const world = newSharedVotes(REPLICA_SET, (_part, key) => ballotOf(key))
  const { sharedVotes, requests, sent } = world
  const ended = []
  const ask = (key, { part = 0, call = FOREVER } = {}) =>
    sharedVotes.ask({
      ...{ part, key, call },
      resolve: ({ value }) => ended.push(value),
      reject: ({ code }) => ended.push(`${key} ${code}`),
    })
  const respond = (response, from = PARTNER) => requests.receive(from, { id: sent[0].id, ...response })
  return {
    ...world,
    ended,
    ask,
    respond,
    askAll(keys) {
      for (const key of keys) ask(key)
      return world.pass()
    },
    reply: (versions, from) => respond({ type: 'reply', reply: { type: 'versions', versions } }, from),
    queries: () => sent.map(({ to, query }) => `${to} ${query.keys.map(({ key }) => key[0]).join('')}`),
  }
}

test("a turn's reads ask the partner once, and are answered once, from this member's records", async () => {
  const { ask, pass, sent, reply, ended, alone } = setUp()
  const keys = ['a', 'b'].map((key, part) => ({ part, key, replicaSet: REPLICA_SET.index }))
  for (const { key, part } of keys) ask(key, { part })
  await pass()
  assert.deepEqual(sent, [{ to: PARTNER, type: 'query', id: sent[0].id, query: { type: 'versions', keys } }])
  assert.deepEqual(ended, [])
  for (const _ of [1, 2]) reply([RECORD, RECORD])
  await pass(2 * TIMEOUTS.widenVote)
  assert.deepEqual([ended, alone], [['a', 'b'], []])
})

test("each partner is asked about its own parts, and about no earlier turn's reads", async () => {
  const { ask, askAll, routes, queries } = setUp()
  routes[1].partner = 3
  for (const key of 'xy') ask(key, { part: 1 })
  await askAll('ab')
  await askAll('cd')
  assert.deepEqual(queries(), ['3 xy', '2 ab', '2 cd'])
})

test('a read that is alone in its turn takes a vote of its own', async () => {
  const { askAll, alone, sent } = setUp()
  await askAll('a')
  assert.deepEqual([alone, sent], [['a'], []])
})

for (const [what, arrange, call] of [
  ['without a partner', ({ routes }) => Object.assign(routes[0], { partner: 0 })],
  ['in a cluster of the first version', ({ roster }) => Object.assign(roster, { clusterVersion: 1 })],
  ['with a signal', () => {}, { ...FOREVER, signal: new AbortController().signal }],
]) {
  test(`a read ${what} takes a vote of its own at once`, async () => {
    const world = setUp()
    arrange(world)
    for (const key of 'ab') world.ask(key, { call })
    assert.deepEqual(world.alone, ['a', 'b'])
    await world.pass()
    assert.deepEqual([world.alone, world.sent], [['a', 'b'], []])
  })
}

test('a read shares no vote unless this member has a ballot for it that is at rest', async () => {
  const { askAll, alone, queries } = setUp({ b: null, c: { locked: true } })
  await askAll('abcd')
  assert.deepEqual([queries(), alone], [['2 ad'], ['b', 'c']])
})

test('a read whose part has another partner by the end of the turn shares no vote', async () => {
  const { ask, askAll, routes, alone, queries } = setUp()
  ask('x', { part: 1 })
  routes[1].partner = 3
  await askAll('ab')
  assert.deepEqual([queries(), alone], [['2 ab'], ['x']])
})

test('a read whose deadline is near shares no vote', async () => {
  const { ask, pass, clock, alone, queries } = setUp()
  await pass(500)
  const deadline = clock.now() + 2 * TIMEOUTS.widenVote
  ask('a', { call: { deadline } })
  ask('b', { call: { deadline: deadline + 1 } })
  await pass()
  assert.deepEqual([queries(), alone], [['2 b'], ['a']])
})

test('a query is closed once its keys come to 16 KiB', async () => {
  for (const [bytes, expected] of [
    [8191, ['2 abc', '2 d']],
    [8192, ['2 ab', '2 cd']],
  ]) {
    const { askAll, queries } = setUp()
    await askAll(['a'.repeat(8192), 'b'.repeat(bytes), 'c', 'd'])
    assert.deepEqual(queries(), expected)
  }
})

test('a read takes a vote of its own if the partner shows another version, another expiry or nothing', async () => {
  const { askAll, reply, ended, alone } = setUp()
  await askAll('abcde')
  reply([{ ...RECORD, version: 6 }, { ...RECORD, expiresAt: 2 * WALL_MS }, null, RECORD])
  assert.deepEqual([ended, alone], [['d'], ['a', 'b', 'c', 'e']])
})

test('a shared vote gives no record that is overdue when the reply comes', async () => {
  const [a, b] = [1, 2].map((ms) => ({ ...RECORD, expiresAt: WALL_MS + ms }))
  const { askAll, pass, reply, ended, alone } = setUp({ a, b })
  await askAll('ab')
  await pass(1)
  reply([a, b])
  assert.deepEqual([ended, alone], [['b'], ['a']])
})

test("only the partner's reply counts, and one without versions leaves each read to a vote of its own", async () => {
  const { askAll, reply, respond, ended, alone } = setUp()
  await askAll('ab')
  reply([RECORD, RECORD], 3)
  respond({ type: 'declined' })
  assert.deepEqual([ended, alone], [[], []])
  respond({ type: 'reply', reply: { type: 'refused' } })
  assert.deepEqual([ended, alone], [[], ['a', 'b']])
})

test('if the partner is late, each read asks everyone, once, and the late reply is ignored', async () => {
  const { askAll, pass, reply, ended, alone } = setUp()
  await askAll('ab')
  await pass(TIMEOUTS.widenVote - 1)
  assert.deepEqual(alone, [])
  await pass(3 * BEAT_MS)
  reply([RECORD, RECORD])
  assert.deepEqual([ended, alone], [[], ['a of everyone', 'b of everyone']])
})

test('each read asks everyone at once if the query may not have reached the partner', async () => {
  const { askAll, requests, alone } = setUp()
  await askAll('ab')
  requests.rerouted(3)
  assert.deepEqual(alone, [])
  requests.rerouted(PARTNER)
  assert.deepEqual(alone, ['a of everyone', 'b of everyone'])
})

test('a close fails the reads of a shared vote, and no other begins, since nothing would end it', async () => {
  const { ask, askAll, pass, waits, ended, alone, queries } = setUp()
  await askAll('ab')
  for (const key of 'cd') ask(key)
  waits.close()
  await pass()
  assert.deepEqual(ended, [`a ${waits.closed.code}`, `b ${waits.closed.code}`])
  assert.deepEqual([queries(), alone], [['2 ab'], ['c', 'd']])
})
