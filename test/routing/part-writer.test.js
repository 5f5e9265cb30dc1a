import assert from 'node:assert/strict'
import { test } from 'node:test'
import { changeBytes } from '../../lib/base/data.ts'
import { RingError } from '../../lib/base/errors.ts'
import { MAX_SHARED_BYTES, MAX_SHARED_KEYS } from '../../lib/routing/part-writer.ts'
import { CALLER, newPartWriter } from './fakes.js'
import { TIMEOUTS, track } from './time.js'

const CALL = { deadline: 1000, signal: undefined }
const TIMEOUT = new RingError('RING_TIMEOUT', 'It timed out.')
const done = (version) => ({ status: 'done', version, key: '' })
const applied = (version) => ({ applied: true, version })

const deleting = (...keys) => ({ checks: [], writes: keys.map((key) => ({ key, value: null })) })
const ofKeys = (prefix, count) => deleting(...Array.from({ length: count }, (_, at) => prefix + at))
const ofBytes = (key, bytes) => ({
  checks: [],
  writes: [{ key, value: Buffer.alloc(bytes - changeBytes(deleting(key))) }],
})

function setUp() {
  const world = newPartWriter()
  return {
    ...world,
    write: (change, { part = 0, call = CALL, ticket = 0 } = {}) =>
      track(world.partWriter.write(part, change, call, ticket)),
    /** Each request's keys, in brackets if it is shared. */
    sent: () =>
      world.submissions.map(({ command: { shared, writes } }) => {
        const keys = writes.map(({ key }) => key).join('')
        return shared ? `[${keys}]` : keys
      }),
  }
}

/** How many requests the changes of one turn take. */
async function requestsFor(...changes) {
  const { write, pass, submissions } = setUp()
  for (const change of changes) write(change)
  await pass()
  return submissions.length
}

test("a turn's changes to one part share a request and its version", async () => {
  const { write, pass, sent, submissions, open } = setUp()
  const outcomes = [write(deleting('a', 'b')), write(deleting('x'), { part: 1 }), write(deleting('c'))]
  assert.deepEqual(sent(), [])
  await pass()
  assert.deepEqual(
    [sent(), submissions.map(({ part }) => part)],
    [
      ['[abc]', 'x'],
      [0, 1],
    ],
  )
  submissions[0].resolve(done(7))
  await pass()
  assert.deepEqual([outcomes.map(({ value }) => value), [...open]], [[applied(7), undefined, applied(7)], [101]])
})

test('a change that is alone in its turn goes as a plain request, with its own call', async () => {
  const { write, pass, submissions } = setUp()
  const outcome = write(deleting('a'))
  await pass()
  const [{ command, call, manner, resolve }] = submissions
  assert.deepEqual(command, { type: 'write', caller: CALLER, sequence: 1, lowest: 0, since: 0, ...deleting('a') })
  assert.deepEqual([call === CALL, manner], [true, 'plain'])
  resolve(done(3))
  await pass()
  assert.deepEqual([outcome.value, submissions.length], [applied(3), 1])
})

for (const [what, change, options] of [
  ['a condition', { ...deleting('c'), checks: [{ key: 'c', version: 1, value: null }] }],
  ['an operation', { ...deleting('c'), operations: [{ type: 'increment', key: 'n' }] }],
  ['a reservation', deleting('c'), { ticket: 9 }],
  ['a signal', deleting('c'), { call: { ...CALL, signal: new AbortController().signal } }],
]) {
  test(`a change with ${what} goes at once, alone and whole, behind those that have gathered`, async () => {
    const { write, pass, sent, submissions } = setUp()
    for (const key of 'ab') write(deleting(key))
    write(change, options)
    assert.deepEqual(sent(), ['[ab]', 'c'])
    const { command, ticket, call } = submissions[1]
    assert.deepEqual([command.checks, command.operations], [change.checks, change.operations])
    assert.deepEqual({ ticket, call }, { ticket: 0, call: CALL, ...options })
    await pass()
    assert.equal(submissions.length, 2)
  })
}

