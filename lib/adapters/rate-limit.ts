import type { ClientRateLimitInfo, Store as HitStore, Options } from 'express-rate-limit'
import { duration, knownOptions, MAX_TTL_MS } from '../api/call-options.ts'
import { badOption, configError } from '../api/errors.ts'
import { increment } from '../api/increment.ts'
import { inside, kHandle, type Level } from '../api/level.ts'
import type { Store } from '../api/types/store.ts'
import { whenOpen } from '../api/when-open.ts'
import { messageOf } from '../base/errors.ts'
import { requireStore } from './store.ts'

/** A counter that an increment creates with this is gone at once. */
const ONLY_IF_PRESENT = { expiresAt: 1 }

/** The options of a `RateLimitStore`. The window and the limit are given to `rateLimit()`. */
export interface RateLimitStoreOptions {
  /** Keeps the counts of this limiter apart from those of another that has the same `windowMs`. Default: none. */
  prefix?: string | undefined
}

/** An express-rate-limit store in the sublevel `rate-limit` of a database or sublevel, which stays the caller's to close. */
export class RateLimitStore<K = string, V = string> implements HitStore {
  /** All instances share the counts. */
  readonly localKeys = false
  /** What its keys begin with, once the limiter has called `init`. */
  prefix = ''
  readonly #name: string
  readonly #hits: Store<string, number>
  #windowMs: number | undefined

  constructor(db: Store<K, V>, options?: RateLimitStoreOptions) {
    requireStore(db, 'RateLimitStore')
    const given = knownOptions(options, 'RateLimitStore', ['prefix'])
    const { prefix = '' } = given
    if (typeof prefix !== 'string' || !prefix.isWellFormed()) throw badOption('prefix', 'a string', prefix)
    this.#name = encodeURIComponent(prefix)
    this.#hits = db.sublevel<string, number>('rate-limit', { valueEncoding: 'json' })
  }

  /** The limiter calls it with its options. */
  init({ windowMs }: Pick<Options, 'windowMs'>): void {
    this.#windowMs = duration('windowMs', windowMs, MAX_TTL_MS)
    this.prefix = `${this.#name}/${windowMs}/`
  }

  /** A client's hits in its window, if one has begun. It counts as no hit. */
  async get(key: string): Promise<ClientRateLimitInfo | undefined> {
    const entry = await this.#hits.getEntry(this.#key(key))
    return entry && { totalHits: Math.max(entry.value, 0), resetTime: dateOf(entry.expiresAt) }
  }

  /** A client's window begins with its first hit. */
  async increment(key: string): Promise<ClientRateLimitInfo> {
    // Not the public method, which would leave the end of the window to a second round trip.
    const hits = this.#hits as unknown as Level
    const options = { ttl: this.#windowMs }
    const { value, expiresAt } = await whenOpen(hits, options, () => increment(hits, this.#key(key), 1, options))
    return { totalHits: Math.max(value, 1), resetTime: dateOf(expiresAt) }
  }

  /**
   * The hit may be from a window that has ended or was reset, and then earns the client no credit. A failure only goes
   * to the database's logger: version 7 of the limiter leaves it unhandled, which would end the process.
   */
  async decrement(key: string): Promise<void> {
    const stored = this.#key(key)
    try {
      const left = await this.#hits.increment(stored, -1, ONLY_IF_PRESENT)
      if (left < 0) await this.#hits.update(stored, (hits) => hits && Math.max(hits, 0))
    } catch (error) {
      inside(this.#hits)[kHandle].logger.warn({ error: messageOf(error) }, 'A hit could not be taken back')
    }
  }

  /** Ends a client's window, on all instances. */
  async resetKey(key: string): Promise<void> {
    await this.#hits.del(this.#key(key))
  }

  /** Ends every window of this limiter, on all instances. */
  async resetAll(): Promise<void> {
    await this.#hits.clear({ prefix: this.#key('') })
  }

  #key(key: string): string {
    if (this.#windowMs !== undefined) return this.prefix + key
    throw configError('This RateLimitStore has no window. Give it to rateLimit() as "store", with a valid "windowMs".')
  }
}

function dateOf(expiresAt: number | undefined): Date | undefined {
  return expiresAt ? new Date(expiresAt) : undefined
}
