import assert from 'node:assert/strict'
import { test } from 'node:test'
import { at, epochsOf, Group, KiB, reconfigure, setOf, voter, write } from './group.js'

const [OLD, NEW] = [setOf([1, 2, 3]), setOf([1, 4, 5])]

/** Node 1 serves, its empty entry has committed at index 1, and every replica knows all there is to know. */
function serving(start) {
  const group = new Group(start)
  const master = group.elect(1)
  for (let i = 0; i < 3; i++) group.tick(1)
  const commit = (command = write(0)) => master.propose(command) && group.settle()
  return { group, master, replica: group.replica(1), commit }
}

const to = (node, sent) => sent.filter((message) => message.to === node)
const counts = (sent) => sent.map(({ entries }) => entries.length)

function pumped(group) {
  group.member(1).pump()
  return group.take()
}

function answer(group, from, fields) {
  const { epoch } = group.replica(1).master
  group.hand({
    from,
    to: 1,
    type: 'accepted',
    epoch,
    incarnation: 1,
    commit: 0,
    doubt: 0,
    installing: false,
    ...fields,
  })
}

test('an entry commits once w votes have synced it, whether or not the master is among them', () => {
  for (const [stalled, expected] of [
    [[2, 3], 1],
    [[1, 3], 1],
    [[3], 2],
    [[1], 2],
  ]) {
    const { group, commit } = serving()
    for (const node of stalled) group.member(node).stalled = true
    commit()
    assert.deepEqual(
      [1, 2, 3].map((node) => group.replica(node).commit),
      [expected, expected, expected],
    )
  }
})

test("the master's own sync completes a quorum", () => {
  const { replica, commit } = serving({ sets: [setOf([1], 1)] })
  commit()
  assert.equal(replica.commit, 2)
})

test('a joint replica set commits on neither the new set alone nor the old one alone', () => {
  for (const [stalled, expected] of [
    [[2, 3], 1],
    [[4, 5], 1],
    [[3, 5], 2],
  ]) {
    const { group, replica, commit } = serving()
    for (const node of stalled) group.member(node).stalled = true
    commit(reconfigure(OLD, NEW))
    assert.equal(replica.commit, expected)
  }
})

test("votes for an older epoch's entry do not commit it until the master's own entry has them", () => {
  const group = new Group({ 1: { log: [1] } })
  const master = group.justElected()
  const after = (index) => {
    answer(group, 2, { index })
    group.member(1).pump()
    group.member(1).sync()
    return [group.replica(1).commit, master.established]
  }
  assert.deepEqual(
    [after(1), after(2)],
    [
      [0, false],
      [2, true],
    ],
  )
})

test('the commit index stands when a replica turns out to have lost entries', () => {
  const { group, replica, commit } = serving()
  group.away.add(3)
  commit()
  answer(group, 2, { type: 'rejected', previous: 2, hint: 1, empty: false })
  pumped(group)
  assert.equal(replica.commit, 2)
})

test('neither a learner nor another incarnation of a voter has a vote', () => {
  const { group, master, replica, commit } = serving()
  group.away.add(3)
  group.start(2, { sets: [OLD], incarnation: 2 })
  master.setLearners([4])
  commit()
  assert.deepEqual(
    [2, 4].map((node) => group.replica(node).synced),
    [2, 2],
  )
  assert.equal(replica.commit, 1)
})

test('a master has no vote in a set that lists another incarnation of its node', () => {
  const { master } = serving()
  assert.deepEqual([master.heldBy(voter(1)), master.heldBy(voter(1, { incarnation: 2 }))], [1, 0])
})

test('what one incarnation has acknowledged is not credited to the next', () => {
  const { group, master } = serving()
  answer(group, 2, { type: 'rejected', incarnation: 2, previous: 1, hint: 0, empty: true })
  assert.deepEqual([master.peers.get(2).state, master.peers.get(2).match, pumped(group)], ['copying', 0, []])
  answer(group, 3, { incarnation: 2, index: 0 })
  assert.equal(master.heldBy(voter(3, { incarnation: 2 })), 0)
})

test('learners and former voters get the log only while they are named, and their late answers are ignored', () => {
  const { group, master, commit } = serving()
  const receivers = (sent) => [...new Set(sent.filter(({ from }) => from === 1).map(({ to }) => to))].sort()
  master.setLearners([4])
  assert.deepEqual(receivers(group.settle()), [4])
  master.setLearners([])
  assert.deepEqual(receivers(commit(reconfigure(setOf([1, 2])))), [2])
  answer(group, 3, { index: 1 })
  master.probe(3)
  assert.deepEqual([...master.peers.keys()], [2])
})

