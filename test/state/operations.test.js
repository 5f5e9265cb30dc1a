import assert from 'node:assert/strict'
import { test } from 'node:test'
import { namedPrefix } from '../../lib/base/named-keys.ts'
import { decode, encode } from '../../lib/base/schema.ts'
import { deliveries, deliveriesKey, queueHeadKey, timerKey } from '../../lib/operations/queue/records.ts'
import { command } from '../../lib/protocol/commands.ts'
import { partState } from '../../lib/protocol/part-state.ts'
import { atVersion, decide, expire, having, newMachine, prepare, put, touch, write } from './machines.js'

const increment = (key, by, ttl = 0) => ({ type: 'increment', key, by, ttl, expiresAt: 0 })

test('a request has its operations on the wire only if it has any', () => {
  const plain = write(1, [put('da', '1')])
  const extended = having(plain, increment('db', 2))
  assert.deepEqual(decode(command, encode(command, extended)), extended)
  assert.deepEqual(decode(command, encode(command, plain)), plain)
})

test('operations follow the writes, give their numbers, and apply once', () => {
  const { machine, apply, value } = newMachine()
  const request = having(write(1, [put('da', '5')]), increment('da', 2), increment('db', -1), increment('da', 1))
  assert.deepEqual(apply(request).numbers, [7, -1, 8])
  assert.deepEqual(apply(request).numbers, [7, -1, 8])
  assert.equal(value('da'), '8')
  assert.equal(machine.history.recent(0).length, 2)
})

test('an operation that refuses fails the whole change, also as a prepare', () => {
  const { machine, apply, value } = newMachine()
  apply(write(1, [put('da', 'text')]))
  for (const request of [write(2, [put('db', '1')]), prepare(3, [put('db', '1')])]) {
    const result = apply(having(request, increment('da', 1)))
    assert.deepEqual(result, { status: 'conflict', key: 'da', version: 1, refusal: 'not-an-integer' })
  }
  assert.equal(value('db'), undefined)
  assert.equal(machine.transactions.locks.size, 0)
})

test('a prepared operation locks its key, outlives a restart, and runs at the commit', () => {
  const first = newMachine()
  first.apply(having(prepare(1, []), increment('da', 4)))
  const state = decode(partState, encode(partState, first.machine.state()))
  const { machine, apply, value } = newMachine({ rows: first.rows, state })
  assert.ok(machine.transactions.writeLocks.has('da'))
  assert.equal(apply(having(write(2, []), increment('da', 1))).status, 'blocked')
  apply(decide(1, true))
  assert.equal(value('da'), '4')
})

test('an operation does not build on an overdue record', () => {
  const { machine, apply } = newMachine()
  apply(having(write(1, []), increment('da', 1, 100)), 1000)
  assert.deepEqual(apply(having(write(2, []), increment('da', 1, 100)), 1099).numbers, [2])
  const late = having(write(3, []), increment('da', 1, 100))
  assert.equal(apply(late, 1100).status, 'blocked')
  assert.deepEqual(apply(late, 1101).numbers, [1])
  assert.equal(machine.records.get('da').expiresAt, 1201)
})

test("a claim of a lock whose record a client has spoiled leaves the part's state readable", () => {
  const { machine, apply } = newMachine()
  apply(write(1, [put('la', 'me\nno token', { ttl: 1000 })]))
  apply(having(write(2, []), { type: 'claimLock', key: 'la', id: 'me', ticket: 0, ttl: 1000, value: null }))
  assert.deepEqual(decode(partState, encode(partState, machine.state())), machine.state())
})

test('an entry with many operations on one queue gives a worker only the first of its jobs, and a timer the rest', () => {
  const { machine, apply } = newMachine()
  const prefix = namedPrefix('j', 'q')
  const operation = (step) => ({ type: 'queue', key: queueHeadKey(prefix), steps: [step] })
  const add = (id) => operation({ type: 'add', id, value: Buffer.alloc(2 ** 20), attempts: 1, backoff: 0, delay: 0 })
  const delivered = () => decode(deliveries, machine.records.get(deliveriesKey(prefix, 'w')).value).map(({ id }) => id)
  apply(having(write(1, []), operation({ type: 'join', worker: 'w', slots: 9, ttl: 1000, node: 1, runId: 1 })), 5)
  apply(having(write(2, []), ...[...'abcde'].map(add)), 5)
  assert.deepEqual(delivered(), ['a'])
  apply(expire(timerKey(prefix, 0), 5), 6)
  assert.deepEqual(delivered(), ['b', 'c'])
})

test('operations have no effect in a request whose check fails', () => {
  const { apply, value } = newMachine()
  const result = apply(having(write(1, [], [atVersion('da', 7)]), increment('db', 1)))
  assert.deepEqual([result.status, value('db')], ['conflict', undefined])
})

test('a prepare tells what its operations will give, if any of them can foresee that', () => {
  const { apply } = newMachine()
  const readExpiry = { type: 'readExpiry', key: 'db', expected: null }
  assert.deepEqual(apply(having(prepare(1, []), readExpiry, increment('da', 4))).numbers, [0, 4])
  assert.deepEqual(apply(having(prepare(2, []), readExpiry)), { status: 'done', version: 0, key: '' })
})

test('observers hear of a new expiry, whether or not it ends the record', () => {
  const { machine, apply } = newMachine()
  apply(write(1, [put('da', 'x'), put('db', 'x')]))
  const heard = []
  machine.observers.add((key) => heard.push(key))
  apply(having(write(2, []), touch('da', 500), touch('db', 50)), 100)
  assert.deepEqual(
    [heard, heard.map((key) => machine.records.get(key).expiresAt)],
    [
      ['da', 'db'],
      [500, 50],
    ],
  )
})
