// Real replicas of one part over fake ports. Nothing is delivered, synced or pumped until a test says so.
import assert from 'node:assert/strict'
import { BEGINNING } from '../../lib/quorum/timestamp.ts'
import { Log } from '../../lib/replication/log.ts'
import { Replica } from '../../lib/replication/replica.ts'

export const KiB = 1024
export const EMPTY = { type: 'empty' }

export const at = (epoch, index) => ({ epoch, index })
export const voter = (node, fields) => ({ node, incarnation: 1, votes: 1, role: 'unit', ...fields })
export const setOf = (nodes, w = 2) => ({ voters: nodes.map((node) => (node.node ? node : voter(node))), w })
export const reconfigure = (...sets) => ({ type: 'reconfigure', sets })
export const entry = (epoch, command = EMPTY) => ({ epoch, time: 0, command })
export const epochsOf = (log) => log.after(log.base.index).map(({ epoch }) => epoch)

/** A command that differs from those of any other `sequence`, with a value of this size. */
export function write(sequence, bytes = 0) {
  return { type: 'write', sequence, checks: [], writes: [{ key: 'k', value: { length: bytes } }] }
}

/** One replica with its disk. `woken` and `changed` say that the replica has called those ports. */
class Member {
  #group
  #unsynced = []
  #waiting = []
  knowsTime = true
  full = false
  congested = false
  /** Its disk syncs nothing while the group settles. */
  stalled = false
  readSpilled = () => undefined

  /** `log` lists entries or their epochs. With no `sets` it has never had a copy. */
  constructor(group, node, { sets, log = [], base = BEGINNING, commit = base.index, ...saved }) {
    this.#group = group
    this.node = node
    const entries = log.map((item) => (item.command ? item : entry(item)))
    const promised = entries.at(-1)?.epoch ?? base.epoch
    this.disk = { incarnation: 1, promised, doubt: 0, torn: false, ...saved, base, sets, entries, commit }
    this.restart()
  }

  /** Loses all that was not synced. */
  restart() {
    const { base, sets, entries, commit, ...saved } = this.disk
    const log = new Log(base, { index: 0, sets })
    for (const entry of entries) log.append(entry)
    this.#unsynced = []
    this.#waiting = []
    this.woken = false
    this.changed = false
    this.replica = new Replica(this.#ports(), { part: 0, ...saved }, log, commit)
  }

  get busy() {
    return this.#unsynced.length + this.#waiting.length > 0
  }

  /** Gives the function that ends a sync of what has been saved so far. */
  beginSync() {
    const tasks = [...this.#unsynced.splice(0), ...this.#waiting.splice(0)]
    return () => {
      for (const task of tasks) task()
    }
  }

  sync() {
    this.beginSync()()
  }

  /** As in a node, a master is pumped only if it has asked for that. */
  pump() {
    if (!this.woken) return
    this.woken = false
    this.replica.master?.pump()
  }

  /** Whether the replica reports a change during `action`. */
  reportsChange(action) {
    this.changed = false
    action()
    return this.changed
  }

  #ports() {
    const { node, disk } = this
    const group = this.#group
    return {
      node,
      windowBytes: 1024 * KiB,
      wall: () => 0,
      knowsTime: () => this.knowsTime,
      send: (to, message) => group.wire.push({ from: node, to, ...message }),
      recordHolders: () => [...group.members.keys()].filter((other) => !group.witnesses?.has(other)),
      reaches: (other) => other === node || !(group.away.has(other) || group.away.has(node)),
      congested: (other) => group.member(other).congested,
      full: () => this.full,
      savePromise: () => {
        const { promised, torn } = this.replica
        this.#unsynced.push(() => Object.assign(disk, { promised, torn }))
      },
      saveEntries: (previous, entries) =>
        this.#unsynced.push(() => {
          const kept = previous.index - disk.base.index
          if (kept <= disk.entries.length && (disk.entries[kept - 1] ?? disk.base).epoch === previous.epoch) {
            disk.entries = [...disk.entries.slice(0, kept), ...entries]
          } else Object.assign(disk, { base: previous, entries })
        }),
      readSpilled: (index) => this.readSpilled(index),
      whenSynced: (task) => this.#waiting.push(task),
      wake: () => {
        this.woken = true
      },
      changed: () => {
        this.changed = true
        this.woken = true
      },
    }
  }
}

export class Group {
  members = new Map()
  /** The messages under way, each with `from` and `to`. */
  wire = []
  /** These nodes reach nobody, and their messages are lost. */
  away = new Set()

  /** Nodes 1 to 3 vote with w = 2, unless `sets` says otherwise. A numbered field says what that node starts with. */
  constructor({ sets = [setOf([1, 2, 3])], ...starts } = {}) {
    for (const node of [1, 2, 3, 4, 5]) this.start(node, { sets, ...starts[node] })
  }

  /** Gives the node another disk. */
  start(node, start) {
    this.members.set(node, new Member(this, node, start))
  }

  member(node) {
    return this.members.get(node)
  }

  replica(node) {
    return this.member(node).replica
  }

  /** Takes the messages with these fields off the wire. */
  take(fields = {}) {
    const taken = this.wire.filter((sent) => Object.entries(fields).every(([name, value]) => sent[name] === value))
    this.wire = this.wire.filter((sent) => !taken.includes(sent))
    return taken
  }

  hand({ from, to, ...message }) {
    if (!this.away.has(from) && !this.away.has(to)) this.replica(to).receive(from, message)
  }

  deliver(fields) {
    for (const sent of this.take(fields)) this.hand(sent)
  }

  /** Pumps, syncs and delivers until nothing more happens, and gives the messages that were sent. */
  settle() {
    const sent = []
    const members = [...this.members.values()]
    const working = (member) => member.woken || (member.busy && !member.stalled)
    for (let round = 0; this.wire.length > 0 || members.some(working); round++) {
      assert.ok(round < 100 && sent.length < 2000, 'the group does not come to rest')
      for (const member of members) {
        member.pump()
        if (!member.stalled) member.sync()
      }
      sent.push(...this.wire)
      this.deliver()
    }
    return sent
  }

  tick(node) {
    this.replica(node).role?.tick()
    return this.settle()
  }

  /** Gives the node's `Master`, if it wins. */
  elect(node, nominator) {
    const highest = Math.max(...Array.from(this.members.values(), ({ replica }) => replica.promised))
    this.replica(node).stand(highest, nominator)
    this.settle()
    return this.replica(node).master
  }

  /** Takes node 1 to the moment at which it has won, with `other`'s promise, and has sent nothing as the master. */
  justElected(other = 2) {
    this.replica(1).stand(0)
    this.deliver({ to: other })
    for (const node of [1, other]) this.member(node).sync()
    this.deliver({ to: 1 })
    this.take()
    return this.replica(1).master
  }
}
