import { AsyncResource } from 'node:async_hooks'
import { types } from 'node:util'
import { ignore, refuseSoon } from '../base/async.ts'
import type { Key } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { sharedCall } from '../base/waits.ts'
import type { Call } from '../routing/data-plane.ts'
import { refuseOptions } from './call-options.ts'
import { commit, PlannedWrite } from './commit.ts'
import { Contender } from './contention/contender.ts'
import { configError, kindOf } from './errors.ts'
import { type Expiry, expiryOf, NO_EXPIRY } from './expiry.ts'
import { validLock } from './fence.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { hasWriteHook, refuseForeignInWrite } from './option-names.ts'
import { Scope } from './scope.ts'

const MAX_WAITING = 100_000
const MAX_PER_COMMIT = 1024

const queues = new WeakMap<Handle, Map<Key, Queue>>()

export function update(db: Level, key: unknown, fn: unknown, options: Options): Promise<unknown> {
  if (typeof fn !== 'function') throw configError(`update() needs a function, but was given ${kindOf(fn)}.`)
  const handle = db[kHandle]
  const request = new Request(db, key, (value) => fn(value), options)
  const byKey = queues.get(handle) ?? new Map<Key, Queue>()
  queues.set(handle, byKey)
  const queue = byKey.get(request.key) ?? new Queue(handle, request.key, () => byKey.delete(request.key))
  byKey.set(request.key, queue)
  return queue.add(request)
}

/** One call of `update`. */
class Request {
  readonly db: Level
  readonly key: Key
  readonly call: Call
  readonly expiry: Expiry | undefined
  readonly ifLock: unknown
  /** Its result is in a write that may be applied. */
  committing = false
  resolve: (value: unknown) => void = ignore
  reject: (error: unknown) => void = ignore
  /** Ends the wait for a function that outlasts its call. */
  interrupt: () => void = ignore
  /** The queue runs in the async context of whichever call began it. */
  readonly #context = new AsyncResource('RingLevelUpdate')
  readonly #scope: Scope
  readonly #fields: Options & { key: unknown }
  readonly #fn: (value: unknown) => unknown

  constructor(db: Level, key: unknown, fn: (value: unknown) => unknown, options: Options) {
    refuseOptions(options, 'update', { sublevel: 'Call it on the sublevel.' })
    refuseForeignInWrite(options, hasWriteHook(db))
    this.db = db
    this.#scope = new Scope(db, options)
    this.key = this.#scope.encodeKey(key)
    this.call = db[kHandle].call(options)
    this.expiry = expiryOf(options)
    this.ifLock = validLock(options.ifLock)
    this.#fields = { ...options, key: types.isUint8Array(key) ? Buffer.from(key) : key }
    this.#fn = fn
  }

  /** For all that calls the caller's code: its function, encodings, hooks and listeners. */
  inContext<Result>(task: () => Result): Result {
    return this.#context.runInAsyncScope(task)
  }

