import assert from 'node:assert/strict'
import { test } from 'node:test'
import { decode } from '../../lib/base/schema.ts'
import { initialState, partState } from '../../lib/protocol/part-state.ts'
import { payloadOf, stateKey } from '../../lib/storage/rows/format.ts'
import {
  atVersion,
  decide,
  del,
  expire,
  forget,
  hasValue,
  newMachine,
  prepare,
  put,
  resolve,
  SETS,
  write,
} from './machines.js'

const conflict = (key, version) => ({ status: 'conflict', version, key })

test("a write's version is the index of its entry", () => {
  const { machine, apply, value } = newMachine()
  apply({ type: 'empty' })
  assert.deepEqual(apply(write(1, [put('a', 'x')])), { status: 'done', version: 2, key: '' })
  assert.deepEqual([value('a'), machine.records.get('a').version], ['x', 2])
  assert.deepEqual(machine.summary.applied, { epoch: 1, index: 2 })
})

test('a write is applied whole if every check holds, and else names the first that fails', () => {
  const { apply, value } = newMachine()
  apply(write(1, [put('a', 'x')]))
  const attempt = (sequence, ...checks) => apply(write(sequence, [put('b', 'y')], checks))
  assert.deepEqual(attempt(2, atVersion('a', 0), atVersion('c', 9)), conflict('a', 1))
  assert.deepEqual(attempt(3, atVersion('a', 1), atVersion('c', 9)), conflict('c', 0))
  assert.deepEqual(attempt(4, hasValue('a', 'other')), conflict('a', 1))
  assert.deepEqual(attempt(5, hasValue('c', '')), conflict('c', 0))
  assert.equal(value('b'), undefined)
  assert.equal(attempt(6, atVersion('a', 1), hasValue('a', 'x'), atVersion('c', 0)).status, 'done')
  assert.equal(value('b'), 'y')
})

test('a retried request gets its first answer and has no second effect', () => {
  const { apply, value } = newMachine()
  const [first, refused] = [write(1, [put('a', 'old')]), write(2, [put('a', 'never')], [atVersion('a', 3)])]
  const answers = [apply(first), apply(refused)]
  apply(write(3, [put('a', 'new')]))
  assert.deepEqual([apply(first), apply(refused)], answers)
  assert.equal(value('a'), 'new')
})

test('of two writes to one key in a request only the later has an effect', () => {
  const { machine, apply } = newMachine()
  apply(write(1, [put('a', 'x'), put('a', 'y')]))
  assert.deepEqual(machine.history.recent(0), [{ key: 'a', value: Buffer.from('y'), version: 1, ordinal: 0 }])
})

test('a prepare takes effect when it commits, at the version of the decision, and once', () => {
  const { machine, apply, value } = newMachine()
  assert.equal(apply(prepare(1, [put('a', 'x')])).status, 'done')
  assert.equal(value('a'), undefined)
  apply(decide(1, true))
  apply(decide(1, true))
  assert.deepEqual([value('a'), machine.records.get('a').version], ['x', 2])
})

test('an abort frees the keys and writes nothing', () => {
  const { apply, value } = newMachine()
  apply(prepare(1, [put('a', 'x')]))
  apply(decide(1, false))
  assert.equal(value('a'), undefined)
  assert.equal(apply(write(2, [put('a', 'y')])).status, 'done')
})

test('a prepare whose check fails says "no" and locks nothing', () => {
  const { machine, apply } = newMachine()
  assert.deepEqual(apply(prepare(1, [put('a', 'x')], [atVersion('a', 7)])), conflict('a', 0))
  assert.equal(machine.transactions.locks.size, 0)
})

test('a write that meets a lock may come again, and a prepare that meets one is refused for good', () => {
  const { apply, value } = newMachine()
  apply(prepare(1, [put('a', 'x')], [atVersion('read', 0)]))
  const [blocked, refused] = [write(2, [put('b', 'y'), put('read', 'y')]), prepare(3, [], [atVersion('a', 0)])]
  assert.deepEqual([apply(blocked).status, apply(refused).status, value('b')], ['blocked', 'clash', undefined])
  assert.equal(apply(write(4, [put('elsewhere', 'z')])).status, 'done')
  apply(decide(1, false))
  assert.deepEqual([apply(blocked).status, apply(refused).status], ['done', 'clash'])
})

for (const [name, command] of Object.entries({ resolve: resolve(1), 'an abort': decide(1, false) })) {
  test(`${name} that overtakes its prepare logs a refusal, so the prepare cannot say "yes"`, () => {
    const { machine, apply } = newMachine()
    apply(command)
    assert.equal(apply(prepare(1, [put('a', 'x')])).status, 'clash')
    assert.equal(machine.transactions.locks.size, 0)
  })
}

