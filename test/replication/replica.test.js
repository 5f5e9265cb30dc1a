import assert from 'node:assert/strict'
import { test } from 'node:test'
import { at, EMPTY, entry, epochsOf, Group, reconfigure, setOf, write } from './group.js'

const OTHER_SET = setOf([1, 2, 4])
const entriesOf = (items) => items.map((item) => (item.command ? item : entry(item)))

/** Node 2 alone. `tell` hands it a message from node 1 in epoch 5, and `answers` syncs its disk and gives what it sent. */
function follower(start) {
  const group = new Group({ 2: start })
  const member = group.member(2)
  const tell = (message) => group.hand({ from: 1, to: 2, part: 0, epoch: 5, ...message })
  const append = (previous, entries, fields) =>
    tell({ type: 'append', previous, entries: entriesOf(entries), commit: 0, held: 0, probe: false, ...fields })
  const answers = (...names) => member.sync() ?? group.take().map((sent) => names.map((name) => sent[name]))
  return { group, member, replica: member.replica, tell, append, answers }
}

test('a promise is given only once it is on the disk, and describes the log', () => {
  const { group, member, tell, answers } = follower({ log: [1, 2], incarnation: 8, torn: true })
  tell({ type: 'stand' })
  assert.deepEqual(group.wire, [])
  assert.deepEqual(answers('type', 'epoch', 'incarnation', 'last', 'torn'), [['promise', 5, 8, at(2, 2), true]])
  assert.equal(member.disk.promised, 5)
})

test('entries are acknowledged only once they are on the disk', () => {
  const { group, member, replica, append, answers } = follower({ log: [1] })
  append(at(1, 1), [5, 5])
  assert.deepEqual([group.wire, replica.synced], [[], 1])
  assert.deepEqual(answers('type', 'index', 'installing'), [['accepted', 3, false]])
  assert.deepEqual([replica.synced, member.disk.entries.length], [3, 3])
})

test('a master or candidate of an earlier epoch is told so, and other messages of it are ignored', () => {
  const { replica, tell, append, answers } = follower({ promised: 6, doubt: 9 })
  append(at(0, 0), [5])
  for (const type of ['stand', 'fetch', 'vouch', 'superseded']) tell({ type, after: 0, doubt: 9 })
  assert.deepEqual(answers('type', 'epoch'), [
    ['superseded', 6],
    ['superseded', 6],
  ])
  assert.deepEqual([replica.log.lastIndex, replica.doubt], [0, 9])
})

test('answers that are meant for a role which it does not have are ignored', () => {
  const { tell, answers } = follower()
  for (const type of ['accepted', 'rejected', 'promise', 'fetched']) tell({ type })
  assert.deepEqual(answers('type'), [])
})

test('an append without entries is answered only if it is a probe, and still has commits applied', () => {
  const { member, replica, append, answers } = follower({ log: [5] })
  append(at(5, 1), [], { commit: 1, held: 1 })
  assert.deepEqual(
    [answers('type'), replica.commit, replica.held, member.woken, member.changed],
    [[], 1, 1, true, false],
  )
  append(at(5, 1), [], { probe: true })
  assert.deepEqual(answers('type', 'index', 'commit'), [['accepted', 1, 1]])
})

test("the commit index covers only entries that are known to be the master's", () => {
  const { replica, append } = follower({ log: [1, 2, 2] })
  append(at(1, 1), [], { commit: 3 })
  assert.equal(replica.commit, 1)
})

test('a rejection points to the end of a short log, or before the epoch that differs, but not below the commit', () => {
  const hint = (previous, commit = 0) => {
    const { append, answers } = follower({ log: [1, 2, 2, 2], commit })
    append(previous, [5])
    return answers('type', 'previous', 'hint', 'empty')
  }
  assert.deepEqual(hint(at(3, 5)), [['rejected', 5, 4, false]])
  assert.deepEqual(hint(at(3, 4)), [['rejected', 4, 1, false]])
  assert.deepEqual(hint(at(3, 4), 2), [['rejected', 4, 2, false]])
})

test('a replica that has never had a copy takes no entry, and says that it is empty', () => {
  const { append, answers } = follower({ sets: [] })
  append(at(0, 0), [5])
  assert.deepEqual(answers('type', 'hint', 'empty'), [['rejected', 0, true]])
})

