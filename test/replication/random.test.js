// Random takeovers, writes, moves, crashes and lost, late or repeated messages, under the rules that keep data safe.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { findVoter, hasWriteQuorum } from '../../lib/quorum/votes.ts'
import { nextSets } from '../../lib/replication/reconfigure.ts'
import { Dice } from '../sim/dice.js'
import { Group, reconfigure, setOf, write } from './group.js'

const NODES = [1, 2, 3, 4, 5]
const SEEDS = 6
const STEPS = 300

function move({ ports, log, commit, master }, target) {
  const { sets, index } = log.replicaSet
  const caughtUp = (node) => (node === ports.node || master.caughtUp(node) ? 1 : undefined)
  const standing = { self: ports.node, sets, committed: master.established && commit >= index, caughtUp }
  const next = nextSets({ ...standing, heldBy: master.heldBy, witnessBase: 0 }, { seats: target.voters, w: target.w })
  if (next) master.propose(reconfigure(...next))
}

function act(group, dice, step) {
  const { replica } = group.member(dice.pick(NODES))
  const leader = dice.pick(NODES.map((node) => group.replica(node)).filter(({ master }) => master))
  if (dice.chance(leader ? 0.02 : 0.15)) replica.stand(0)
  if (dice.chance(0.02)) group.member(dice.pick(NODES)).restart()
  if (dice.chance(0.03)) group.away = new Set(dice.some(NODES, 0, 2))
  if (dice.chance(0.3)) replica.role?.tick()
  if (leader?.master && leader === group.replica(leader.ports.node)) {
    if (dice.chance(0.2)) leader.master.propose(write(step))
    const target = setOf(dice.some(NODES, 3, 3), dice.pick([2, 2, 3]))
    if (dice.chance(0.1)) leader.master.setLearners(NODES)
    if (dice.chance(0.3)) move(leader, target)
  }
  for (const sent of dice.shuffle(group.take())) {
    if (dice.chance(0.6)) group.hand(sent)
    else if (dice.chance(0.9)) group.wire.push(sent)
    if (dice.chance(0.03)) group.wire.push(sent)
  }
}

/** `committed` has every entry that any replica has known to be committed. */
function check(group, { node, replica }, committed) {
  const { log, commit, master } = replica
  if (commit > committed.length) {
    assert.ok(master, `node ${node} is the first to know of a commit, and is no master`)
    const synced = ({ node }) => group.member(node).disk.entries[commit - 1] === log.at(commit)
    assert.ok(hasWriteQuorum(log.replicaSet.sets, synced), `index ${commit} commits without w synced votes`)
    committed.push(...log.after(committed.length).slice(0, commit - committed.length))
  }
  assert.ok(
    committed.slice(0, commit).every((entry, at) => log.at(at + 1) === entry),
    `node ${node} commits another entry`,
  )
  const earlier = committed.findLastIndex(({ epoch }) => epoch < master?.epoch)
  if (earlier >= 0)
    assert.ok(
      log.holds({ epoch: committed[earlier].epoch, index: earlier + 1 }),
      `master ${node} lacks a committed entry`,
    )
}

/** With the faults over, some replica can take over and bring every voter to the end of the log. */
function recover(group, committed) {
  group.away.clear()
  group.settle()
  const winner = [...NODES, ...NODES].find((node) => group.elect(node))
  assert.ok(winner, 'nobody can take over')
  group.tick(winner)
  const { log } = group.replica(winner)
  check(group, group.member(winner), committed)
  for (const node of NODES.filter((node) => findVoter(log.replicaSet.sets, node, 1))) {
    check(group, group.member(node), committed)
    assert.equal(group.replica(node).commit, log.lastIndex)
  }
}

test('whatever happens, a committed entry is synced by w votes, is the same everywhere, and is never lost', () => {
  const history = []
  for (let seed = 1; seed <= SEEDS; seed++) {
    const [dice, group, committed] = [new Dice(seed), new Group(), []]
    try {
      for (let step = 0; step < STEPS; step++) {
        act(group, dice, step)
        for (const member of group.members.values()) {
          member.pump()
          check(group, member, committed)
          if (dice.chance(0.6)) member.sync()
        }
      }
      recover(group, committed)
    } catch (error) {
      throw new Error(`Seed ${seed}: ${error.message}`, { cause: error })
    }
    history.push(...committed)
  }
  for (const type of ['empty', 'write', 'reconfigure']) {
    assert.ok(history.filter(({ command }) => command.type === type).length > SEEDS, `too few ${type} entries commit`)
  }
})
