import assert from 'node:assert/strict'
import { test } from 'node:test'
import { isAtTarget, nextSets } from '../../lib/replication/reconfigure.ts'
import { setOf, voter } from './group.js'

const [OLD, NEW] = [setOf([1, 2, 3]), setOf([1, 2, 4])]
const reborn = (node) => voter(node, { incarnation: 2 })
const witness = (node) => voter(node, { role: 'witness' })
const targetOf = ({ voters, w }) => ({ seats: voters.map(({ node, votes, role }) => ({ node, votes, role })), w })

/** Node 1 is the master. `live` lists the voters that have caught up, and `short` the nodes below the witness's base. */
function next(sets, target, { live = [1, 2, 3, 4], committed = true, short = [] } = {}) {
  const caughtUp = (node) => setOf(live).voters.find((voter) => voter.node === node)?.incarnation
  const heldBy = ({ node }) => (short.includes(node) ? 9 : 10)
  return nextSets({ self: 1, sets, committed, caughtUp, heldBy, witnessBase: 10 }, targetOf(target))
}

test('a move is joint first, then final, and then there is nothing to do', () => {
  assert.deepEqual(
    [[OLD], [OLD, NEW], [NEW]].map((sets) => next(sets, NEW)),
    [[OLD, NEW], [NEW], undefined],
  )
})

test('no step is taken before the last one has committed, or without a set to start from', () => {
  for (const sets of [[OLD], [OLD, NEW]]) assert.equal(next(sets, NEW, { committed: false }), undefined)
  assert.equal(next([], NEW), undefined)
})

test('a new voter has to catch up first, and one that stays need not', () => {
  assert.equal(next([OLD], NEW, { live: [1, 2, 3] }), undefined)
  const old = setOf([1, reborn(2), 3])
  assert.deepEqual(next([old], NEW, { live: [1, 4] }), [old, setOf([1, reborn(2), 4])])
})

test('any difference of w, votes or voters is a move, and their order is none', () => {
  for (const target of [
    setOf([1, 2, 3], 3),
    setOf([1, 2, voter(3, { votes: 2 })]),
    setOf([1, 2]),
    setOf([1, 2, 3, 4]),
    NEW,
  ]) {
    assert.deepEqual([next([OLD], target), isAtTarget([OLD], targetOf(target))], [[OLD, target], false])
  }
  const reordered = setOf([3, 1, 2])
  assert.deepEqual([next([OLD], reordered), isAtTarget([OLD], targetOf(reordered))], [undefined, true])
})

test('a joint replica set is not at its target, and neither is none', () => {
  for (const sets of [[OLD, OLD], []]) assert.equal(isAtTarget(sets, targetOf(OLD)), false)
})

test('a wiped voter is replaced by a joint change, even while the target is out of reach', () => {
  assert.deepEqual(next([OLD], NEW, { live: [1, 2, reborn(3)] }), [OLD, setOf([1, 2, reborn(3)])])
})

test('where w = L a wiped voter is swapped in one step, without waiting for a commit', () => {
  const options = { live: [1, reborn(2), 3], committed: false }
  assert.deepEqual(next([setOf([1, 2])], NEW, options), [setOf([1, reborn(2)])])
  assert.deepEqual(next([OLD, setOf([1, 2])], NEW, options), [OLD, setOf([1, reborn(2)])])
})

test('only a master from that set may swap', () => {
  assert.equal(next([OLD, setOf([2, 3])], NEW, { live: [1, reborn(2), 3], committed: false }), undefined)
})

test('a part does not move to a set that could not write, read or serve', () => {
  const live = [1, 2]
  assert.equal(next([OLD], setOf([1, 2, 3], 3), { live }), undefined)
  assert.equal(next([OLD], setOf([1, 2, 3], 1), { live }), undefined)
  const mirrors = [1, 2].map((node) => voter(node, { role: 'mirror', votes: 2 }))
  assert.equal(next([OLD], setOf([...mirrors, 3], 3), { live }), undefined)
})

test("neither step of a move is taken while only one voter has the records beneath a witness's log", () => {
  const target = setOf([1, 4, witness(2)])
  for (const [sets, expected] of [
    [[OLD], [OLD, target]],
    [[OLD, target], [target]],
  ]) {
    assert.deepEqual([next(sets, target, { short: [4] }), next(sets, target)], [undefined, expected])
  }
})

test('a joint set goes back if the voter that it waits for is unwanted or wiped, and the old set can serve', () => {
  const stuck = setOf([1, 4, witness(2)])
  const step = (target, live) => next([OLD, stuck], target, { short: [4], live })
  assert.deepEqual(step(setOf([1, 2, 5]), [1, 2, 3, 4]), [OLD])
  assert.deepEqual(step(stuck, [1, 2, 3, reborn(4)]), [OLD])
  assert.equal(step(OLD, [1, 4]), undefined)
})
