import assert from 'node:assert/strict'
import { test } from 'node:test'
import { atVersion, decide, expire, having, newMachine, prepare, put, touch, write } from './machines.js'

const RANGE = { gte: 'db', lt: 'dy' }
const TRACKED_MS = 1000
const track = (id, range = RANGE) => ({ type: 'trackRange', key: 'd', id, ...range, ttl: TRACKED_MS, holds: false })
const check = (id, range = RANGE) => ({ type: 'checkRange', key: 'd', id, ...range, version: 1 })

/** At time 0 and version 1, `dk` is written, and then the range is tracked. */
function newTracking() {
  const world = newMachine()
  world.apply(write(1, [put('dk', 'x', { expiresAt: 500 })]))
  world.apply(having(write(2, []), track(1)))
  return world
}

const isUnchanged = ({ apply }, time = 100) => apply(having(write(9, []), check(1)), time).status === 'done'

for (const [what, command, expected] of [
  ['a write outside it', write(3, [put('dz', 'x')]), true],
  ['a write in it', write(3, [put('dc', 'x')]), false],
  ['an expiry in it', expire('dk', 500), false],
  ['a new expiry that is yet to come', having(write(3, []), touch('dk', 101)), true],
  ['a record that ceases to expire', having(write(3, []), touch('dk', 0)), true],
  ['a new expiry that ends the record', having(write(3, []), touch('dk', 100)), false],
]) {
  test(`a tracked range is ${expected ? 'left unchanged' : 'changed'} by ${what}`, () => {
    const world = newTracking()
    world.apply(command, 100)
    assert.equal(isUnchanged(world), expected)
  })
}

test('a range counts as changed once its tracking is overdue', () => {
  assert.deepEqual([isUnchanged(newTracking(), TRACKED_MS - 1), isUnchanged(newTracking(), TRACKED_MS)], [true, false])
})

test('tracking outlives a restart, and a state without any does not have the field', () => {
  const { machine, rows } = newTracking()
  assert.equal(isUnchanged(newMachine({ rows, state: machine.state() })), true)
  assert.equal('trackedRanges' in newMachine().machine.state(), false)
})

test('a prepare locks the keys of each range that it has read, and no others, until it is decided', () => {
  const { apply } = newTracking()
  const other = { gte: 'dz', lt: 'e' }
  apply(having(write(3, []), track(2, other)))
  apply(having(prepare(4, []), check(1), check(2, other)))
  const writes = ['da', 'dc', 'dz'].map((key, at) => write(5 + at, [put(key, 'x')]))
  const statuses = () => writes.map((request) => apply(request).status)
  assert.deepEqual(statuses(), ['done', 'blocked', 'blocked'])
  apply(decide(4, true))
  assert.deepEqual(statuses(), ['done', 'done', 'done'])
})

test('a range cannot be checked while a prepared transaction writes in it, but can while one only reads there', () => {
  for (const [locking, expected] of [
    [prepare(3, [put('da', 'x'), put('dc', 'x')]), 'blocked'],
    [prepare(3, [put('da', 'x')], [atVersion('dc', 0)]), 'done'],
  ]) {
    const { machine, apply } = newTracking()
    apply(locking)
    assert.deepEqual(
      [apply(having(write(4, []), check(1))).status, machine.transactions.rangeLocks.size],
      [expected, 0],
    )
  }
})