test('a decision that refuses nothing takes no place among the remembered callers', () => {
  const { machine, apply } = newMachine()
  apply(decide(1, true))
  assert.deepEqual(machine.requests.save(), [])
  apply(prepare(2, [put('a', 'x')]))
  const before = machine.requests.save()
  apply(decide(2, false))
  assert.deepEqual(machine.requests.save(), before)
})

test('resolve answers "yes" for a transaction that is pending, or committed and not yet forgotten', () => {
  const { apply } = newMachine()
  const after = (command) => apply(command) && apply(resolve(1)).status
  assert.deepEqual([prepare(1, [put('a', 'x')]), decide(1, true), forget(1)].map(after), ['done', 'done', 'clash'])
})

test('a condition on an overdue record expires it, and is judged when the request comes again', () => {
  const { apply, value } = newMachine()
  apply(write(1, [put('a', 'x', { expiresAt: 100 })]))
  assert.equal(apply(write(2, [], [atVersion('a', 1)]), 99).status, 'done')
  const request = write(3, [put('b', 'y')], [atVersion('a', 0)])
  assert.deepEqual([apply(request, 100).status, value('a'), value('b')], ['blocked', undefined, undefined])
  assert.equal(apply(request, 100).status, 'done')
})

test('an expiry spares a record that has been given another time, or is locked', () => {
  const { apply, value } = newMachine()
  apply(write(1, [put('a', 'x', { expiresAt: 100 })]))
  apply(expire('a', 50))
  apply(prepare(2, [], [atVersion('a', 1)]))
  apply(expire('a', 100))
  assert.equal(value('a'), 'x')
  apply(decide(2, true))
  apply(expire('a', 100))
  assert.equal(value('a'), undefined)
})

test('observers hear of each key that is written, deleted, expired or locked for writing', () => {
  const { machine, apply } = newMachine()
  const heard = []
  machine.observers.add((key) => heard.push(key))
  apply(write(1, [put('a', 'x', { expiresAt: 1 }), del('b')]))
  apply(expire('a', 1))
  apply(prepare(2, [put('c', 'x')], [atVersion('read', 0)]))
  assert.deepEqual(heard, ['a', 'b', 'a', 'c'])
})

test('a rebase raises versions and history begins there, but a late or repeated one changes nothing', () => {
  const { machine, apply } = newMachine()
  apply({ type: 'rebase', version: 100 })
  for (const version of [50, 100]) apply({ type: 'rebase', version })
  assert.deepEqual([machine.summary.historyFrom, apply(write(1, [put('a', 'x')])).version], [101, 104])
})

test('a witness follows the replica set and keeps no record', () => {
  const { machine, apply, value } = newMachine({ state: initialState(1, [], true) })
  apply({ type: 'reconfigure', sets: SETS })
  apply(write(1, [put('a', 'x')]))
  assert.deepEqual([machine.summary.replicaSet, value('a')], [{ index: 1, sets: SETS }, undefined])
})

test('only a unit or mirror whose copy is complete holds records', () => {
  const unit = initialState(1, SETS, false)
  const states = [unit, { ...unit, witness: true }, { ...unit, installing: true }, initialState(1, [], false)]
  assert.deepEqual(
    states.map((state) => newMachine({ state }).machine.holdsRecords),
    [true, false, false, false],
  )
})

test('a machine goes on from its saved state with its answers, locks and outcomes', () => {
  const { machine, rows, apply } = newMachine({ part: 3, state: initialState(9, SETS, false) })
  for (const command of [prepare(1, [put('a', 'x')]), decide(1, true), prepare(2, [put('b', 'y')])]) apply(command)
  const answer = apply(write(3, [put('c', 'z')]))
  machine.save(0)
  const state = decode(partState, payloadOf(rows.get(stateKey(3))))
  assert.deepEqual([state.incarnation, state.summary.historyBytes > 0], [9, true])
  const again = newMachine({ part: 3, rows, state })
  assert.deepEqual(again.apply(write(3, [put('c', 'z')])), answer)
  assert.equal(again.apply(resolve(1)).status, 'done')
  assert.equal(again.apply(write(4, [del('b')])).status, 'blocked')
})

test('any entry asks for a flush, and the state is saved only when it has changed', () => {
  const { machine, rows, apply } = newMachine()
  const saves = () => {
    rows.stored.clear()
    machine.save(0)
    return rows.stored.size > 0
  }
  assert.equal(saves(), false)
  apply({ type: 'empty' })
  assert.deepEqual([rows.touched, saves(), saves()], [true, true, false])
})

test('a shared write that meets a lock is refused for good, so that its calls can go one by one', () => {
  const { apply, value } = newMachine()
  apply(prepare(1, [put('a', 'x')]))
  const shared = { ...write(2, [put('a', 'y'), put('b', 'y')]), shared: true }
  assert.equal(apply(shared).status, 'clash')
  apply(decide(1, false))
  assert.deepEqual([apply(shared).status, value('b')], ['clash', undefined])
})
