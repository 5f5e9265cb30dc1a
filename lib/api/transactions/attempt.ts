import {
  type Check,
  changeBytes,
  inRange,
  type Key,
  MAX_BATCH_BYTES,
  type StateOperation,
  type StoredRecord,
} from '../../base/data.ts'
import { OPERATIONS_VERSION, type OperationOf } from '../../operations/operations.ts'
import type { Call } from '../../routing/data-plane.ts'
import { overLimit } from '../bytes.ts'
import { flag, knownOptions, ownOptions, versionOf } from '../call-options.ts'
import { PlannedWrite } from '../commit.ts'
import type { Contender, Footprint } from '../contention/contender.ts'
import type { Read } from '../contention/read.ts'
import { limitOf } from '../count.ts'
import { configError, kindOf } from '../errors.ts'
import { expiryOf } from '../expiry.ts'
import { kHandle, type Level, type Operation, type Options, optionsOf } from '../level.ts'
import { DeliveredJob } from '../messaging/job.ts'
import { QueueHandle } from '../messaging/queue.ts'
import { TopicHandle } from '../messaging/topic.ts'
import {
  BOUNDS,
  hasWriteHook,
  refuseForeignInRange,
  refuseForeignInWrite,
  refuseMisspelledInWrite,
  refuseUnknown,
} from '../option-names.ts'
import { entryOf } from '../reads.ts'
import { Scope } from '../scope.ts'
import type { FurtherReads } from '../writes.ts'
import { markHandled, RangeIterator } from './range-iterator.ts'
import { RangeRead } from './range-read.ts'

const READ_OPTIONS = ['sublevel', 'keyEncoding', 'valueEncoding']
const ITERATOR_OPTIONS = [...BOUNDS, 'limit', 'reverse', ...READ_OPTIONS]
/** Each costs every part two entries, and some memory for as long as the transaction lasts. */
const MAX_ITERATORS = 64

/** One run of a transaction's function. */
export class Attempt {
  readonly #db: Level
  readonly #contender: Contender
  readonly #call: Call
  readonly #fetches = new Map<Key, Promise<Read>>()
  readonly #plannedWrites: PlannedWrite[] = []
  readonly #written = new Map<Key, Buffer | null>()
  readonly #failures = new Set<unknown>()
  readonly #ranges: RangeRead[] = []
  /** For the versions and expiries that it was shown. */
  readonly #entryChecks: Check[] = []
  readonly #expiryChecks: OperationOf<'readExpiry'>[] = []
  #ended = false
  #messagingBytes = 0
  readonly reads = new Map<Key, Read>()
  readonly messaging: StateOperation[] = []

