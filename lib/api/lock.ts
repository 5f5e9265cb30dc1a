import { AsyncResource } from 'node:async_hooks'
import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import { type Cancel, randomId } from '../base/clock.ts'
import { type Check, type Key, LOCK_SPACE, pointRange } from '../base/data.ts'
import { closedError, codeOf, messageOf, RingError } from '../base/errors.ts'
import type { Call, Outcome } from '../routing/data-plane.ts'
import { latin1Of, toKey } from './bytes.ts'
import { duration, flag } from './call-options.ts'
import { abortedError, badOption, configError, kindOf } from './errors.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { refuseForeignInWrite } from './option-names.ts'
import type { Lock } from './types.ts'
import type { Listener } from './watching/listener.ts'

const DEFAULT_TTL_MS = 10_000
/** A release is a courtesy, since the record expires anyway. It must not hold up `close()`. */
const RELEASE_TIMEOUT_MS = 2000

export async function lock(db: Level, name: unknown, options: Options): Promise<Lock | undefined> {
  if (typeof name !== 'string' || name === '') {
    throw configError(`A lock's name must be a string that is not empty, but it is ${kindOf(name)}.`)
  }
  refuseForeignInWrite(options, false)
  if (options.expiresAt !== undefined)
    throw configError('lock() takes no "expiresAt", for it renews itself. Use "ttl".')
  const ttl = options.ttl === undefined ? DEFAULT_TTL_MS : Math.ceil(duration('ttl', options.ttl))
  const wait = flag(options, 'wait', true)
  const call = db[kHandle].call({ signal: options.signal, timeout: options.timeout ?? Number.POSITIVE_INFINITY })
  const key = toKey(name, LOCK_SPACE + latin1Of(db.prefix ?? ''))
  return Lease.take(db, key, ttl, wait, call)
}

/**
 * A lock: a record that holds a random id and expires unless it is renewed. Only the record decides who holds it.
 * The timers here serve to warn the holder early.
 */
export class Lease implements Lock {
  readonly #db: Level
  readonly #handle: Handle
  readonly #key: Key
  readonly #ttl: number
  readonly #holder: Buffer
  readonly #ended = new AbortController()
  /** That of `lock()`, for the listeners of `signal`: another caller's write or close may be what ends it. */
  readonly #context = new AsyncResource('RingLevelLock')
  #cluster = ''
  #token = 0
  /** Whether the record may be ours. */
  #claimed = false
  /** The record cannot expire before this, because its ttl began after we sent it. */
  #safeUntil = 0
  #cancelRenewal: Cancel = ignore
  #cancelExpiry: Cancel = ignore
  #released: Promise<void> | undefined
  readonly #resource = { close: () => this.#end(closedError()) }

