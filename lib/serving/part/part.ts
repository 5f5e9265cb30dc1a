import { changeBytes } from '../../base/data.ts'
import { invariant } from '../../base/errors.ts'
import { rare } from '../../base/rare.ts'
import { commandBytes, type Entry } from '../../protocol/commands.ts'
import { findVoter } from '../../quorum/votes.ts'
import type { Log } from '../../replication/log.ts'
import { Replica, type ReplicaPorts, type SavedReplica } from '../../replication/replica.ts'
import type { StateMachine } from '../../state/state-machine.ts'
import type { LogRecord } from '../../storage/log/format.ts'
import type { SpilledLog } from '../../storage/rows/spilled-log.ts'
import type { Uses } from '../context.ts'
import { LagDetector } from './lag-detector.ts'
import { Proposer } from './proposer.ts'
import { VoteResponder } from './vote-responder.ts'

export type PartContext = Uses<
  | 'clock'
  | 'random'
  | 'timeouts'
  | 'limits'
  | 'waits'
  | 'roster'
  | 'detector'
  | 'relay'
  | 'log'
  | 'rows'
  | 'parts'
  | 'send'
  | 'work'
  | 'mayApply'
  | 'full'
  | 'knowsTime'
  | 'changed'
  | 'observe'
>

const TRIM_ENTRIES = 8

/** One part on this node: its replica of the log, the state applied from it, and its service to callers. */
export class Part {
  readonly #context: PartContext
  readonly number: number
  readonly replica: Replica
  readonly responder: VoteResponder
  readonly lagDetector: LagDetector
  readonly wake: () => void
  /** Empty except on a witness. */
  readonly spilled: SpilledLog
  machine: StateMachine
  /** `stored` as the record store has synced it, and as it is syncing it. */
  flushed: number
  flushing: number
  #proposer: Proposer | undefined