test("a new master's first probe carries its empty entry, and no other probe carries any", () => {
  const group = new Group({ 1: { log: [1] }, 2: { log: [1] } })
  const master = group.justElected()
  master.propose(write(1))
  const sent = pumped(group)
  assert.deepEqual(
    sent.map(({ previous, entries }) => [previous, entries.length]),
    [
      [at(1, 1), 1],
      [at(1, 1), 1],
    ],
  )
  group.hand(sent[0])
  group.settle()
  master.probe(2, 1)
  master.probe(3, 99)
  assert.deepEqual(
    pumped(group).map(({ previous, entries }) => [previous.index, entries.length]),
    [
      [1, 0],
      [3, 0],
    ],
  )
})

test('a replica that has not answered its probe is sent nothing more until a tick', () => {
  const group = new Group()
  const master = group.justElected()
  group.member(3).stalled = true
  master.propose(write(1))
  assert.deepEqual(counts(to(3, group.settle())), [1])
  assert.deepEqual(counts(to(3, group.tick(1))), [1])
})

test('a log that has gone its own way is brought into line', () => {
  const group = new Group({ 1: { log: [1, 3, 3] }, 2: { log: [1, 3] }, 3: { log: [1, 2, 2, 2, 2] } })
  const { epoch } = group.elect(1)
  for (const node of [2, 3]) assert.deepEqual(epochsOf(group.replica(node).log), [1, 3, 3, epoch])
})

test('entries stream without waiting for answers, each once, and each is saved once', () => {
  const { group, master } = serving()
  const sent = [1, 2].flatMap((sequence) => master.propose(write(sequence)) && to(2, pumped(group)))
  assert.deepEqual(
    sent.map(({ previous, entries }) => [previous.index, entries.length]),
    [
      [1, 1],
      [2, 1],
    ],
  )
  group.member(1).sync()
  master.pump()
  assert.deepEqual([group.wire, group.member(1).busy], [[], false])
})

test('a replica gets only so much that it has not acknowledged, and the rest when it has', () => {
  const { group, master, commit } = serving()
  group.member(3).stalled = true
  for (let i = 0; i < 9; i++) master.propose(write(i, 300 * KiB))
  commit()
  assert.deepEqual([group.replica(3).log.lastIndex, group.replica(3).commit], [5, 5])
  group.member(3).stalled = false
  group.settle()
  assert.equal(group.replica(3).synced, 11)
})

test('a new replica set is sent past that limit, but only to a replica that has all that is committed', () => {
  for (const [stalled, expected] of [
    [[2, 3], 11],
    [[3], 5],
  ]) {
    const { group, master, commit } = serving()
    for (const node of stalled) group.member(node).stalled = true
    for (let i = 0; i < 9; i++) master.propose(write(i, 300 * KiB))
    group.settle()
    commit(reconfigure(OLD))
    assert.equal(group.replica(3).log.lastIndex, expected)
  }
})

test('a congested link gets news of commits but no entries, and an unreached node gets nothing', () => {
  const { group, commit } = serving({ sets: [setOf([1, 2, 3, 4])] })
  group.member(3).congested = true
  group.away.add(4)
  const sent = commit()
  assert.deepEqual([counts(to(3, sent)), to(4, sent), to(4, group.tick(1))], [[0], [], []])
})

test('an idle part sends nothing, once every replica has confirmed what is committed and held', () => {
  const { group, commit } = serving()
  commit()
  for (let i = 0; i < 2; i++) group.tick(1)
  assert.deepEqual([group.replica(2).commit, group.replica(2).held], [2, 2])
  group.replica(1).master.tick()
  assert.deepEqual([group.member(1).woken, group.settle()], [false, []])
})

test('a tick probes a replica that lacks anything, unless it has just made progress', () => {
  for (const lack of [
    { match: 0 },
    { commit: 0 },
    { held: 0 },
    { installing: true },
    { doubt: 9 },
    { state: 'copying' },
  ]) {
    const { group, master } = serving()
    Object.assign(master.peers.get(2), lack, { moved: true })
    const probes = () => master.tick() ?? to(2, pumped(group)).map(({ probe }) => probe)
    assert.deepEqual([probes(), probes()], [[], [true]], JSON.stringify(lack))
  }
})

test('entries that were lost on the way are sent again', () => {
  const { group, master, replica } = serving()
  master.propose(write(1))
  pumped(group)
  group.tick(1)
  assert.equal(replica.commit, 2)
})

test('a replica that needs trimmed entries is probed at the base, and then needs a copy', () => {
  const { group, master, replica, commit } = serving()
  group.away.add(3)
  for (let i = 0; i < 3; i++) commit()
  replica.log.trim(3)
  group.away.clear()
  master.pump()
  assert.deepEqual(
    to(3, group.settle()).map(({ previous, entries }) => [previous.index, entries.length]),
    [[3, 0]],
  )
  replica.log.trim(4)
  assert.deepEqual([to(3, commit()), master.peers.get(3).state], [[], 'copying'])
  group.replica(3).restore(replica.log.base, replica.log.replicaSet)
  master.probe(3, 4)
  group.settle()
  assert.equal(group.replica(3).synced, 5)
})