test('entries that differ are replaced with all that follows them, and count as synced only afterwards', () => {
  const { member, replica, append } = follower({ log: [1, 1, 2, 2, 2] })
  append(at(1, 1), [1, 5])
  assert.deepEqual([epochsOf(replica.log), replica.synced], [[1, 1, 5], 2])
  member.sync()
  member.restart()
  assert.deepEqual(epochsOf(member.replica.log), [1, 1, 5])
})

test('a late append of entries that it already has cuts nothing off', () => {
  const { replica, append, answers } = follower({ log: [5, 5, 5] })
  append(at(5, 1), [5])
  assert.deepEqual([answers('index'), replica.log.lastIndex], [[[2]], 3])
})

test('entries below the base are taken as held, and the base itself has to match', () => {
  const { replica, append } = follower({ base: at(2, 3) })
  assert.equal(replica.accept(at(3, 3), [entry(5)]), false)
  append(at(1, 1), [1, 2, 5])
  assert.deepEqual(replica.log.last, at(5, 4))
})

test('a sync of entries that have since been replaced does not count for their replacements', () => {
  const { member, replica, append } = follower()
  append(at(0, 0), [4, 4], { epoch: 4 })
  const endSync = member.beginSync()
  append(at(0, 0), [5, 5])
  endSync()
  assert.equal(replica.synced, 0)
})

test('a change of the replica set is reported, and other entries are not', () => {
  const { member, append } = follower({ promised: 5 })
  assert.equal(
    member.reportsChange(() => append(at(0, 0), [5])),
    false,
  )
  assert.equal(
    member.reportsChange(() => append(at(5, 1), [entry(5, reconfigure(OTHER_SET))])),
    true,
  )
})

test("a full replica takes entries only up to a new master's first, or up to a new replica set", () => {
  const change = entry(5, reconfigure(OTHER_SET))
  for (const [last, entries, taken] of [
    [5, [5, 5], 0],
    [4, [4, 5, 5], 2],
    [4, [5, 5], 1],
    [4, [4, 4], 2],
    [5, [5, change, change, 5], 3],
    [4, [5, change, 5], 2],
  ]) {
    const { member, replica, append, answers } = follower({ log: [last] })
    member.full = true
    append(at(last, 1), entries)
    assert.deepEqual([answers('index'), replica.log.lastIndex], [[[1 + taken]], 1 + taken])
  }
})

test('a fetch is answered from as near to the index asked for as the log allows', () => {
  const { tell, answers } = follower({ base: at(1, 3), log: [2, 3] })
  for (const after of [1, 4, 9]) tell({ type: 'fetch', after })
  assert.deepEqual(answers('after', 'previous', 'entries'), [
    [1, at(1, 3), entriesOf([2, 3])],
    [4, at(2, 4), entriesOf([3])],
    [9, at(3, 5), []],
  ])
})

test('a fetch from before the log is answered from spilled entries, if those begin earlier', () => {
  const { member, tell, answers } = follower({ base: at(1, 3), log: [2] })
  const fetch = (after, start) => {
    member.readSpilled = () => ({ previous: at(1, start), entries: entriesOf([1]) })
    tell({ type: 'fetch', after })
  }
  fetch(1, 2)
  fetch(1, 3)
  fetch(3, 2)
  assert.deepEqual(answers('after', 'previous', 'entries'), [
    [1, at(1, 2), entriesOf([1])],
    [1, at(1, 3), entriesOf([2])],
    [3, at(1, 3), entriesOf([2])],
  ])
})

test("doubt ends only on a master's word about this very doubt", () => {
  const { member, replica, tell, append, answers } = follower({ promised: 5, doubt: 9, torn: true })
  const vouch = (doubt) => member.reportsChange(() => tell({ type: 'vouch', doubt }))
  append(at(0, 0), [5], { doubt: 9 })
  assert.deepEqual([vouch(8), answers('doubt'), replica.torn], [false, [[9]], true])
  assert.deepEqual([vouch(9), answers(), replica.doubt, member.disk.torn], [true, [], 0, false])
  assert.equal(
    member.reportsChange(() => replica.clearDoubt()),
    false,
  )
})

