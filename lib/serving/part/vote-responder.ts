import { type Key, LARGE_BYTES, type StateOperation, type StoredRecord } from '../../base/data.ts'
import { haveSameName, isNamedKey } from '../../base/named-keys.ts'
import { operationMayWrite } from '../../operations/operations.ts'
import type { Command } from '../../protocol/commands.ts'
import { type MessageOf, WHOLE_PART, WHOLE_PART_UNLOCKED, withoutLarge } from '../../protocol/messages.ts'
import type { Prepared } from '../../protocol/part-state.ts'
import { BEGINNING, isNewer, type Timestamp } from '../../quorum/timestamp.ts'
import { type Ballot, isAtRest } from '../../quorum/timestamp-vote.ts'
import type { Uses } from '../context.ts'
import type { Part } from './part.ts'

type Context = Uses<'clock' | 'timeouts' | 'roster' | 'relay' | 'rows' | 'send'>

/** Past this many entries or keys it is cheaper to call them all pending than to look. */
const SEARCH_LIMIT = 64
const MAX_WAITING = 16_384

interface Waiting {
  from: number
  ask: MessageOf<'ask'>
  target: Timestamp
  giveUpAt: number
  /** The transactions that locked the key when the target was reached. Later ones began after the read did. */
  locks: Prepared[] | undefined
  /** The expiry that has been proposed for it. */
  expiring: number
}

/** One replica's side of the timestamp vote. */
export class VoteResponder {
  readonly #context: Context
  readonly #part: Part
  #waiting: Waiting[] = []

  constructor(context: Context, part: Part) {
    this.#context = context
    this.#part = part
  }

  ballot(key: Key, have = 0): Ballot | null {
    const { replica, machine } = this.#part
    if (replica.empty || replica.doubt !== 0) return null
    const { summary, holdsRecords } = machine
    const isRecord = holdsRecords && key !== WHOLE_PART && key !== WHOLE_PART_UNLOCKED
    const unread = isRecord && have < 0 ? this.#context.rows.large(key) : undefined
    const record = isRecord && !unread ? machine.records.get(key) : undefined
    return {
      node: this.#context.roster.self,
      incarnation: replica.incarnation,
      holds: holdsRecords ? 'records' : 'log',
      applied: summary.applied,
      pending: this.#pending(key),
      replicaSet: summary.replicaSet.index,
      locked: machine.transactions.writeLocks.size > 0 && this.#locks(key).length > 0,
      partVersion: machine.version,
      lastDelete: summary.lastDelete,
      version: (unread ?? record)?.version ?? 0,
      expiresAt: (unread ?? record)?.expiresAt ?? 0,
      value: record && !leftOut(record, have) ? record.value : null,
    }
  }

