import { createHash } from 'node:crypto'
import { deferred, ignore } from '../../base/async.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Key } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { TaskLock } from '../fence.ts'
import type { Scope } from '../scope.ts'
import type { BackgroundWork } from './background-work.ts'
import type { HeldRecord } from './held-record.ts'
import { TaskRun } from './task-run.ts'
import type { RecordTask } from './types.ts'

export interface TaskSettings {
  scope: Scope
  task: RecordTask<unknown, unknown>
  /** A record has gained or lost its task. */
  onCount(): void
}

/** One record's task. There may be very many, so it is small, and keeps no value and no timer unless it waits to start. */
interface Slot {
  readonly key: Key
  /** Of the latest value. Absent once the record is gone. */
  digest: string | undefined
  run: TaskRun | undefined
  /** The task's function has yet to return. */
  running: boolean
  /** Absent unless the task has failed or been told to end. */
  restart: Restart | undefined
}

interface Restart {
  /** The task has been told to end, and is not to be tried again. */
  interrupted: boolean
  /** The value with which it starts anew once it has ended. */
  next: Buffer | undefined
  failures: number
  /** Of the pause after a failure, or of the wait for an interrupted task. */
  cancelTimer: Cancel
}

const DIGEST_BYTES = 16
// Shared, since making an error for each of many tasks would cost more than ending them.
const DELETED = new RingError('LEVEL_ABORTED', "The task's record has been deleted, or has expired.")
const CHANGED = new RingError('LEVEL_ABORTED', "The task's record has changed.")
const MOVED = new RingError('LEVEL_ABORTED', 'The task moves to another instance.')

/** The tasks of one part's records, for as long as an instance holds that part. One record's never share a lock. */
export class PartTasks {
  readonly #background: BackgroundWork
  readonly #settings: TaskSettings
  readonly #held: HeldRecord
  readonly #slots = new Map<Key, Slot>()
  readonly #ended = deferred()
  #ending = false
  /** The records that the scan under way has yet to show. */
  #unseen = new Set<Key>()

  constructor(background: BackgroundWork, settings: TaskSettings, held: HeldRecord) {
    this.#background = background
    this.#settings = settings
    this.#held = held
  }

  get size(): number {
    return this.#slots.size
  }

  beginScan(): void {
    this.#unseen = new Set(this.#slots.keys())
  }

  /** Ends the tasks of the records that the scan has not shown. */
  endScan(): void {
    for (const key of this.#unseen) this.delete(key)
    this.#unseen.clear()
  }

  put(key: Key, value: Buffer): void {
    if (this.#ending || this.#held.signal.aborted) return
    this.#unseen.delete(key)
    const slot = this.#slots.get(key) ?? this.#add(key)
    const digest = digestOf(value)
    if (digest !== slot.digest) this.#interrupt(slot, CHANGED, value, digest)
  }

  delete(key: Key): void {
    const slot = this.#slots.get(key)
    if (slot) this.#interrupt(slot, DELETED)
  }

  /** Resolves once every task has returned. */
  end(reason: unknown = MOVED): Promise<void> {
    this.#ending = true
    for (const slot of this.#slots.values()) this.#interrupt(slot, reason)
    if (this.#slots.size === 0) this.#ended.resolve()
    return this.#ended.promise
  }

  #add(key: Key): Slot {
    const slot: Slot = { key, digest: undefined, run: undefined, running: false, restart: undefined }
    this.#slots.set(key, slot)
    this.#settings.onCount()
    return slot
  }

  /** Ends the task. With a `next` value another then starts. */
  #interrupt(slot: Slot, reason: unknown, next?: Buffer, digest?: string): void {
    const background = this.#background
    const restart = restartOf(slot)
    slot.digest = digest
    restart.next = next
    // A part that is given up has one wait for all of its tasks.
    if (this.#ending || !restart.interrupted) restart.cancelTimer()
    if (!restart.interrupted) {
      restart.interrupted = true
      slot.run?.abort(reason)
      if (slot.running && !this.#ending) {
        restart.cancelTimer = background.handle.clock.after(background.ttl, () => {
          background.reportUnended()
          this.#goOn(slot)
        })
      }
    } else if (!this.#ending) return
    if (!slot.running) this.#goOn(slot)
  }

  /** For a slot whose task was interrupted, and has returned or is no longer waited for. */
  #goOn(slot: Slot): void {
    const { run, restart } = slot
    restart?.cancelTimer()
    slot.running = false
    run?.revoke()
    // Where the part is given up, its record fences what is left.
    if (run?.hasOpenWrites && !this.#ending) {
      void run.settle(this.#background, this.#held.signal).then(() => slot.run === run && this.#goOn(slot))
    } else if (restart?.next && !this.#held.signal.aborted) {
      slot.restart = undefined
      this.#start(slot, restart.next)
    } else {
      slot.run = undefined
      this.#slots.delete(slot.key)
      this.#settings.onCount()
      if (this.#ending && this.#slots.size === 0) this.#ended.resolve()
    }
  }

  #start(slot: Slot, value: Buffer): void {
    const run = new TaskRun(this.#held)
    const startedAt = this.#background.handle.clock.now()
    slot.run = run
    slot.running = true
    this.#call(slot.key, value, run).then(
      () => this.#returned(slot, run),
      (error) => this.#failed(slot, run, error, startedAt),
    )
  }

  #call(key: Key, value: Buffer, run: TaskRun): Promise<unknown> {
    const { scope, task } = this.#settings
    const { signal } = run
    try {
      return Promise.resolve(
        task({ key: scope.decodeKey(key), value: scope.decodeValue(value), signal, lock: new TaskLock(run) }),
      )
    } catch (error) {
      return Promise.reject(error)
    }
  }

  #returned(slot: Slot, run: TaskRun): void {
    if (slot.run !== run || !slot.running) return
    slot.running = false
    if (slot.restart?.interrupted) this.#goOn(slot)
  }

  #failed(slot: Slot, run: TaskRun, error: unknown, startedAt: number): void {
    if (!run.hasEndedBy(error)) this.#background.reportFailure(error, this.#shownKey(slot.key))
    if (slot.run === run && !slot.restart?.interrupted) {
      run.abort(error)
      this.#restartLater(slot, run, startedAt)
    }
    this.#returned(slot, run)
  }

  #restartLater(slot: Slot, run: TaskRun, startedAt: number): void {
    const [background, { signal }] = [this.#background, this.#held]
    const restart = restartOf(slot)
    const { failures, delayMs } = background.backoff(restart.failures, startedAt)
    restart.failures = failures
    restart.cancelTimer = background.handle.clock.after(delayMs, async () => {
      run.revoke()
      await run.settle(background, signal)
      const read = async () => background.handle.data.get(slot.key, background.call(background.signal))
      const record = await read().catch(ignore)
      if (restart.interrupted || signal.aborted) return
      // Any other value is on its way through `put`.
      if (record && digestOf(record.value) === slot.digest) this.#start(slot, record.value)
      else this.#restartLater(slot, run, background.handle.clock.now())
    })
  }

  #shownKey(key: Key): unknown {
    try {
      return this.#settings.scope.decodeKey(key)
    } catch {
      return undefined
    }
  }
}

function restartOf(slot: Slot): Restart {
  slot.restart ??= { interrupted: false, next: undefined, failures: 0, cancelTimer: ignore }
  return slot.restart
}

/** A value that is shorter than a digest stands for itself. */
function digestOf(value: Buffer): string {
  const bytes = value.length < DIGEST_BYTES ? value : createHash('sha256').update(value).digest()
  return bytes.toString('latin1', 0, DIGEST_BYTES)
}
