import { ignore } from '../base/async.ts'
import type { Key } from '../base/data.ts'
import type { Call, DataPlane, Reservation } from '../routing/data-plane.ts'
import { refuseOptions, versionOf } from './call-options.ts'
import { CONFLICTS_BEFORE_RESERVING, commit, PlannedWrite } from './commit.ts'
import { configError, kindOf } from './errors.ts'
import { expiryOf } from './expiry.ts'
import { kHandle, type Level, type Operation, type Options, optionsOf } from './level.ts'
import { Lease } from './lock.ts'
import { hasWriteHook, refuseForeignInWrite, refuseMisspelledInWrite } from './option-names.ts'
import type { Found } from './reads.ts'
import { Scope } from './scope.ts'

const REFUSED = { ttl: 'Give it to tx.put.', expiresAt: 'Give it to tx.put.', sublevel: 'Call it on the sublevel.' }

export async function transaction(db: Level, fn: unknown, options: Options): Promise<unknown> {
  if (typeof fn !== 'function') throw configError(`transaction() needs a function, but was given ${kindOf(fn)}.`)
  refuseOptions(options, 'transaction', REFUSED)
  refuseForeignInWrite(options, false)
  const handle = db[kHandle]
  const call = handle.call(options)
  const ifLock = Lease.of(options.ifLock)
  let contended: Key[] = []

  for (let conflicts = 0; ; conflicts++) {
    const attempt = new Attempt(db, handle.data, call)
    let reservation: Reservation | undefined
    try {
      if (conflicts >= CONFLICTS_BEFORE_RESERVING) reservation = await handle.data.reserve(contended, call)
      const running = Promise.allSettled([(async () => fn(attempt.tx))()])
      const [ending] = await handle.within(running, call, "the transaction's function")
      const { reads, operations } = attempt.end()

      if (ending.status === 'fulfilled') {
        if (await commit(db, operations, { reads, call, reservation, ifLock })) return ending.value
      } else if (attempt.hasFailedWith(ending.reason)) {
        throw ending.reason
      } else if (await commit(db, [], { reads, call, reservation, ifLock: undefined })) {
        // Only now is it certain that the error did not come of reads that never held together.
        throw ending.reason
      }
      contended = attempt.keys()
    } finally {
      attempt.abandon()
      reservation?.release()
    }
  }
}

/** One run of a transaction's function. */
class Attempt {
  readonly #db: Level
  readonly #data: DataPlane
  readonly #call: Call
  readonly #fetches = new Map<Key, Promise<Found>>()
  readonly #reads = new Map<Key, number>()
  readonly #plannedWrites: PlannedWrite[] = []
  readonly #written = new Map<Key, Buffer | null>()
  readonly #failures = new Set<unknown>()
  #ended = false

  /** All that the function sees. */
  readonly tx = {
    get: (key: unknown, options?: unknown) => {
      const value = this.#get(key, optionsOf(options))
      // A function that throws leaves its other reads unawaited.
      value.catch(ignore)
      return value
    },
    put: (key: unknown, value: unknown, options?: unknown) =>
      this.#write({ ...optionsOf(options), type: 'put', key, value }),
    del: (key: unknown, options?: unknown) => this.#write({ ...optionsOf(options), type: 'del', key }),
  }

  constructor(db: Level, data: DataPlane, call: Call) {
    this.#db = db
    this.#data = data
    this.#call = call
  }

  end(): { reads: Map<Key, number>; operations: Operation[] } {
    this.#ended = true
    return { reads: new Map(this.#reads), operations: this.#plannedWrites.map((planned) => planned.operation()) }
  }

  abandon(): void {
    this.#ended = true
  }

  /** Whether one of its reads failed so, which says nothing about the data. */
  hasFailedWith(error: unknown): boolean {
    return this.#failures.has(error)
  }

  keys(): Key[] {
    return [...new Set([...this.#reads.keys(), ...this.#written.keys()])]
  }

  async #get(userKey: unknown, options: Options): Promise<unknown> {
    const scope = this.#scope(options)
    const key = scope.encodeKey(userKey)
    const value = this.#written.has(key) ? this.#written.get(key) : (await this.#fetch(key))?.value
    return value ? scope.decodeValue(value) : undefined
  }

  async #fetch(key: Key): Promise<Found> {
    const fetch = this.#fetches.get(key) ?? this.#data.get(key, this.#call)
    this.#fetches.set(key, fetch)
    try {
      const record = await fetch
      this.#reads.set(key, record?.version ?? 0)
      return record
    } catch (error) {
      this.#failures.add(error)
      throw error
    }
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

  #scope(options: Options): Scope {
    if (this.#ended) throw configError('This transaction has ended. Await all use of "tx" inside its function.')
    return Scope.of(this.#db, options)
  }
}
