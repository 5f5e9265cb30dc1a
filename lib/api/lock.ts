import { AsyncResource } from 'node:async_hooks'
import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import { type Change, type Check, type Key, LOCK_SPACE } from '../base/data.ts'
import { closedError, messageOf, RingError } from '../base/errors.ts'
import { MAX_LOCK_VALUE_BYTES } from '../operations/lock-record.ts'
import type { Call } from '../routing/data-plane.ts'
import { latin1Of, toKey, tooLarge } from './bytes.ts'
import { duration, flag } from './call-options.ts'
import { abortedError, badOption, configError, kindOf } from './errors.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { Claim } from './locking/claim.ts'
import { refuseForeignInWrite } from './option-names.ts'
import { DEFAULT_TTL_MS, Renewal } from './renewal.ts'
import { Scope } from './scope.ts'
import type { Lock } from './types/lock.ts'

/** A release is a courtesy, since the record expires anyway. It must not hold up `close()`. */
const RELEASE_TIMEOUT_MS = 2000
/** While a claim may still come late, the release is repeated this often. */
const RELEASE_AGAIN_MS = 1000

export async function lock(db: Level, name: unknown, options: Options): Promise<Lock | undefined> {
  const key = lockKey(db, name)
  refuseForeignInWrite(options, false)
  if (options.expiresAt !== undefined)
    throw configError('lock() takes no "expiresAt", for it renews itself. Use "ttl".')
  const ttl = options.ttl === undefined ? DEFAULT_TTL_MS : Math.ceil(duration('ttl', options.ttl))
  const wait = flag(options, 'wait', true)
  const call = db[kHandle].call({ signal: options.signal, timeout: options.timeout ?? Number.POSITIVE_INFINITY })
  const value = options.value === undefined ? null : new Scope(db, options).encodeValue(options.value)
  if (value && value.length > MAX_LOCK_VALUE_BYTES) {
    throw tooLarge("lock's value", value.length, MAX_LOCK_VALUE_BYTES, 'Put it in a record, and name that.')
  }
  return HeldLock.take(db, key, ttl, wait, call, value)
}

export function lockKey(db: Level, name: unknown): Key {
  if (typeof name !== 'string' || name === '') {
    throw configError(`A lock's name must be a string that is not empty, but it is ${kindOf(name)}.`)
  }
  return toKey(name, LOCK_SPACE + latin1Of(db.prefix ?? ''))
}

/** A lock: a record that holds a random id and expires unless it is renewed. Only the record decides who holds it. */
export class HeldLock implements Lock {
  readonly #db: Level
  readonly #handle: Handle
  readonly #key: Key
  readonly #ttl: number
  readonly #claim: Claim
  readonly #renewal: Renewal
  readonly #ended = new AbortController()
  /** That of `lock()`, for the listeners of `signal`: another caller's write or close may be what ends it. */
  readonly #context = new AsyncResource('RingLevelLock')
  #cluster = ''
  /** A check has found that the record is no longer ours. */
  #isGone = false
  #released: Promise<void> | undefined
  readonly #resource = { close: () => this.#end(closedError()) }

