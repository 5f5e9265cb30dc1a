import assert from 'node:assert/strict'
import { test } from 'node:test'
import { FOREVER } from '../../lib/base/waits.ts'
import { ATTEMPTS, isResponse, Requests } from '../../lib/routing/requests.ts'
import { BEAT_MS, newTime } from './time.js'

/** `add(fields)` gives a request with its `id`, which notes in `told` all that it is told. */
function setUp(random = 0.5) {
  const time = newTime()
  const requests = new Requests(time.waits, () => random)
  const add = (fields) => {
    const told = []
    const request = {
      told,
      call: FOREVER,
      retryAt: Infinity,
      retry: () => told.push(`retry at ${time.clock.now()}`),
      receive: (from, { id }) => told.push(`attempt ${id - request.id} from ${from}`),
      routesChanged: () => told.push('routes changed'),
      rerouted: (node) => told.push(`rerouted ${node}`),
      fail: (error) => told.push(error.code),
      ...fields,
    }
    return Object.assign(request, { id: requests.add(request) })
  }
  const answer = (id) => requests.receive(2, { type: 'answer', id })
  return { ...time, requests, add, answer }
}

test('the four kinds of answer are responses, and other messages are not', () => {
  for (const type of ['written', 'declined', 'answer', 'reply']) assert.equal(isResponse({ type }), true, type)
  for (const type of ['query', 'release']) assert.equal(isResponse({ type }), false, type)
})

test('an answer to any attempt finds its own request, even with the highest ids', () => {
  for (const random of [0, 0.5, 0.999999]) {
    const { add, answer } = setUp(random)
    const [first, second] = [add(), add()]
    for (const id of [first.id, first.id + ATTEMPTS - 1, second.id + 1]) answer(id)
    assert.deepEqual(first.told, ['attempt 0 from 2', `attempt ${ATTEMPTS - 1} from 2`])
    assert.deepEqual(second.told, ['attempt 1 from 2'])
  }
})

test('an answer to an earlier run of the node is dropped', () => {
  const { add, answer } = setUp(0.5)
  const request = add()
  answer(setUp(0.25).add().id)
  assert.deepEqual(request.told, [])
})

test("a request that is deleted, by any attempt's id, is told nothing more, and its id is not used again", async () => {
  const { requests, add, answer, pass, waits } = setUp()
  const request = add({ retryAt: 0, call: waits.within(2 * BEAT_MS) })
  requests.delete(request.id + 3)
  const next = add()
  answer(request.id)
  await pass(3 * BEAT_MS)
  assert.deepEqual([request.told, next.told], [[], []])
})

test('only pending requests are searched', () => {
  const { requests, add } = setUp()
  const [, { id }] = [add({ part: 1 }), add({ part: 2 })]
  const has = (wanted) => requests.some(({ part }) => part === wanted)
  assert.deepEqual([has(1), has(2), has(3)], [true, true, false])
  requests.delete(id)
  assert.deepEqual([has(1), has(2)], [true, false])
})

test('changes of route reach every request that listens for them', () => {
  const { requests, add } = setUp()
  const all = [add(), add({ routesChanged: undefined, rerouted: undefined }), add()]
  requests.routesChanged()
  requests.rerouted(3)
  const both = ['routes changed', 'rerouted 3']
  assert.deepEqual(
    all.map(({ told }) => told),
    [both, [], both],
  )
})

test('a request is retried at each beat from its time on, until it puts that off', async () => {
  const { add, pass } = setUp()
  const request = add({ retryAt: 2 * BEAT_MS })
  await pass(3 * BEAT_MS)
  request.retryAt = 6 * BEAT_MS
  await pass(3 * BEAT_MS)
  assert.deepEqual(
    request.told,
    [2, 3, 6].map((beats) => `retry at ${beats * BEAT_MS}`),
  )
})

test('at its deadline a request leaves the table, and then fails once, naming its part, with no retry', async () => {
  const { requests, add, pass, waits } = setUp()
  const failures = []
  const fail = ({ code, part }) => failures.push({ code, part, pending: requests.some(() => true) })
  const request = add({ call: waits.within(2 * BEAT_MS), retryAt: 2 * BEAT_MS, part: 4, fail })
  await pass(2 * BEAT_MS - 1)
  assert.deepEqual(failures, [])
  await pass(5 * BEAT_MS)
  assert.deepEqual([failures, request.told], [[{ code: 'RING_TIMEOUT', part: 4, pending: false }], []])
})

test('an abort ends its own request, and a close all the others at once', async () => {
  const { add, pass, waits } = setUp()
  const controller = new AbortController()
  const [aborted, other] = [add({ call: { deadline: Infinity, signal: controller.signal } }), add()]
  controller.abort()
  await pass(BEAT_MS)
  assert.deepEqual([aborted.told, other.told], [['LEVEL_ABORTED'], []])
  waits.close()
  assert.deepEqual([aborted.told, other.told], [['LEVEL_ABORTED'], [waits.closed.code]])
})

test('a timer runs only while a request is pending', async () => {
  const { requests, add, pass, timers } = setUp()
  assert.equal(timers.size, 0)
  const { id } = add()
  await pass(3 * BEAT_MS)
  assert.equal(timers.size, 1)
  requests.delete(id)
  await pass(BEAT_MS)
  assert.equal(timers.size, 0)
})