test('nothing is shared in a cluster of the first version', () => {
  const { write, sent, roster } = setUp()
  roster.clusterVersion = 1
  for (const key of 'ab') write(deleting(key))
  assert.deepEqual(sent(), ['a', 'b'])
})

test('a change that leaves no room for another does not wait for the end of its turn', () => {
  const goesAtOnce = (change) => {
    const { write, submissions } = setUp()
    write(change)
    return submissions.length === 1
  }
  const large = [MAX_SHARED_BYTES, MAX_SHARED_BYTES + 1].map((bytes) => ofBytes('a', bytes))
  const many = [MAX_SHARED_KEYS - 1, MAX_SHARED_KEYS].map((count) => ofKeys('a', count))
  assert.deepEqual([...large, ...many].map(goesAtOnce), [false, true, false, true])
})

test('a shared request is filled up to its limits on bytes and keys, and no further', async () => {
  for (const over of [0, 1]) {
    const last = ofBytes('c', MAX_SHARED_BYTES - 200 + over)
    assert.equal(await requestsFor(ofBytes('a', 100), ofBytes('b', 100), last), 1 + over)
    assert.equal(await requestsFor(ofKeys('a', 2), ofKeys('b', MAX_SHARED_KEYS - 2 + over)), 1 + over)
  }
})

test('a second write to a key begins a new request, so that watchers see both', async () => {
  const { write, pass, sent } = setUp()
  for (const keys of ['a', 'b', 'cb', 'd']) write(deleting(...keys))
  await pass()
  assert.deepEqual(sent(), ['[ab]', '[cbd]'])
})

test('changes share only if their deadlines are within a beat of the first, and the request lasts until the latest', async () => {
  const { callerBeat } = TIMEOUTS
  for (const [later, expected] of [
    [callerBeat, [callerBeat]],
    [-callerBeat, [0]],
    [callerBeat + 1, [0, callerBeat + 1]],
    [-callerBeat - 1, [0, -callerBeat - 1]],
  ]) {
    const { write, pass, submissions } = setUp()
    write(deleting('a'))
    write(deleting('b'), { call: { deadline: CALL.deadline + later } })
    await pass()
    assert.deepEqual(
      submissions.map(({ call }) => call.deadline - CALL.deadline),
      expected,
    )
  }
})

test('what has gathered can be sent ahead of another write, and is sent once', async () => {
  const { write, pass, sent, partWriter } = setUp()
  for (const key of 'ab') write(deleting(key))
  partWriter.sendGathered()
  assert.deepEqual(sent(), ['[ab]'])
  await pass()
  assert.deepEqual(sent(), ['[ab]'])
})

test('the changes of a shared request that is refused go one by one, in their order', async () => {
  const { write, pass, sent, submissions, open } = setUp()
  const outcomes = [write(deleting('a')), write(deleting('b'))]
  await pass()
  submissions[0].resolve({ status: 'clash' })
  assert.deepEqual(
    [sent(), [...open]],
    [
      ['[ab]', 'a', 'b'],
      [2, 3],
    ],
  )
  for (const at of [1, 2]) submissions[at].resolve(done(at))
  await pass()
  assert.deepEqual(
    outcomes.map(({ value }) => value),
    [applied(1), applied(2)],
  )
})

test('a lone change is sent again under a new number until it is applied or its condition fails', async () => {
  const { write, pass, submissions, open } = setUp()
  const outcome = write(deleting('a'))
  await pass()
  submissions[0].resolve({ status: 'clash' })
  assert.deepEqual([...open], [2])
  submissions[1].resolve({ status: 'conflict', key: 'a', version: 4 })
  await pass()
  assert.deepEqual([outcome.value, open.size], [{ applied: false, key: 'a', version: 4 }, 0])
})

test('an error ends every change of its request, and none is sent again', async () => {
  for (const keys of ['a', 'ab']) {
    const { write, pass, submissions, open } = setUp()
    const outcomes = [...keys].map((key) => write(deleting(key)))
    await pass()
    submissions[0].reject(TIMEOUT)
    await pass()
    for (const { error } of outcomes) assert.equal(error, TIMEOUT)
    assert.deepEqual([submissions.length, open.size], [1, 0])
  }
})
