import assert from 'node:assert/strict'
import { test } from 'node:test'
import { at, entry, epochsOf, Group, KiB, reconfigure, setOf, voter, write } from './group.js'

const [OLD, NEW] = [setOf([1, 2, 3]), setOf([1, 4, 5])]

function groupWithout(away, start) {
  const group = new Group(start)
  for (const node of away) group.away.add(node)
  return group
}

const wins = (away, start) => groupWithout(away, start).elect(1) !== undefined
const inherited = (group) => epochsOf(group.replica(1).log).slice(0, -1)
const sentBy1 = (group) => group.take({ from: 1 }).map(({ type, to }) => `${type} ${to}`)

/** Node 1 stands, and every promise is synced and on the wire. */
function standing(start) {
  const group = new Group(start)
  group.replica(1).stand(0)
  group.deliver()
  for (const member of group.members.values()) member.sync()
  return group
}

test('a takeover needs promises worth r votes', () => {
  assert.deepEqual([wins([3]), wins([2, 3])], [true, false])
})

test('in a joint replica set it needs them in both', () => {
  assert.deepEqual(
    [
      [2, 3],
      [4, 5],
      [3, 5],
    ].map((away) => wins(away, { sets: [OLD, NEW] })),
    [false, false, true],
  )
})

test("another incarnation's promise does not count, and a torn log's only if every voter has promised", () => {
  assert.equal(wins([3], { 2: { incarnation: 2 } }), false)
  assert.deepEqual([wins([3], { 2: { torn: true } }), wins([3], { 1: { torn: true } })], [false, false])
  assert.equal(wins([], { 1: { torn: true }, 2: { torn: true } }), true)
})

test('where w = L every node of the set has to promise, as whatever incarnation', () => {
  const start = { sets: [setOf([1, 2, 3], 3)], 2: { incarnation: 2 } }
  assert.deepEqual([wins([3], start), wins([], start)], [false, true])
})

test('a replica that is no voter never wins', () => {
  assert.equal(wins([], { 1: { incarnation: 2 } }), false)
})

test('a candidate does not lead before its own promise is synced, and reports when it does', () => {
  const group = new Group()
  const member = group.member(1)
  member.stalled = true
  assert.equal(group.elect(1), undefined)
  assert.ok(member.reportsChange(() => member.sync()))
  assert.ok(member.replica.master)
})

test("a candidate does not lead before it has compared its clock with its peers'", () => {
  const group = new Group()
  group.member(1).knowsTime = false
  assert.equal(group.elect(1), undefined)
  group.member(1).knowsTime = true
  group.tick(1)
  assert.ok(group.replica(1).master)
})

test('the sync of an abandoned takeover wins nothing', () => {
  const group = new Group({ sets: [setOf([1], 1)] })
  group.replica(1).stand(0)
  group.replica(1).stepDown()
  group.settle()
  assert.equal(group.replica(1).role, undefined)
})

test('each voter is asked at once, and again at a tick only if it has not promised', () => {
  const group = new Group({ sets: [setOf([1, 2, 3, 4], 2)] })
  group.replica(1).stand(0)
  group.deliver({ to: 2 })
  assert.deepEqual(sentBy1(group), ['stand 3', 'stand 4'])
  for (const node of [1, 2]) group.member(node).sync()
  group.deliver()
  assert.deepEqual(sentBy1(group), [])
  group.replica(1).role.tick()
  assert.deepEqual(sentBy1(group), ['stand 3', 'stand 4'])
})

test('the newest log is the one of the latest epoch, however long the others are', () => {
  for (const [second, third] of [
    [
      [1, 3],
      [1, 2, 2, 2],
    ],
    [
      [1, 2, 2, 2],
      [1, 3],
    ],
  ]) {
    const group = new Group({ 1: { log: [1, 1, 1] }, 2: { log: second }, 3: { log: third } })
    group.member(1).stalled = true
    group.elect(1)
    group.member(1).sync()
    assert.deepEqual(inherited(group), [1, 3])
  }
})

test('only what follows the commit index is fetched, in batches, from one donor at a time', () => {
  const log = [1, ...[1, 2, 3].map((sequence) => entry(1, write(sequence, 600 * KiB)))]
  const group = standing({ 1: { log: [1], commit: 1 }, 2: { log }, 3: { log } })
  const asked = group.settle().filter(({ from, type }) => from === 1 && type !== 'append')
  assert.deepEqual(
    asked.map(({ to, after }) => [to, after]),
    [
      [2, 1],
      [2, 3],
    ],
  )
  assert.deepEqual(inherited(group), [1, 1, 1, 1])
})

test('a candidate whose log is as new as any fetches nothing', () => {
  const group = standing({ 1: { log: [1, 2] }, 2: { log: [1, 2] } })
  group.deliver()
  assert.ok(group.replica(1).master)
})

test('a replica set in the adopted log needs its own promises', () => {
  const start = { 2: { log: [entry(1, reconfigure(OLD, NEW))] } }
  assert.deepEqual([wins([3, 4, 5], start), wins([3, 5], start)], [false, true])
})