  async apply(current: Buffer | null): Promise<{ result: unknown; planned: PlannedWrite }> {
    const result = await new Promise((resolve, reject) => {
      this.interrupt = reject
      Promise.resolve(this.#fn(current === null ? undefined : this.#scope.decodeValue(current))).then(resolve, reject)
    })
    const planned = new PlannedWrite(
      this.#scope,
      result === undefined ? { ...this.#fields, type: 'del' } : { ...this.#fields, type: 'put', value: result },
    )
    if (planned.key !== this.key) throw configError('The key was modified during update(). Pass a copy of it.')
    return { result, planned }
  }
}

/** A handle's updates of one key. Those that overlap run in turn on one read, and share one write. */
class Queue {
  readonly #handle: Handle
  readonly #key: Key
  readonly #requests = new Set<Request>()

  constructor(handle: Handle, key: Key, onEmpty: () => void) {
    this.#handle = handle
    this.#key = key
    // Not at once, so that the calls of this tick share the first commit.
    queueMicrotask(() => this.#drain(onEmpty))
  }

  add(request: Request): Promise<unknown> {
    if (this.#requests.size >= MAX_WAITING) {
      const message = `${MAX_WAITING} updates of this key are waiting. Await some first.`
      return refuseSoon(this.#handle.clock, new RingError('RING_OVERLOADED', message))
    }
    return new Promise((resolve, reject) => {
      const { clock, closingTimers } = this.#handle
      let cancel = this.#handle.onInterrupt(request.call, 'the update of this key', (error) => {
        if (!request.committing) request.reject(error)
        else if (this.#handle.isOpen) request.reject(inDoubt(error))
        // On close the data plane settles the write and knows its outcome better, but this call's own timeout stands.
        else
          cancel = closingTimers.after(Math.max(0, request.call.deadline - clock.now()), () =>
            request.reject(inDoubt(error)),
          )
      })
      const settling = (settle: (value: unknown) => void) => (value: unknown) => {
        cancel()
        this.#requests.delete(request)
        request.interrupt()
        settle(value)
      }
      request.resolve = settling(resolve)
      request.reject = settling(reject)
      this.#requests.add(request)
    })
  }

  async #drain(onEmpty: () => void): Promise<void> {
    const footprint = { keys: [this.#key], rewritten: [this.#key] }
    while (this.#requests.size > 0) {
      const contender = new Contender(this.#handle, false)
      let group = this.#nextGroup()
      try {
        await contender.queueIfContended(footprint, sharedCall(group))
        for (group = this.#nextGroup(); group.length > 0; group = this.#nextGroup()) {
          const call = sharedCall(group)
          const ending = await this.#attempt(group, call, contender)
          if (ending === 'settled') break
          if (ending === 'conflict') await contender.retry(footprint, call)
        }
      } catch (error) {
        const committing = group.filter((request) => request.committing)
        for (const request of committing.length > 0 ? committing : group) request.reject(error)
      } finally {
        contender.end()
      }
    }
    onEmpty()
  }

  /** A commit passes through one sublevel's hooks and under one lock. */
  #nextGroup(): Request[] {
    const group: Request[] = []
    for (const request of this.#requests) {
      const first = group[0] ?? request
      if (group.length === MAX_PER_COMMIT || request.db !== first.db || request.ifLock !== first.ifLock) break
      group.push(request)
      // Only the master knows whether that moment is past, and then the next must find the key absent.
      if (request.expiry?.expiresAt) break
    }
    return group
  }

  /** Unless it is settled, the group has to run again. */
  async #attempt(group: Request[], call: Call, contender: Contender): Promise<'settled' | 'conflict' | 'withdrawn'> {
    const read = await contender.read(this.#key, call)
    const reads = new Map([[this.#key, read.expected]])
    const results = new Map<Request, unknown>()
    const errors = new Map<Request, unknown>()
    let last: { request: Request; planned: PlannedWrite } | undefined
    /** Absent while the stored expiry stands. */
    let expiry: Expiry | undefined

    for (const request of group) {
      if (!this.#requests.has(request)) continue
      try {
        const current: Buffer | null = last ? last.planned.value : read.value
        const { result, planned } = await request.inContext(() => request.apply(current))
        results.set(request, result)
        last = { request, planned }
        expiry = planned.value === null ? NO_EXPIRY : (request.expiry ?? expiry)
      } catch (error) {
        // An error that came of an uncommitted value stands only if that value is committed. One that came of a
        // remembered value stands only if the key still has it.
        if (last || read.source !== 'cluster') errors.set(request, error)
        else request.reject(error)
      }
    }
    if (last === undefined) {
      const [failed] = errors.keys()
      if (failed && !(await commit(failed.db, [], { reads, call, contender, ifLock: undefined }))) return 'conflict'
      for (const [request, error] of errors) request.reject(error)
      return 'settled'
    }
    // One that has given up meanwhile was told that nothing was written.
    for (const request of results.keys()) if (!this.#requests.has(request)) return 'withdrawn'

    const { request: writer, planned } = last
    const overrides = { ttl: expiry?.ttl || undefined, expiresAt: expiry?.expiresAt || undefined }
    const operation = writer.inContext(() => planned.operation(overrides))
    const keepExpiryOf = expiry === undefined ? this.#key : undefined
    const { db, ifLock } = writer
    for (const request of results.keys()) request.committing = true
    const committed = await writer.inContext(() =>
      commit(db, [operation], { reads, call, contender, ifLock, keepExpiryOf }),
    )
    for (const request of results.keys()) request.committing = false
    if (!committed) return 'conflict'

    for (const [request, result] of results) request.resolve(result)
    for (const [request, error] of errors) request.reject(error)
    return 'settled'
  }
}

function inDoubt(cause: Error): RingError {
  const message = 'The update was given up while being written, so it may have been applied. Read the key to see.'
  return new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
}