  private constructor(db: Level, key: Key, ttl: number) {
    this.#db = db
    this.#handle = db[kHandle]
    this.#key = key
    this.#ttl = ttl
    this.#holder = Buffer.from(`${randomId(this.#handle.random)}.${randomId(this.#handle.random)}`)
    db.attachResource(this.#resource)
  }

  static async take(db: Level, key: Key, ttl: number, wait: boolean, call: Call): Promise<Lease | undefined> {
    const lease = new Lease(db, key, ttl)
    const { signal, deadline } = call
    const cancel = signal ? onAbort(signal, () => lease.#end(abortedError(signal))) : ignore
    try {
      const taken = await lease.#acquire(wait, deadline)
      lease.signal.throwIfAborted()
      if (taken) return lease.#keep()
      await lease.release()
      return undefined
    } catch (error) {
      lease.#end(error)
      throw lease.signal.reason
    } finally {
      cancel()
    }
  }

  static of(ifLock: unknown): Lease | undefined {
    if (ifLock === undefined || ifLock instanceof Lease) return ifLock
    throw badOption('ifLock', 'a lock from lock()', ifLock)
  }

  get token(): number {
    return this.#token
  }

  get signal(): AbortSignal {
    return this.#ended.signal
  }

  release(): Promise<void> {
    return this.#end(lost('it has been released'))
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release()
  }

  // These are static so that they are no part of the lock that a user holds.

  /** Holds while the lock does. */
  static check(lease: Lease): Check {
    if (lease.signal.aborted) throw lost('it was released or has run out', lease.signal.reason)
    return lease.#ownership()
  }

  static isAt(lease: Lease, key: Key): boolean {
    return key === lease.#key
  }

  /** The error for a failed check. One made in another cluster says nothing of the lock, which stays held. */
  static failedIn(lease: Lease, cluster: string): RingError {
    if (cluster === lease.#cluster) return lease.#lose()
    return configError('The option "ifLock" must be a lock of this same database, or of its cluster.')
  }

  #lose(): RingError {
    const error = lost('it was released or has expired')
    this.#claimed = false
    this.#end(error)
    return error
  }

  async #acquire(wait: boolean, deadline: number): Promise<boolean> {
    this.#cluster = (await this.#handle.data.identity(this.#step(deadline))).cluster
    let listener: Listener | undefined
    try {
      while (!(await this.#claim(deadline))) {
        if (!wait) return false
        // A new listener may start past the release, so it is followed by another claim.
        if (listener === undefined) listener = await this.#listen(deadline)
        else if (!(await this.#freed(listener, deadline))) {
          listener.close()
          listener = undefined
        }
      }
      return true
    } finally {
      listener?.close()
    }
  }

  async #claim(deadline: number): Promise<boolean> {
    this.signal.throwIfAborted()
    this.#claimed = true
    let outcome = await this.#put({ key: this.#key, version: 0, value: null }, this.#step(deadline))
    if (outcome.applied) {
      this.#token = outcome.version
      // A claim that sat out a failover has used up its time, and would be handed over as good as lost.
      if (this.#safeUntil - this.#handle.clock.now() < this.#ttl / 2) {
        outcome = await this.#put(this.#ownership(), this.#step(deadline))
      }
    }
    this.#claimed = outcome.applied
    return outcome.applied
  }

  async #listen(deadline: number): Promise<Listener> {
    const { data, watching } = this.#handle
    const range = pointRange(this.#key)
    const snapshot = data.snapshot([range], this.#step(deadline), false)
    try {
      return watching.listen(range, await snapshot.positions())
    } finally {
      snapshot.release()
    }
  }

  /** False if the listener has fallen too far behind to tell. */
  async #freed(listener: Listener, deadline: number): Promise<boolean> {
    const call = { deadline, signal: this.signal }
    try {
      for (;;) {
        let freed = false
        for (let effect = listener.take(); effect; effect = listener.take()) freed ||= effect.value === null
        if (freed) return true
        const ready = new Promise<void>((resolve) => listener.wait(resolve))
        await this.#handle.within(ready, call, 'another holder to release the lock')
      }
    } catch (error) {
      if (codeOf(error) === 'RING_CURSOR_EXPIRED') return false
      throw error
    }
  }

  #keep(): this {
    this.#cancelExpiry()
    const left = Math.max(0, this.#safeUntil - this.#handle.clock.now())
    this.#cancelExpiry = this.#handle.clock.after(left, () => this.#end(lost('it could not be renewed in time')))
    this.#renewAfter(Math.max(0, left - (this.#ttl * 2) / 3))
    return this
  }

  #renewAfter(delay: number): void {
    this.#cancelRenewal = this.#handle.clock.after(delay, async () => {
      const call = { deadline: this.#safeUntil, signal: this.signal }
      const outcome = await this.#put(this.#ownership(), call).catch(() => undefined)
      if (this.signal.aborted) return
      if (outcome === undefined) this.#renewAfter(this.#ttl / 20)
      else if (outcome.applied) this.#keep()
      else this.#lose()
    })
  }

  async #put(check: Check, call: Call): Promise<Outcome> {
    const sentAt = this.#handle.clock.now()
    const write = { key: this.#key, value: this.#holder, ttl: this.#ttl, expiresAt: 0 }
    const outcome = await this.#handle.write({ checks: [check], writes: [write] }, call)
    if (outcome.applied) this.#safeUntil = sentAt + this.#ttl
    return outcome
  }

  /** Never rejects. */
  #end(reason: unknown): Promise<void> {
    if (this.#released === undefined) {
      this.#cancelRenewal()
      this.#cancelExpiry()
      // The holder hears first, so that it has stopped before anyone else can start.
      this.#released = Promise.resolve().then(() => this.#erase())
      this.#context.runInAsyncScope(() => this.#ended.abort(reason))
    }
    return this.#released
  }

  async #erase(): Promise<void> {
    const { clock, timeout, logger } = this.#handle
    const call = { deadline: clock.now() + Math.min(timeout, RELEASE_TIMEOUT_MS), signal: undefined }
    const change = { checks: [this.#ownership()], writes: [{ key: this.#key, value: null, ttl: 0, expiresAt: 0 }] }
    try {
      if (this.#claimed && this.#handle.isOpen) await this.#handle.write(change, call)
    } catch (error) {
      logger.warn({ error: messageOf(error) }, 'A lock could not be released, and will end with its ttl')
    }
    this.#db.detachResource(this.#resource)
  }

  #ownership(): Check {
    return { key: this.#key, version: 0, value: this.#holder }
  }

  /** The wait for a holder may be endless, but the wait for the cluster is not. */
  #step(deadline: number): Call {
    const { clock, timeout } = this.#handle
    return { deadline: Number.isFinite(deadline) ? deadline : clock.now() + timeout, signal: this.signal }
  }
}

function lost(why: string, cause?: unknown): RingError {
  const message = `The lock is no longer held: ${why}. Take it again before going on.`
  return new RingError('RING_LOCK_LOST', message, cause === undefined ? undefined : { cause })
}