test('a nominee learns from its nominator that it is a voter, and can then win', () => {
  const start = { sets: [setOf([2, 3])], 4: { log: [entry(1, reconfigure(NEW))] } }
  assert.equal(new Group(start).elect(1), undefined)
  assert.ok(new Group(start).elect(1, 4))
})

test('a fetch that is lost is repeated at a tick', () => {
  const group = standing({ 2: { log: [1] } })
  group.deliver()
  group.take()
  group.tick(1)
  assert.deepEqual(inherited(group), [1])
})

test('a donor that has gone is done without, and so is its promise', () => {
  const group = standing({ 2: { log: [1] } })
  group.deliver({ from: 2 })
  const promise = group.take({ from: 3 })
  group.away = new Set([2, 3])
  group.tick(1)
  assert.equal(group.replica(1).master, undefined)
  group.away.delete(3)
  group.hand(...promise)
  assert.equal(group.replica(1).log.lastIndex, 1)
})

test('entries that answer no fetch under way are ignored', () => {
  const group = standing({ 2: { log: [1] } })
  const { promised: epoch, log } = group.replica(1)
  const stray = { to: 1, type: 'fetched', epoch, after: 0, previous: at(0, 0), entries: [entry(7)] }
  group.hand({ ...stray, from: 2 })
  group.deliver()
  group.hand({ ...stray, from: 3 })
  group.hand({ ...stray, from: 2, after: 1 })
  assert.deepEqual([log.lastIndex, sentBy1(group)], [0, ['fetch 2']])
})

test('a candidate that ends before the newest log begins gives up, and notes whose that is', () => {
  const group = groupWithout([3], { 1: { log: [1] }, 2: { base: at(1, 5) } })
  group.replica(1).stand(0)
  const fetches = group.settle().filter(({ type }) => type === 'fetch')
  assert.deepEqual([group.replica(1).role, group.replica(1).behind, fetches.length], [undefined, 2, 1])
})

test('a trimmed log is adopted if the candidate holds its base', () => {
  const group = groupWithout([3], { 1: { log: [1, 1] }, 2: { base: at(1, 2), log: [2] } })
  group.elect(1)
  assert.deepEqual(inherited(group), [1, 1, 2])
})

test('a newer log that lacks a committed entry is passed over', () => {
  for (const log of [
    [1, 2],
    [1, 2, 2],
    [1, 2, 2, 2],
  ]) {
    const group = groupWithout([3], { 1: { log: [1, 1, 1], commit: 3 }, 2: { log } })
    assert.ok(group.elect(1))
    assert.deepEqual(inherited(group), [1, 1, 1])
  }
})

test('a donor that has lost the log that it promised with has to promise again', () => {
  for (const [left, expected] of [
    [[], [1]],
    [[1], [1]],
    [
      [1, 1],
      [1, 1],
    ],
  ]) {
    const group = standing({ 1: { log: [1], commit: 1 }, 2: { log: [1, 1, 1] } })
    group.away.add(3)
    group.deliver()
    group.start(2, { sets: [OLD], log: left })
    group.settle()
    assert.deepEqual([group.replica(1).master, group.replica(1).behind], [undefined, 0])
    group.tick(1)
    assert.deepEqual(inherited(group), expected)
  }
})

test("a mirror's two votes count as two", () => {
  assert.equal(wins([2, 3], { sets: [setOf([1, 2, 3, voter(4, { votes: 2 })], 3)] }), true)
})

/** Node 1 has adopted the first three entries of node 2's log, and its fetch of the rest is lost. */
function halfway(own) {
  const large = [1, 2].map((sequence) => entry(1, write(sequence, 600 * KiB)))
  const group = standing({ 1: { log: own, commit: 1 }, 2: { log: [1, ...large, 3] } })
  for (let i = 0; i < 3; i++) group.deliver()
  group.take()
  return group
}

test('a tick goes on with a long fetch, and does not start it again', () => {
  const group = halfway([1])
  group.replica(1).role.tick()
  assert.deepEqual(
    group.take().map(({ after }) => after),
    [3],
  )
})

test('a fetch is repeated ever more seldom, and the next one waits as long', () => {
  const group = halfway([1])
  const repeats = (ticks) =>
    Array.from({ length: ticks }, (_, tick) => tick + 1).filter(() => {
      group.replica(1).role.tick()
      return group.take({ type: 'fetch' }).length > 0
    })
  assert.deepEqual(repeats(200), [1, 3, 7, 15, 31, 63, 127, 191])

  group.away.add(2).add(3)
  group.tick(1)
  group.away.clear()
  group.replica(1).role.tick()
  group.deliver()
  group.member(2).sync()
  group.deliver()
  assert.equal(group.take({ type: 'fetch' }).length, 1)
  assert.deepEqual(repeats(64), [64])
})

const long = (epoch) => [1, 2].map((sequence) => entry(epoch, write(sequence, 600 * KiB)))