test('trimming up to what a replica has does not interrupt its stream', () => {
  const { replica, commit } = serving()
  replica.log.trim(1)
  assert.deepEqual(
    to(2, commit()).map(({ probe }) => probe),
    [false, false],
  )
})

test('the log counts as held only as far as it is committed and every voter has synced it', () => {
  for (const hinder of [(group) => group.away.add(3), (group) => Object.assign(group.member(1), { stalled: true })]) {
    const { group, replica, commit } = serving()
    commit()
    assert.equal(replica.held, 2)
    hinder(group)
    commit()
    assert.deepEqual([replica.commit, replica.held], [3, 2])
    replica.master.tick()
    assert.equal(replica.held, 2)
  }
})

test('a learner holds the log back only while it is reached', () => {
  const { group, master, replica, commit } = serving()
  group.member(4).stalled = true
  master.setLearners([4])
  commit()
  assert.equal(replica.held, 1)
  master.tick()
  assert.equal(replica.held, 0)
  group.away.add(4)
  group.tick(1)
  assert.equal(replica.held, 2)
})

test('a new master knows how far the log was held under the last one', () => {
  const { group } = serving()
  assert.equal(group.elect(2).inherited, 1)
})

test("a witness may have let go of all before this master's epoch, and of all that it has been told is held", () => {
  const group = new Group({ 1: { log: [1, 1] } })
  const master = group.justElected()
  pumped(group)
  assert.equal(master.witnessBase, 3)
  master.propose(write(1))
  for (let i = 0; i < 3; i++) group.tick(1)
  assert.equal(master.witnessBase, 4)
})

test('a replica has caught up if it follows the log and has what was committed a tick before the last', () => {
  const { group, master, commit } = serving()
  group.member(3).stalled = true
  commit()
  const afterTick = () => group.tick(1) && master.caughtUp(3)
  assert.deepEqual([afterTick(), afterTick(), master.caughtUp(2), master.caughtUp(4)], [true, false, true, false])
})

test('before its first ticks a master measures that by the commit index that it began with', () => {
  const group = new Group({ 1: { log: [1, 1], commit: 2 } })
  const master = group.justElected()
  answer(group, 2, { index: 2 })
  assert.deepEqual([master.caughtUp(2), master.tick() ?? master.caughtUp(2)], [true, true])
})

test('a replica that is being probed, installing, in doubt or dismissed has not caught up', () => {
  for (const spoil of [
    ({ master }) => master.probe(2),
    ({ group }) => answer(group, 2, { index: 1, installing: true }),
    ({ group }) => answer(group, 2, { index: 1, doubt: 9 }),
    ({ master }) => master.dismissed.add(1),
  ]) {
    const world = serving()
    spoil(world)
    assert.equal(world.master.caughtUp(2), false)
  }
})

test('a master vouches for a replica in doubt only once it has all that it could have acknowledged', () => {
  const { group, commit } = serving()
  commit()
  const vouches = (fields) => answer(group, 2, fields) ?? group.take({ type: 'vouch' }).map(({ doubt }) => doubt)
  assert.deepEqual([{ index: 2 }, { index: 1, doubt: 9 }, { index: 2, doubt: 9 }].map(vouches), [[], [], [9]])
})

test("a master reports a new replica set and a change in a replica's standing, and nothing less", () => {
  const { group, master } = serving()
  const reports = (action) => group.member(1).reportsChange(action)
  assert.deepEqual(
    [write(1), reconfigure(OLD)].map((command) => reports(() => master.propose(command))),
    [false, true],
  )
  const answers = [{}, { doubt: 9 }, { doubt: 9, installing: true }, { type: 'rejected', previous: 1, hint: 0 }]
  assert.deepEqual(
    answers.map((fields) => reports(() => answer(group, 2, { index: 1, ...fields }))),
    [false, true, true, true],
  )
})

test('a replica that accepts the first probe is not probed again', () => {
  const group = new Group()
  group.justElected()
  assert.equal(to(2, group.settle()).filter(({ probe }) => probe).length, 1)
})

test('a replica that is not reached gives a tick no work', () => {
  const { group, master, commit } = serving()
  group.away.add(3)
  commit()
  for (let i = 0; i < 2; i++) group.tick(1)
  master.tick()
  assert.equal(group.member(1).woken, false)
})

test('a probe of an index that has been trimmed moves up to the base', () => {
  const { group, master, replica, commit } = serving()
  commit()
  master.probe(2, 1)
  replica.log.trim(2)
  assert.deepEqual(
    pumped(group).map(({ previous }) => previous.index),
    [2],
  )
})