  constructor(context: PartContext, saved: SavedReplica, log: Log, machine: StateMachine, spilled: SpilledLog) {
    this.#context = context
    this.number = saved.part
    this.machine = machine
    this.spilled = spilled
    this.flushed = this.stored
    this.flushing = this.flushed
    this.wake = context.work(() => this.#run())
    this.replica = new Replica(this.#ports(), saved, log, this.flushed)
    this.replica.installing = machine.installing
    this.responder = new VoteResponder(context, this)
    this.lagDetector = new LagDetector(context.timeouts.lag)
  }

  /** False once it has been dropped. */
  get live(): boolean {
    return this.#context.parts.get(this.number) === this
  }

  /** The index up to which the entries have gone to the rows, applied or spilled. All of them are committed. */
  get stored(): number {
    return Math.max(this.machine.summary.applied.index, this.spilled.lastIndex)
  }

  /** Present while this replica serves. */
  get proposer(): Proposer | undefined {
    const { master } = this.replica
    if (this.#proposer?.master !== master) {
      this.#proposer?.close()
      this.#proposer = master && new Proposer(this.#context, this, master)
    }
    return this.#proposer
  }

  get isVoter(): boolean {
    const { log, incarnation } = this.replica
    return findVoter(log.replicaSet.sets, this.#context.roster.self, incarnation) !== undefined
  }

  promiseRecord(): LogRecord {
    const { part, incarnation, promised, torn } = this.replica
    return { type: 'promise', part, incarnation, promised, torn }
  }

  /** What a rewritten log file must hold of it. */
  logRecords(): LogRecord[] {
    const { log } = this.replica
    invariant(log.base.index <= this.flushed, 'a rewritten log goes on from the synced records')
    const from = Math.min(this.flushed, log.lastIndex)
    const entries = log.after(from)
    return [this.promiseRecord(), { type: 'entries', part: this.number, previous: log.timestampAt(from), entries }]
  }

  #run(): void {
    if (!this.live) return
    const { replica, proposer } = this
    replica.master?.pump()
    if (this.#apply(proposer)) {
      proposer?.review()
      this.responder.review()
      this.#context.waits.wake()
      this.#context.rows.flushIfDue()
      this.#letGo()
    }
  }

  /** Then it takes entries though it is full, since another full witness may be keeping just those for it. */
  #witnessesNothing(): boolean {
    const keepsNothing = this.machine.witness && this.machine.summary.applied.index >= this.replica.log.lastIndex
    if (keepsNothing) rare('a full witness takes entries of a part of which it keeps none')
    return keepsNothing
  }

  /** Entries that nobody needs from memory any more go while they are young, which is when garbage is cheap. */
  #letGo(): void {
    const { log, held } = this.replica
    const index = Math.min(held, this.machine.summary.applied.index)
    if (index - log.base.index >= TRIM_ENTRIES && !this.#context.log.rewriteDue) log.trim(index)
  }

  #apply(proposer: Proposer | undefined): boolean {
    const { replica, machine } = this
    const context = this.#context
    const { summary } = machine
    const { applied, replicaSet, floor } = summary
    // A witness has nothing but its log, so it lets go only of what every other replica holds.
    const end = Math.min(replica.commit, replica.synced, machine.witness ? replica.held : Infinity)
    if (machine.installing || context.rows.backedUp) return false
    if (this.#applySpilled(end)) {
      for (let index = summary.applied.index + 1; index <= end; index++) {
        const entry = replica.log.at(index)
        if (!this.#mayApply(this.#bytesToApply(entry))) break
        this.#applyEntry(entry, proposer)
      }
    }
    if (summary.replicaSet !== replicaSet || summary.floor !== floor) context.changed(this.number)
    return summary.applied !== applied
  }

  /** Applies the spilled rows that lie wholly within `end`. True once none is left. */
  #applySpilled(end: number): boolean {
    const { spilled } = this
    while (spilled.lastIndex > 0) {
      if (spilled.firstRowEnd > end || !this.#mayApply(this.#context.limits.pageBytes)) return false
      rare('a witness lets go of a spilled row')
      for (const entry of spilled.shift().entries) this.#applyEntry(entry, undefined)
    }
    return true
  }

  #applyEntry(entry: Entry, proposer: Proposer | undefined): void {
    const { machine } = this
    const result = machine.apply(entry)
    const { index } = machine.summary.applied
    this.#context.observe?.(this.number, index, entry, machine.witness ? undefined : result)
    proposer?.applied(index, result)
  }

  #bytesToApply({ command }: Entry): number {
    if (command.type !== 'decide') return commandBytes(command)
    return this.machine.transactions
      .endedBy(command)
      .reduce((sum, one) => sum + changeBytes(one), commandBytes(command))
  }

  /** If this turn has applied its share, the part is woken for the next. */
  #mayApply(bytes: number): boolean {
    if (this.#context.mayApply(bytes)) return true
    this.#context.waits.after(0, this.wake)
    return false
  }

  #ports(): ReplicaPorts {
    const context = this.#context
    const { log, clock, roster, detector, relay } = context
    const part = this.number
    return {
      node: roster.self,
      windowBytes: context.limits.windowBytes,
      wall: () => clock.wall(),
      knowsTime: context.knowsTime,
      send: context.send,
      reaches: (node) => detector.reaches(node),
      recordHolders: () => roster.members.flatMap(({ no }) => (detector.report(no, part)?.records ? [no] : [])),
      congested: (node, bytes) => relay.congested(node, bytes),
      // A change of the map may be what makes room, and its entries are few.
      full: () => context.full() && part !== roster.parts && !this.#witnessesNothing(),
      savePromise: () => log.append(this.promiseRecord()),
      saveEntries: (previous, entries) => log.append({ type: 'entries', part, previous, entries }),
      readSpilled: (index) => this.spilled.after(index),
      whenSynced: (task) => log.whenSynced(task),
      wake: this.wake,
      changed: () => {
        context.changed(part)
        this.wake()
      },
    }
  }
}