test('a long log is fetched on from its end, or from the commit index if the donor differs there', () => {
  for (const [donor, asked, expected] of [
    [{ log: [1, ...long(1), 3] }, [3], [1, 1, 1, 3]],
    [{ log: [1, 2, 2, 2] }, [3, 1], [1, 2, 2, 2]],
    [{ log: [1, 2] }, [3, 1], [1, 2]],
    [{ log: [2, 2, 2, 2] }, [3, 1], [1, 1, 1]],
  ]) {
    const group = standing({ 1: { log: [1, ...long(1)], commit: 1 }, 2: donor })
    const fetches = group.settle().filter(({ type }) => type === 'fetch')
    assert.deepEqual([fetches.map(({ after }) => after), inherited(group)], [asked, expected])
  }
})

test('a candidate does not ask itself for entries that a donor has replaced', () => {
  const group = halfway([1, 2])
  group.away.add(2)
  assert.deepEqual(
    group.tick(1).filter(({ from, to }) => from === to),
    [],
  )
  assert.deepEqual(inherited(group), [1, 1, 1])
})

test('a donor whose log changes during a fetch has to promise again', () => {
  const group = halfway([1])
  group.start(2, { sets: [OLD], log: [1, 2, 2, 2] })
  group.away.add(3)
  for (let i = 0; i < 2; i++) group.tick(1)
  assert.deepEqual([group.replica(1).behind, inherited(group)], [0, [1, 2, 2, 2]])
})

test('of the promises that come during a fetch, only the newest log is fetched next', () => {
  const group = standing({ sets: [setOf([1, 2, 3, 4])], 2: { log: [1] }, 3: { log: [1, 3] }, 4: { log: [1, 2] } })
  const fetches = group.settle().filter(({ type }) => type === 'fetch')
  assert.deepEqual(
    fetches.map(({ to }) => to),
    [2, 3],
  )
})

/** Node 1 stands without node 3, and finds that the log of node 2, a witness, begins past the end of its own. */
function behindWitness(third) {
  const group = groupWithout([3], { 1: { log: [1] }, 2: { base: at(1, 3), log: [2] }, 3: third })
  group.witnesses = new Set([2])
  assert.equal(group.elect(1), undefined)
  group.away.clear()
  return group
}

test("a candidate behind a witness's log waits, and adopts it once another log has closed the gap", () => {
  const group = behindWitness({ log: [1, 1, 1] })
  assert.equal(group.replica(1).behind, 0)
  group.tick(1)
  assert.deepEqual([group.replica(1).master !== undefined, inherited(group)], [true, [1, 1, 1, 2]])
})

test('a candidate that is behind both a witness and a unit gives up, and notes the unit', () => {
  const group = behindWitness({ base: at(1, 3) })
  group.tick(1)
  assert.deepEqual([group.replica(1).role, group.replica(1).behind], [undefined, 3])
})

test("a candidate goes back to a witness's log once part of another has closed the gap", () => {
  const entries = [1, 2, 3, 4, 5, 6].map((n) => entry(1, write(n, 400 * KiB)))
  const logs = { 1: { log: entries.slice(0, 1) }, 2: { base: at(1, 2), log: entries.slice(2) }, 3: { log: entries } }
  const group = groupWithout([3], logs)
  const candidate = group.replica(1)
  group.witnesses = new Set([2])
  group.elect(1)
  group.away.clear()
  candidate.role.tick()
  while (candidate.log.lastIndex < 2) {
    group.deliver()
    for (const member of group.members.values()) member.sync()
  }
  group.away.add(3)
  group.settle()
  group.tick(1)
  assert.deepEqual([candidate.master !== undefined, inherited(group).length], [true, 6])
})

test("a candidate behind a witness's log also asks record holders that its own replica set does not name", () => {
  const group = new Group({ 1: { log: [1] }, 2: { base: at(1, 3), log: [2] }, 4: { log: [1, 1, 1] } })
  group.away.add(3)
  group.witnesses = new Set([2])
  assert.notEqual(group.elect(1), undefined)
  assert.deepEqual(inherited(group), [1, 1, 1, 2])
})

/** Node 1 stands with two entries that have not committed, and takes its fetch of node 2's longer log off the wire. */
function fetchingPast(bytesOverWindow) {
  const group = standing({ 1: { log: [1, 1] }, 2: { log: [1, 1, 1] } })
  const { ports, log } = group.replica(1)
  ports.windowBytes = log.bytes(0) - bytesOverWindow
  group.deliver({ from: 2 })
  return { group, fetch: group.take({ type: 'fetch' })[0] }
}

test('a fetch begins at the end of the log only if more than a window of it has not committed', () => {
  assert.deepEqual([fetchingPast(0).fetch.after, fetchingPast(1).fetch.after], [0, 2])
})

test('a fetch from the end of the log begins again at the commit index if the answer is about another place', () => {
  const { group, fetch } = fetchingPast(1)
  group.hand({ ...fetch, from: 2, to: 1, type: 'fetched', previous: at(1, 1), entries: [] })
  assert.deepEqual(group.take({ type: 'fetch' }), [{ ...fetch, after: 0 }])
})
