import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keyInSection, namedPrefix, SECTIONS } from '../../lib/base/named-keys.ts'
import { decode } from '../../lib/base/schema.ts'
import { deliveries, deliveriesKey, jobKey, queueHead, queueHeadKey } from '../../lib/operations/queue/records.ts'
import { decide, expire, newMachine, prepare, write } from './machines.js'

const PREFIX = namedPrefix('j', 'q')
const HEAD = queueHeadKey(PREFIX)
const IDLE_MS = 600_000

const add = (id, delay = 0) => ({ type: 'add', id, value: Buffer.alloc(0), attempts: 1, backoff: 0, delay })
const remove = (id) => ({ type: 'remove', id })
const join = { type: 'join', worker: 'w', slots: 1, ttl: 1e9, node: 1, runId: 1 }
const leave = { type: 'leave', worker: 'w', lostUpTo: 0 }
const finish = (serial, ending = 'completed') => ({ type: 'finish', worker: 'w', serial, ending, error: '' })

function newQueue() {
  const { machine, apply, rows } = newMachine()
  const { records } = machine
  let [sequence, now] = [0, 1]
  const complete = (id, serial) => {
    const operations = [{ type: 'queue', key: jobKey(PREFIX, id), steps: [{ type: 'complete', id, serial }] }]
    const own = ++sequence
    return { ...apply({ ...prepare(own, []), operations }, now), commit: () => apply(decide(own, true), now) }
  }
  return {
    complete,
    take: (...steps) => apply({ ...write(++sequence, []), operations: [{ type: 'queue', key: HEAD, steps }] }, now),
    pass(ms) {
      now += ms
      const { expiresAt } = records.get(HEAD)
      if (expiresAt > 0 && expiresAt <= now) apply(expire(HEAD, expiresAt), now)
    },
    head: () => decode(queueHead, records.get(HEAD).value),
    delivered: () => decode(deliveries, records.get(deliveriesKey(PREFIX, 'w')).value)[0].serial,
    isListed: () => records.get(keyInSection(SECTIONS.names, PREFIX)) !== undefined,
    left: () => [...rows.stored.keys()].filter((key) => key.includes('\x01q')),
  }
}

test('a queue with no job and no worker is listed for ten minutes, and then nothing is left of it', () => {
  const { take, pass, delivered, head, isListed, left } = newQueue()
  take(join, add('a'))
  take(finish(delivered()), leave)
  pass(IDLE_MS - 1)
  assert.deepEqual([isListed(), head().completed], [true, 1])
  assert.notDeepEqual(left(), [])
  pass(1)
  assert.deepEqual(left(), [])
  take(add('b'))
  assert.ok(isListed())
})

for (const [what, begin] of Object.entries({
  'a worker': ({ take }) => take(join),
  'a waiting job': ({ take }) => take(add('a')),
  'a delayed job': ({ take }) => take(add('a', 1e9)),
  'an active job': ({ take }) => take(join, add('a')),
  'a failed job': ({ take, delivered }) => take(join, add('a')) && take(finish(delivered(), 'threw'), leave),
})) {
  test(`an idle queue that gets ${what} stays`, () => {
    const queue = newQueue()
    queue.take(remove('none'))
    begin(queue)
    const before = queue.head()
    queue.pass(2 * IDLE_MS)
    assert.deepEqual([queue.isListed(), queue.head()], [true, before])
  })
}

for (const jobs of [0, 100]) {
  const churn = Array.from({ length: jobs }, () => [add('other'), remove('other')]).flat()

  test(`after ${jobs} other jobs, a queue that was forgotten numbers its deliveries higher still`, () => {
    const { take, pass, delivered, complete, isListed } = newQueue()
    take(...churn, join, add('a'))
    const old = delivered()
    take(finish(old), leave)
    pass(IDLE_MS)
    assert.ok(!isListed())
    take(join, add('a'))
    assert.ok(isListed() && delivered() > old)
    assert.equal(complete('a', old).refusal, 'job-lost')
  })

  test(`after ${jobs} other jobs, a completion that outlasts its queue takes no later job of its id`, () => {
    const { take, pass, delivered, complete, head } = newQueue()
    take(...churn, join, add('a'))
    const { commit } = complete('a', delivered())
    take(leave, remove('a'))
    pass(IDLE_MS)
    take(add('a'))
    commit()
    assert.equal(head().waitlists.at(-1).count, 1)
  })
}