test('a replica that was behind the newest log may stand again once a master has reached it', () => {
  const { member, replica, append } = follower({ promised: 5 })
  replica.behind = 3
  assert.deepEqual([member.reportsChange(() => append(at(0, 0), [])), replica.behind], [true, 0])
})

test('each takeover has a new epoch, above its own promise and above any that it has seen', () => {
  const { replica } = follower({ promised: 2 ** 20 })
  replica.stand(0)
  assert.ok(replica.promised > 2 ** 20)
  replica.stand(2 ** 30)
  assert.ok(replica.promised > 2 ** 30)
})

test('a master that hears of a later epoch steps down, and saves what it had appended', () => {
  const group = new Group()
  const master = group.elect(1)
  master.propose(write(1))
  const member = group.member(1)
  assert.ok(member.reportsChange(() => group.hand({ from: 2, to: 1, type: 'superseded', epoch: master.epoch + 1 })))
  member.sync()
  assert.deepEqual([member.replica.role, member.disk.entries.length], [undefined, 2])
})

test('a new master leaves its own doubt once its adopted log is synced, unless it is deposed first', () => {
  for (const deposed of [false, true]) {
    const group = new Group({ 1: { doubt: 9 } })
    group.justElected()
    assert.equal(group.replica(1).doubt, 9)
    if (deposed) group.replica(1).stepDown()
    group.member(1).sync()
    assert.equal(group.replica(1).doubt, deposed ? 9 : 0)
  }
})

test('a copy that the log holds keeps the entries after it, which may have been acknowledged', () => {
  const { replica } = follower({ log: [1, 1, 1, 1], commit: 3 })
  replica.restore(at(1, 2), { index: 0, sets: [OTHER_SET] })
  assert.deepEqual([replica.log.base, replica.log.lastIndex, replica.synced, replica.commit], [at(1, 2), 4, 4, 3])
})

test('a copy counts as synced even if the entries under it are not yet, and a later sync takes nothing back', () => {
  const { member, replica, append } = follower()
  append(at(0, 0), [5])
  append(at(5, 1), [entry(5, EMPTY)])
  replica.restore(at(5, 2), replica.log.replicaSet)
  assert.equal(replica.synced, 2)
  member.sync()
  assert.equal(replica.synced, 2)
})

test('any other copy replaces the log, on the disk too, and its epoch is promised', () => {
  const { member, replica } = follower({ log: [1, 1, 1] })
  replica.behind = 3
  replica.restore(at(7, 2), { index: 1, sets: [OTHER_SET] })
  member.sync()
  assert.deepEqual([replica.log.last, replica.synced, replica.commit, replica.behind], [at(7, 2), 2, 2, 0])
  assert.deepEqual([replica.log.replicaSet.sets, member.disk.entries, member.disk.promised], [[OTHER_SET], [], 7])
})

test('an empty replica takes its replica set from a copy, even of a part with no entries', () => {
  const { replica } = follower({ sets: [] })
  replica.restore(at(0, 0), { index: 0, sets: [OTHER_SET] })
  assert.equal(replica.empty, false)
})

test('a copy ends a takeover', () => {
  const { replica } = follower({ log: [1] })
  replica.stand(0)
  replica.restore(at(1, 1), replica.log.replicaSet)
  assert.equal(replica.role, undefined)
})

test("an answer names the replica's part", () => {
  const { tell, answers } = follower({ part: 4 })
  tell({ type: 'stand', part: 4 })
  assert.deepEqual(answers('part'), [[4]])
})

test('the end of a doubt is written to the disk only if the log was torn', () => {
  const { member, replica } = follower({ doubt: 9 })
  replica.clearDoubt()
  assert.deepEqual([replica.doubt, member.busy], [0, false])
})

test('late word of an earlier sync takes nothing back', () => {
  const { member, replica, append } = follower()
  append(at(0, 0), [5])
  const endFirstSync = member.beginSync()
  append(at(5, 1), [5])
  member.sync()
  endFirstSync()
  assert.equal(replica.synced, 2)
})

test('it knows the highest commit index that it was told, also past the end of its log', () => {
  const { replica, append } = follower({ log: [1] })
  for (const commit of [9, 7]) append(at(1, 1), [], { commit })
  assert.deepEqual([replica.toldCommit, replica.commit], [9, 1])
})