  /** All that the function sees. */
  readonly tx = {
    get: (key: unknown, options?: unknown) => markHandled(this.#get(key, optionsOf(options))),
    getMany: (keys: unknown, options?: unknown) => markHandled(this.#getMany(keys, options)),
    getEntry: (key: unknown, options?: unknown) => markHandled(this.#getEntry(key, options)),
    has: (key: unknown, options?: unknown) => markHandled(this.#has(key, options)),
    iterator: (options?: unknown) => this.#iterator(ownOptions(options, 'tx.iterator')),
    put: (key: unknown, value: unknown, options?: unknown) =>
      this.#write({ ...optionsOf(options), type: 'put', key, value }),
    del: (key: unknown, options?: unknown) => this.#write({ ...optionsOf(options), type: 'del', key }),
    enqueue: (queue: unknown, value: unknown, options?: unknown) => {
      const [operation, id] = QueueHandle.operation(this.#db, queue, value, ownOptions(options, 'tx.enqueue'))
      this.#plan(operation)
      return id
    },
    publish: (topic: unknown, value: unknown) => this.#plan(TopicHandle.operation(this.#db, topic, value)),
    complete: (job: unknown) => {
      this.#requireRunning()
      // First, so that a job can enqueue its successor under its own id.
      this.messaging.unshift(DeliveredJob.completion(this.#db[kHandle], job))
    },
  }

  constructor(db: Level, contender: Contender, call: Call) {
    this.#db = db
    this.#contender = contender
    this.#call = call
  }

  /** The function has ended. */
  end(): void {
    this.#ended = true
    for (const range of this.#ranges) range.release()
  }

  /** Call it in every case, once the commit has been tried or given up. */
  finish(committed: boolean): void {
    for (const range of this.#ranges) range.end(committed)
  }

  operations(): Operation[] {
    return this.#plannedWrites.map((planned) => planned.operation())
  }

  furtherReads(): FurtherReads | undefined {
    const operations = [...this.#expiryChecks, ...this.#ranges.flatMap((range) => range.checks)]
    return operations.length + this.#entryChecks.length > 0 ? { checks: this.#entryChecks, operations } : undefined
  }

  /** Whether one of its reads failed so, which says nothing about the data. */
  hasFailedWith(error: unknown): boolean {
    return this.#failures.has(error)
  }

  footprint(): Footprint {
    const written = [...this.#written.keys()]
    const ranges = this.#ranges.map(({ key }) => key)
    return {
      keys: [...new Set([...ranges, ...this.reads.keys(), ...written])],
      rewritten: [...(written.length > 0 ? ranges : []), ...written.filter((key) => this.reads.has(key))],
    }
  }

  async #get(userKey: unknown, options: Options): Promise<unknown> {
    const scope = this.#scope(options)
    const key = scope.encodeKey(userKey)
    const value = this.#written.has(key) ? this.#written.get(key) : (await this.#fetch(key)).value
    return value ? scope.decodeValue(value) : undefined
  }

  async #getMany(keys: unknown, given: unknown): Promise<unknown[]> {
    const options = knownOptions(given, 'tx.getMany', READ_OPTIONS)
    if (!Array.isArray(keys)) throw configError(`tx.getMany() needs a list of keys, but was given ${kindOf(keys)}.`)
    return Promise.all(keys.map((key) => this.#get(key, options)))
  }

  async #has(userKey: unknown, given: unknown): Promise<boolean> {
    const key = this.#scope(knownOptions(given, 'tx.has', READ_OPTIONS)).encodeKey(userKey)
    return (this.#written.has(key) ? this.#written.get(key) : (await this.#fetch(key)).value) !== null
  }

  async #getEntry(userKey: unknown, given: unknown): Promise<unknown> {
    const handle = this.#db[kHandle]
    const scope = this.#scope(knownOptions(given, 'tx.getEntry', READ_OPTIONS))
    const key = scope.encodeKey(userKey)
    const own = this.#written.get(key)
    if (own !== undefined) return own ? { value: scope.decodeValue(own), version: 0 } : undefined
    const read = await this.#fetch(key)
    // What the handle remembers of a contended key lacks the expiry, and may lack the version.
    const record: StoredRecord | undefined = read.record ?? (await this.#noting(handle.get(key, this.#call)))
    const { version } = await this.#noting(handle.identity(this.#call))
    this.#requireRunning()
    this.#entryChecks.push({ key, version: record?.version ?? 0, value: null })
    // From version 2 on, `touch` changes an expiry and leaves the version.
    if (record && version >= OPERATIONS_VERSION) {
      this.#expiryChecks.push({ type: 'readExpiry', key, expected: record.expiresAt })
    }
    return record && entryOf(scope, record)
  }

  #iterator(options: Options): RangeIterator {
    refuseForeignInRange(options)
    refuseUnknown(options, ITERATOR_OPTIONS, 'tx.iterator')
    if (this.#ranges.length >= MAX_ITERATORS) {
      throw configError(`A transaction may have ${MAX_ITERATORS} iterators. Read wider ranges, or use tx.getMany().`)
    }
    const scope = this.#scope(options)
    const range = scope.encodeRange(options)
    const [reverse, limit] = [flag(options, 'reverse', false), limitOf(options)]
    const read = new RangeRead(this.#db[kHandle], range, reverse, this.#contender.isStarving)
    this.#ranges.push(read)
    return new RangeIterator({
      ...{ scope, reverse, limit },
      written: [...this.#written].flatMap(([key, value]) => (inRange(range, key) ? { key, value } : [])),
      read: (size) => {
        this.#requireRunning()
        return this.#noting(read.next(size, this.#call))
      },
      show: (key) => {
        this.#requireRunning()
        read.show(key)
      },
      release: () => read.release(),
    })
  }

  async #fetch(key: Key): Promise<Read> {
    const fetch = this.#fetches.get(key) ?? this.#contender.read(key, this.#call)
    this.#fetches.set(key, fetch)
    try {
      const read = await fetch
      if (!this.#ended) this.reads.set(key, read)
      return read
    } catch (error) {
      this.#failures.add(error)
      throw error
    }
  }

  #noting<Result>(read: Promise<Result>): Promise<Result> {
    return read.catch((error) => {
      this.#failures.add(error)
      throw error
    })
  }

  #write(operation: Operation): void {
    const planned = new PlannedWrite(this.#scope(operation), operation)
    // So that a bad option throws where it was given.
    refuseMisspelledInWrite(operation)
    refuseForeignInWrite(operation, hasWriteHook(this.#db))
    expiryOf(operation)
    versionOf(operation)
    this.#plannedWrites.push(planned)
    this.#written.set(planned.key, planned.value)
  }

  #plan(operation: StateOperation): void {
    this.#requireRunning()
    this.#messagingBytes += changeBytes({ checks: [], writes: [], operations: [operation] })
    if (this.#messagingBytes > MAX_BATCH_BYTES) throw overLimit('transaction', MAX_BATCH_BYTES, 'Split it.')
    this.messaging.push(operation)
  }

  #scope(options: Options): Scope {
    this.#requireRunning()
    return Scope.of(this.#db, options)
  }

  #requireRunning(): void {
    if (this.#ended) throw configError('This transaction has ended. Await all use of "tx" inside its function.')
  }
}
