import { deferred, ignore } from '../../base/async.ts'
import { randomId } from '../../base/clock.ts'
import type { Change, Key } from '../../base/data.ts'
import { codeOf, isTransient, RingError } from '../../base/errors.ts'
import { NEW_TICKET, NO_TICKET } from '../../operations/lock.ts'
import { packHolder } from '../../operations/lock-record.ts'
import { changeOf, numberOf, OPERATIONS_VERSION } from '../../operations/operations.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import { Grants } from './grants.ts'
import { claimInVersion1, presentVersion, releaseInVersion1 } from './version-1.ts'

const AWAITED = 'another holder to release the lock'

export interface Terms {
  key: Key
  ttl: number
  value: Buffer | null
}

/** As of `version`, the caller held the lock with `token`, or waited with `ticket`. 0 stands for none. */
export interface Standing {
  token: number
  ticket: number
  version: number
}

/** One caller's way to a lock: it takes a ticket, and renews that until the lock is granted. */
export class Claim {
  readonly #handle: Handle
  readonly #terms: Terms
  readonly #id: string
  #standing: Standing = { token: 0, ticket: NEW_TICKET, version: 0 }
  /** Whether it goes by the rules of version 2. */
  #fair = false
  /** Whether the cluster may have a lock or a ticket for it. */
  #outstanding = false
  /** Claims that are under way, or have ended in doubt. */
  #unanswered = 0
  /** What it has been told since it last claimed. */
  #news: { token: number; again: boolean } = { token: 0, again: false }
  #wake = ignore
  /** Its lock or ticket cannot expire before this, because the ttl began after the claim was sent. */
  safeUntil = 0

  constructor(handle: Handle, terms: Terms) {
    this.#handle = handle
    this.#terms = terms
    this.#id = `${randomId(handle.random)}.${randomId(handle.random)}`
  }

  get token(): number {
    return this.#standing.token
  }

  /** What the lock's record holds while the lock is this caller's. */
  get record(): Buffer {
    return packHolder({ id: this.#id, token: this.#fair ? this.token : 0, value: this.#terms.value })
  }

  /** The change that gives up whatever it may have. */
  get release(): Change | undefined {
    if (!this.#outstanding) return undefined
    const { key } = this.#terms
    if (!this.#fair) return releaseInVersion1(key, this.#id)
    return changeOf({ type: 'releaseLock', key, id: this.#id, ticket: this.#standing.ticket })
  }

  /** A claim may yet be applied, and would then take the lock or a ticket anew. */
  get mayComeLate(): boolean {
    return this.#unanswered > 0
  }

  /** False only if it may not `wait`. */
  async acquire(wait: boolean, call: Call): Promise<boolean> {
    const { clock, watching } = this.#handle
    const { key, ttl } = this.#terms
    const grants = Grants.of(watching, key)
    const leave = grants.add(this.#id, (token) => {
      this.#news = token > 0 ? { ...this.#news, token } : { ...this.#news, again: true }
      this.#wake()
    })
    try {
      const { parts } = await this.#handle.identity(this.#step(call))
      await this.#claim(wait, call)
      let isFollowing = false
      while (this.token === 0) {
        if (!wait) return false
        let from = this.#standing.version
        if (!this.#fair) from = isFollowing ? 0 : await presentVersion(this.#handle, key, this.#step(call))
        const missed = from > 0 && !(grants.followFrom(from, parts) && this.#fair)
        isFollowing = true
        if (!missed) await this.#untilNews(call)
        // A grant from before the latest claim has run out since.
        if (this.#news.token > this.#standing.version) this.#standing.token = this.#news.token
        else await this.#claimThroughOutage(call)
      }
      // One that sat out a failover has used up its time, and would be handed over as good as lost.
      if (this.safeUntil - clock.now() < ttl / 2) await this.#claim(wait, call)
    } finally {
      leave()
    }
    return this.token > 0 || this.acquire(wait, call)
  }

  async #claim(wait: boolean, call: Call): Promise<void> {
    const handle = this.#handle
    const { key, ttl, value } = this.#terms
    const id = this.#id
    // One that has begun by the old rules may hold the lock by them without knowing.
    if (!this.#outstanding) {
      // Every claim waits for this, so that none overtakes an earlier one.
      const { version } = await handle.identity(this.#step(call))
      this.#fair = value !== null || version >= OPERATIONS_VERSION
    }
    call.signal?.throwIfAborted()
    const sentAt = handle.clock.now()
    this.#outstanding = true
    this.#news = { token: 0, again: false }
    if (this.#fair) {
      const ticket = wait ? this.#standing.ticket : NO_TICKET
      const change = changeOf({ type: 'claimLock', key, id, ticket, ttl, value })
      const outcome = await this.#answer(handle.write(change, this.#step(call)))
      const result = numberOf(outcome)
      this.#standing = { token: Math.max(0, result), ticket: Math.max(0, -result), version: outcome.version }
    } else {
      this.#standing = await this.#answer(
        claimInVersion1(handle, { key, id, ttl, token: this.token }, this.#step(call)),
      )
    }
    this.#outstanding = this.token > 0 || this.#standing.ticket > 0
    this.safeUntil = sentAt + ttl
  }

  async #answer<Result>(claiming: Promise<Result>): Promise<Result> {
    this.#unanswered++
    try {
      const result = await claiming
      this.#unanswered--
      return result
    } catch (error) {
      if (codeOf(error) !== 'RING_OUTCOME_UNKNOWN') this.#unanswered--
      throw error
    }
  }

  /** A caller that is waiting already goes on waiting, until its own deadline. */
  async #claimThroughOutage(call: Call): Promise<void> {
    if (this.#handle.clock.now() >= call.deadline) {
      throw new RingError('RING_TIMEOUT', `Timed out waiting for ${AWAITED}. Try again, or raise "timeout".`)
    }
    try {
      await this.#claim(true, call)
    } catch (error) {
      if (!isTransient(error) || call.signal?.aborted) throw error
    }
  }

  /** Ends also when the ticket has to be renewed. */
  async #untilNews({ deadline, signal }: Call): Promise<void> {
    const { clock } = this.#handle
    const { ttl } = this.#terms
    if (this.#news.token > 0 || this.#news.again) return
    const { promise, resolve } = deferred()
    this.#wake = resolve
    const renewAt = Math.max(clock.now() + ttl / 20, this.safeUntil - (ttl * 2) / 3)
    const cancel = clock.after(Math.max(0, Math.min(renewAt, deadline) - clock.now()), resolve)
    await this.#handle.within(promise, { deadline: Infinity, signal }, AWAITED).finally(cancel)
  }

  /** The wait for a holder may be endless, but the wait for the cluster is not. */
  #step({ deadline, signal }: Call): Call {
    const { clock, timeout } = this.#handle
    return { deadline: Number.isFinite(deadline) ? deadline : clock.now() + timeout, signal }
  }
}
