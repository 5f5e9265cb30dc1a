import assert from 'node:assert/strict'
import { test } from 'node:test'
import { PreparedTransactions } from '../../lib/state/prepared-transactions.ts'
import { atVersion, id, prepare, put } from './machines.js'

const first = prepare(1, [put('a', 'x')], [atVersion('read', 0)])
const second = prepare(2, [put('b', 'y')])
const both = () => new PreparedTransactions({ prepared: [first, second], outcomes: [] })
const locksOf = ({ locks, writeLocks }) => [[...locks.keys()].sort(), [...writeLocks.keys()].sort()]

test('a prepare locks all its keys against requests, and those that it writes against readers', () => {
  assert.deepEqual(locksOf(both()), [
    ['a', 'b', 'read'],
    ['a', 'b'],
  ])
})

test('a decision frees the keys of its own transaction alone, once', () => {
  const transactions = both()
  assert.equal(transactions.decide(id(1), true), first)
  assert.equal(transactions.decide(id(1), true), undefined)
  assert.deepEqual(locksOf(transactions), [['b'], ['b']])
  assert.deepEqual([transactions.find(id(1)), transactions.find(id(2))], [undefined, second])
})

test('a commit is kept with its parties until it is forgotten, and an abort is not kept', () => {
  const transactions = both()
  transactions.decide(id(1), true)
  transactions.decide(id(2), false)
  assert.deepEqual(transactions.committed.values(), [{ ...id(1), parties: first.parties }])
  assert.deepEqual([transactions.votedYes(id(1)), transactions.votedYes(id(2))], [true, false])
  transactions.forget(id(1))
  assert.equal(transactions.votedYes(id(1)), false)
})
