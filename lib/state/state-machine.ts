import {
  type Change,
  type Check,
  type Key,
  ownerKey,
  type StateOperation,
  type StoredRecord,
  type Write,
} from '../base/data.ts'
import { invariant } from '../base/errors.ts'
import type { Limits } from '../base/limits.ts'
import { isNamedKey } from '../base/named-keys.ts'
import { rare } from '../base/rare.ts'
import { afterNamedExpiry } from '../operations/expiry.ts'
import { locksOf, rulesOf, writtenBy } from '../operations/operations.ts'
import { decidedBy, type Entry, type Request, type Result } from '../protocol/commands.ts'
import { type PartState, type PartSummary, partState } from '../protocol/part-state.ts'
import { encodeRow, OWN, stateKey } from '../storage/rows/format.ts'
import type { Rows } from '../storage/rows/rows.ts'
import { Draft } from './draft.ts'
import { History } from './history.ts'
import { PreparedTransactions } from './prepared-transactions.ts'
import { Records } from './records.ts'
import { RequestMemory } from './request-memory.ts'
import { TrackedRanges } from './tracked-ranges.ts'

const DONE: Result = { status: 'done', version: 0, key: '' }
const CLASH: Result = { status: 'clash', version: 0, key: '' }
const BLOCKED: Result = { status: 'blocked', version: 0, key: '' }

/**
 * One part's replicated state. Conditions are judged here, as an entry is applied, from nothing but the entries
 * before it: so every replica comes to the same result, and a refusal is as well ordered as a write.
 */
export class StateMachine {
  readonly #part: number
  readonly #rows: Rows
  readonly #incarnation: number
  readonly witness: boolean
  readonly summary: PartSummary
  readonly requests: RequestMemory
  readonly transactions: PreparedTransactions
  readonly trackedRanges: TrackedRanges
  readonly history: History
  readonly records: Records
  installing: boolean
  /** Its state row is out of date. */
  changed = false
  /** Told of each key that is written, deleted or locked for writing. */
  readonly observers = new Set<(key: Key) => void>()

  constructor(part: number, state: PartState, rows: Rows, limits: Limits) {
    this.#part = part
    this.#rows = rows
    this.#incarnation = state.incarnation
    this.witness = state.witness
    this.installing = state.installing
    this.summary = state.summary
    this.requests = new RequestMemory(state.callers, state.summary, limits)
    this.transactions = new PreparedTransactions(state)
    this.trackedRanges = new TrackedRanges(state.trackedRanges)
    this.history = new History(part, state.summary, rows)
    this.records = new Records(part, state.summary, rows, this.history)
  }

  get version(): number {
    return this.summary.base + this.summary.applied.index
  }

  get holdsRecords(): boolean {
    return !this.witness && !this.installing && this.summary.replicaSet.sets.length > 0
  }

  state(): PartState {
    return {
      incarnation: this.#incarnation,
      installing: this.installing,
      witness: this.witness,
      summary: { ...this.summary },
      ...(this.trackedRanges.any && { trackedRanges: this.trackedRanges.save() }),
      callers: this.requests.save(),
      prepared: this.transactions.pending.values(),
      outcomes: this.transactions.committed.values(),
    }
  }

  touch(): void {
    this.changed = true
    this.#rows.touch()
  }

  /** Adds its history and state to the flush that is about to begin. */
  save(time: number): void {
    if (!this.changed) return
    this.changed = false
    this.history.flush(time)
    const key = stateKey(this.#part)
    this.#rows.set(key, encodeRow(key, OWN, partState, this.state()))
  }

  apply(entry: Entry): Result {
    const { summary } = this
    const { command, time } = entry
    const index = summary.applied.index + 1
    invariant(entry.epoch >= summary.applied.epoch, 'epochs never fall along the applied entries')
    summary.applied = { epoch: entry.epoch, index }
    this.touch()
    if (command.type === 'reconfigure') summary.replicaSet = { index, sets: command.sets }
    if (this.witness) return DONE
    if (this.trackedRanges.any) this.trackedRanges.endOverdue(time)

    switch (command.type) {
      case 'write':
      case 'prepare':
        return this.requests.recall(command) ?? this.#request(command, index, time)
      case 'decide':
        for (const id of decidedBy(command)) {
          const transaction = this.transactions.decide(id, command.commit)
          if (transaction && command.commit) this.#change(transaction, time)
          if (!transaction && !command.commit) this.#refuse(id, index, time)
        }
        return DONE
      case 'resolve':
        return this.transactions.votedYes(command) ? DONE : this.#refuse(command, index, time)
      case 'forget':
        for (const request of command.requests) this.transactions.forget(request)
        return DONE
      case 'expire':
        for (const { key, expiresAt } of command.due) this.#expire(key, expiresAt, time)
        return DONE
      case 'rebase':
        // One that is repeated must not end the watches that have begun since.
        if (command.version <= summary.base) return DONE
        summary.base = command.version
        summary.historyFrom = this.version
        return DONE
      case 'empty':
      case 'reconfigure':
        return DONE
    }
  }

  #request(request: Request, index: number, time: number): Result {
    let result = this.transactions.blocks(request) ? BLOCKED : this.#check(request.checks, time)
    if (result === DONE && request.operations) result = this.#checkOperations(request.operations, time)
    if (request.type === 'write') {
      if (result === BLOCKED && !request.shared) return result
      if (result === BLOCKED) result = CLASH
      if (result === DONE) result = this.#change(request, time)
    } else if (result === DONE) {
      this.transactions.prepare(request)
      for (const { key } of writtenBy(request)) this.#tell(key)
      if (request.operations) result = this.#foresee(request.operations, time)
    } else if (result === BLOCKED) {
      result = CLASH
    }
    this.requests.remember(request.caller, request.sequence, request.lowest, result, index, time)
    return result
  }