  private constructor(db: Level, key: Key, ttl: number, value: Buffer | null) {
    this.#db = db
    this.#handle = db[kHandle]
    this.#key = key
    this.#ttl = ttl
    this.#claim = new Claim(this.#handle, { key, ttl, value })
    this.#renewal = new Renewal(this.#handle.clock, {
      ttl,
      renew: (deadline) => this.#renew(deadline),
      onRefused: () => this.#lose(),
      onOverdue: () => this.#end(lost('it could not be renewed in time')),
    })
    db.attachResource(this.#resource)
  }

  static async take(
    db: Level,
    key: Key,
    ttl: number,
    wait: boolean,
    call: Call,
    value: Buffer | null = null,
  ): Promise<HeldLock | undefined> {
    const held = new HeldLock(db, key, ttl, value)
    const { signal, deadline } = call
    const cancel = signal ? onAbort(signal, () => held.#end(abortedError(signal))) : ignore
    try {
      const taken = await held.#claim.acquire(wait, { deadline, signal: held.signal })
      held.#cluster = (await held.#handle.identity(call)).cluster
      held.signal.throwIfAborted()
      if (taken) return held.#keep()
      await held.release()
      return undefined
    } catch (error) {
      held.#end(error)
      throw held.signal.reason
    } finally {
      cancel()
    }
  }

  static of(ifLock: unknown): HeldLock | undefined {
    if (ifLock === undefined || ifLock instanceof HeldLock) return ifLock
    throw badOption('ifLock', 'a lock from lock()', ifLock)
  }

  get token(): number {
    return this.#claim.token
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
  static check(held: HeldLock): Check {
    if (held.signal.aborted) throw lost('it was released or has run out', held.signal.reason)
    return held.#ownership()
  }

  static isAt(held: HeldLock, key: Key): boolean {
    return key === held.#key
  }

  /** The error for a failed check. One made in another cluster says nothing of the lock, which stays held. */
  static failedIn(held: HeldLock, cluster: string): RingError {
    if (cluster === held.#cluster) return held.#lose()
    return configError('The option "ifLock" must be a lock of this same database, or of its cluster.')
  }

  #lose(): RingError {
    const error = lost('it was released, was broken or has expired')
    this.#isGone = true
    this.#end(error)
    return error
  }

  #keep(): this {
    this.#renewal.start(this.#claim.safeUntil)
    return this
  }

  async #renew(deadline: number): Promise<boolean> {
    const write = { key: this.#key, value: this.#claim.record, ttl: this.#ttl, expiresAt: 0 }
    const change = { checks: [this.#ownership()], writes: [write] }
    return (await this.#handle.write(change, { deadline, signal: this.signal })).applied
  }

  /** Never rejects. */
  #end(reason: unknown): Promise<void> {
    if (this.#released === undefined) {
      this.#renewal.stop()
      // The holder hears first, so that it has stopped before anyone else can start.
      this.#released = Promise.resolve().then(() => this.#erase())
      this.#context.runInAsyncScope(() => this.#ended.abort(reason))
    }
    return this.#released
  }

  async #erase(): Promise<void> {
    const { release, mayComeLate } = this.#claim
    if (release && !this.#isGone && (await this.#send(release)) && mayComeLate) void this.#releaseLateClaim(release)
    this.#db.detachResource(this.#resource)
  }

  /** The part refuses a claim only once the handle's earlier writes have ended too. That may take long, so nobody waits. */
  async #releaseLateClaim(release: Change): Promise<void> {
    const handle = this.#handle
    const end = handle.clock.now() + this.#ttl
    for (let isSettled = false; !isSettled && handle.isOpen && handle.clock.now() < end; ) {
      const call = { deadline: handle.clock.now() + RELEASE_AGAIN_MS, signal: undefined }
      isSettled = await handle.data.settleWrites(this.#key, call).then(
        () => true,
        () => false,
      )
      if (!(await this.#send(release))) return
    }
  }

  /** Whether the release was applied. */
  async #send(release: Change): Promise<boolean> {
    const { clock, timeout, logger, isOpen } = this.#handle
    const call = { deadline: clock.now() + Math.min(timeout, RELEASE_TIMEOUT_MS), signal: undefined }
    try {
      if (isOpen) await this.#handle.write(release, call)
      return isOpen
    } catch (error) {
      logger.warn({ error: messageOf(error) }, 'A lock could not be released, and will end with its ttl')
      return false
    }
  }

  #ownership(): Check {
    return { key: this.#key, version: 0, value: this.#claim.record }
  }
}

function lost(why: string, cause?: unknown): RingError {
  const message = `The lock is no longer held: ${why}. Take it again before going on.`
  return new RingError('RING_LOCK_LOST', message, cause === undefined ? undefined : { cause })
}
