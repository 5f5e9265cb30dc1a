import assert from 'node:assert/strict'
import { test } from 'node:test'
import { countBallots, isAtRest, outvoted } from '../../lib/quorum/timestamp-vote.ts'

const setOf = (...nodes) => ({ voters: nodes.map((node) => ({ node, incarnation: 7, votes: 1, role: 'unit' })), w: 2 })
const sets = [setOf(1, 2, 3)]
const at = (epoch, index) => ({ epoch, index })
const ballot = (node, applied, rest) => ({
  ...{ node, incarnation: 7, holds: 'records', applied, pending: at(0, 0), replicaSet: 0, locked: false },
  ...{ partVersion: applied.index, lastDelete: 0, version: 0, expiresAt: 0, value: null, ...rest },
})

test('the newest applied timestamp wins', () => {
  const verdict = countBallots(sets, [ballot(1, at(1, 4), { version: 3 }), ballot(2, at(1, 6), { version: 5 })])
  assert.deepEqual([verdict.type, verdict.winner.node], ['won', 2])
})

test('another incarnation of a node is not that voter', () => {
  assert.equal(countBallots(sets, [ballot(1, at(1, 4)), ballot(2, at(1, 4), { incarnation: 8 })]).type, 'short')
})

test('while the set is joint, r votes are needed in both', () => {
  const joint = [setOf(1, 2, 3), setOf(1, 4, 5)]
  const ballots = [ballot(1, at(1, 4)), ballot(2, at(1, 4))]
  assert.equal(countBallots(joint, ballots).type, 'short')
  assert.equal(countBallots(joint, [...ballots, ballot(4, at(1, 4))]).type, 'won')
})

test('nobody wins before reaching every pending write', () => {
  const verdict = countBallots(sets, [ballot(1, at(1, 4), { pending: at(1, 7) }), ballot(2, at(1, 6))])
  assert.deepEqual(verdict, { type: 'wait', target: at(1, 7) })
})

test('an entry of a later epoch overtakes a pending write that never committed', () => {
  assert.equal(countBallots(sets, [ballot(1, at(1, 4), { pending: at(1, 9) }), ballot(2, at(2, 5))]).type, 'won')
})

test('a witness never wins, and what it has trimmed counts as pending', () => {
  const verdict = countBallots(sets, [ballot(1, at(1, 4)), ballot(2, at(1, 6), { holds: 'log' })])
  assert.deepEqual(verdict, { type: 'wait', target: at(1, 6) })
})

test('a read waits for the transaction that has locked its key', () => {
  assert.equal(countBallots(sets, [ballot(1, at(1, 4)), ballot(2, at(1, 5), { locked: true })]).type, 'wait')
})

test('a record that is missing with no delete to explain it is damage, and a third answer shows whose', () => {
  const ballots = [ballot(1, at(1, 5), { version: 3 }), ballot(2, at(1, 6))]
  assert.equal(countBallots(sets, ballots).type, 'disputed')
  assert.deepEqual(outvoted([...ballots, ballot(3, at(1, 6), { version: 3 })]), [ballots[1]])
  assert.equal(countBallots(sets, [ballots[0], ballot(2, at(1, 6), { lastDelete: 6 })]).type, 'won')
})

test('the order in which ballots arrive does not change the winner', () => {
  const verdict = countBallots(sets, [ballot(2, at(1, 6), { version: 5 }), ballot(1, at(1, 4), { version: 3 })])
  assert.deepEqual([verdict.type, verdict.winner.node], ['won', 2])
})

test('a quorum in which nobody has records waits for a replica that has', () => {
  const ballots = [ballot(1, at(1, 4), { holds: 'log' }), ballot(2, at(1, 6), { holds: 'log' })]
  assert.deepEqual(countBallots(sets, ballots), { type: 'wait', target: at(1, 6) })
})

test("a witness's lack of a record contradicts nobody", () => {
  const holders = [1, 2].map((node) => ballot(node, at(1, 6), { version: 3 }))
  const ballots = [...holders, ballot(3, at(1, 6), { holds: 'log' })]
  assert.equal(countBallots(sets, ballots).type, 'won')
  assert.deepEqual(outvoted(ballots), [])
})

test('a replica that lacks the very last write that it has applied is damaged', () => {
  const ballots = [ballot(1, at(1, 6), { version: 5 }), ballot(2, at(1, 5), { version: 3 })]
  assert.deepEqual(countBallots(sets, ballots), { type: 'disputed', nodes: [1, 2] })
})

test('a replica that merely lags is not outvoted', () => {
  const ahead = [1, 2].map((node) => ballot(node, at(1, 6), { version: 5 }))
  assert.deepEqual(outvoted([...ahead, ballot(3, at(1, 4), { version: 3 })]), [])
})

test('a ballot is at rest only if it is a vote of this replica set, with records, and nothing is under way', () => {
  const atRest = (fields) => isAtRest(ballot(1, at(1, 4), fields), { index: 0, sets })
  const underWay = [{ locked: true }, { pending: at(1, 5) }]
  const noVote = [{ holds: 'log' }, { replicaSet: 3 }, { node: 4 }, { incarnation: 8 }]
  assert.deepEqual([atRest(), [...underWay, ...noVote].filter(atRest)], [true, []])
})