  #check(checks: Check[], time: number): Result {
    let result = DONE
    for (const { key, version, value } of checks) {
      const record = this.records.get(key)
      if (this.#expireIfOverdue(key, record, time)) {
        result = BLOCKED
      } else if (result === DONE && (value ? !record?.value.equals(value) : (record?.version ?? 0) !== version)) {
        result = { status: 'conflict', version: record?.version ?? 0, key }
      }
    }
    return result
  }

  #checkOperations(operations: StateOperation[], time: number): Result {
    const keys = operations.filter((operation) => !rulesOf(operation).passesOverdue).flatMap(locksOf)
    if (keys.filter((key) => this.#expireIfOverdue(key, this.records.get(key), time)).length > 0) return BLOCKED
    const draft = new Draft(this.records, this.trackedRanges, this.version, time)
    for (const operation of operations) {
      const { key } = operation
      const refusal = rulesOf(operation).check?.(operation, draft)
      if (refusal) return { status: 'conflict', version: draft.get(key)?.version ?? 0, key, refusal }
    }
    return DONE
  }

  #foresee(operations: StateOperation[], time: number): Result {
    if (!operations.some((operation) => rulesOf(operation).foresee)) return DONE
    const draft = new Draft(this.records, this.trackedRanges, this.version, time)
    return { ...DONE, numbers: operations.map((operation) => rulesOf(operation).foresee?.(operation, draft) ?? 0) }
  }

  /** This entry then becomes the record's expiry, and the request is tried again after it. */
  #expireIfOverdue(key: Key, record: StoredRecord | undefined, time: number): boolean {
    if (!record || record.expiresAt === 0 || record.expiresAt > time) return false
    rare('a condition meets an overdue record')
    this.#expire(key, record.expiresAt, time)
    return true
  }

  #change({ writes, operations }: Change, time: number): Result {
    if (!operations) return this.#write(writes, time)
    const draft = new Draft(this.records, this.trackedRanges, this.version, time)
    for (const write of writes) draft.write(write)
    const numbers = operations.map((operation) => rulesOf(operation).apply(operation, draft))
    for (const [key, expiresAt] of draft.expiries) {
      this.records.setExpiry(key, expiresAt)
      // A transaction's scan shows no expiry, so this is no write to its range unless it ends the record.
      if (expiresAt > 0 && expiresAt <= time) this.#changed(key)
      else this.#tell(key)
    }
    return { ...this.#write(draft.writes, time), numbers }
  }

  #write(writes: Write[], time: number): Result {
    const { version } = this
    // One effect to a key, so that a watcher sees each version of it once.
    const distinct = writes.length > 1 ? new Map(writes.map((write) => [write.key, write])).values() : writes
    for (const write of distinct) {
      this.records.write(write, version, time)
      this.#changed(write.key)
      if (write.value === null && this.records.ownerOf(write.key)) this.records.delete(ownerKey(write.key), version)
    }
    return { status: 'done', version, key: '' }
  }

  #expire(key: Key, expiresAt: number, time: number): void {
    if (this.transactions.isLocked(key)) return
    const owner = this.records.ownerOf(key)
    const record = owner || isNamedKey(key) ? this.records.get(key) : undefined
    if (!this.records.expire(key, expiresAt, this.version)) return
    this.#changed(key)
    // An ephemeral key may come back only if it is its owner's own record that has expired.
    if (owner && owner.version !== record?.version) this.records.delete(ownerKey(key), this.version)
    if (!record || !isNamedKey(key)) return
    const draft = new Draft(this.records, this.trackedRanges, this.version, time)
    afterNamedExpiry(key, record, draft)
    this.#write(draft.writes, time)
  }

  /** Logs "no" for a prepare that has not come, so that it cannot say "yes" later. */
  #refuse({ caller, sequence }: { caller: number; sequence: number }, index: number, time: number): Result {
    rare('a "no" is logged for a prepare that is not pending')
    this.requests.remember(caller, sequence, 0, CLASH, index, time)
    return CLASH
  }

  #changed(key: Key): void {
    if (this.trackedRanges.any) this.trackedRanges.noteWrite(key, this.version)
    this.#tell(key)
  }

  #tell(key: Key): void {
    if (this.observers.size > 0) for (const observer of this.observers) observer(key)
  }
}