  /** For a shared vote. `null` unless the key is at rest in that replica set. */
  versionAtRest(key: Key, replicaSet: number): Pick<Ballot, 'version' | 'expiresAt'> | null {
    const ballot = this.ballot(key, withoutLarge(0))
    const isCounted = ballot?.replicaSet === replicaSet && isAtRest(ballot, this.#part.machine.summary.replicaSet)
    return isCounted ? { version: ballot.version, expiresAt: ballot.expiresAt } : null
  }

  ask(from: number, ask: MessageOf<'ask'>): void {
    const { target } = ask
    if (!target) {
      this.#answer(from, ask, false)
      return
    }
    const { replica } = this.#part
    // An entry that no master will ever commit is overtaken by any entry of this epoch. If this epoch is the older
    // one, the attempt is what tells this master so.
    if (ask.settle && isNewer(target, replica.log.last)) replica.master?.propose({ type: 'empty' })
    const giveUpAt = this.#context.clock.now() + this.#context.timeouts.awaitEntry
    const waiting: Waiting = { from, ask, target, giveUpAt, locks: undefined, expiring: 0 }
    if (!this.#settle(waiting) && this.#waiting.length < MAX_WAITING) this.#waiting.push(waiting)
  }

  review(): void {
    if (this.#waiting.length === 0) return
    const now = this.#context.clock.now()
    this.#waiting = this.#waiting.filter((waiting) => !this.#settle(waiting) && now < waiting.giveUpAt)
  }

  #settle(waiting: Waiting): boolean {
    const { machine, replica } = this.#part
    const { from, ask, target } = waiting
    if (!machine.holdsRecords || isNewer(target, machine.summary.applied)) return false
    waiting.locks ??= this.#locks(ask.key)
    if (waiting.locks.some((transaction) => machine.transactions.find(transaction))) return false

    const master = ask.settle ? replica.master : undefined
    const expiresAt = master && machine.summary.expiring > 0 ? (machine.records.get(ask.key)?.expiresAt ?? 0) : 0
    if (master && expiresAt > 0 && expiresAt <= this.#context.clock.wall()) {
      if (waiting.expiring <= machine.summary.applied.index && !machine.transactions.isLocked(ask.key)) {
        waiting.expiring = master.propose({ type: 'expire', due: [{ key: ask.key, expiresAt }] })
      }
      return false
    }
    this.#answer(from, ask, master !== undefined)
    return true
  }

  #answer(to: number, { id, key, have, target }: MessageOf<'ask'>, settled: boolean): void {
    // The link would drop a large value, so it is not read. The asker will ask again.
    if (have >= 0 && this.#context.relay.overfull(to)) return
    this.#context.send(to, { type: 'answer', id, ballot: this.ballot(key, have), waited: target !== null, settled })
  }

  #locks(key: Key): Prepared[] {
    const { pending, writeLocks } = this.#part.machine.transactions
    if (key === WHOLE_PART_UNLOCKED) return pending.values()
    // A commit changes more of a queue's or a topic's records than its prepare has locked.
    if (isNamedKey(key))
      return pending.values().filter(({ operations }) => operations?.some((one) => haveSameName(key, one.key)))
    const lock = writeLocks.get(key)
    return lock ? [lock] : []
  }

  #pending(key: Key): Timestamp {
    const { log } = this.#part.replica
    const applied = this.#part.machine.summary.applied.index
    if (log.lastIndex <= applied) return BEGINNING
    if (key === WHOLE_PART || key === WHOLE_PART_UNLOCKED || log.lastIndex - applied > SEARCH_LIMIT) return log.last
    for (let index = log.lastIndex; index > Math.max(applied, log.base.index); index--) {
      if (mayWrite(log.at(index).command, key)) return log.timestampAt(index)
    }
    // Any of the entries that a witness has spilled may write the key.
    return log.base.index > applied ? log.base : BEGINNING
  }
}

function leftOut({ version, value }: StoredRecord, have: number): boolean {
  return have < 0 ? version === withoutLarge(have) || value.length > LARGE_BYTES : version === have
}

/**
 * A `decide` does not count: its prepare is either pending too or shows as a lock.
 * There is no default, so that a new command does not compile until it is answered for.
 */
function mayWrite(command: Command, key: Key): boolean {
  switch (command.type) {
    case 'write':
    case 'prepare':
      if (command.operations && operationsMayWrite(command.operations, key)) return true
      // A check can expire its record.
      return mentions(command.writes, key) || mentions(command.checks, key)
    case 'expire':
      return mentions(command.due, key) || (isNamedKey(key) && command.due.some((due) => haveSameName(key, due.key)))
    case 'reconfigure':
      return true
    case 'empty':
    case 'decide':
    case 'resolve':
    case 'forget':
    case 'rebase':
      return false
  }
}

function operationsMayWrite(operations: StateOperation[], key: Key): boolean {
  return operations.length > SEARCH_LIMIT || operations.some((operation) => operationMayWrite(operation, key))
}

function mentions(items: readonly { key: Key }[], key: Key): boolean {
  if (items.length > SEARCH_LIMIT) return true
  for (const item of items) if (item.key === key) return true
  return false
}
