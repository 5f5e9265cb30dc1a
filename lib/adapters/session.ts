import { callbackify } from 'node:util'
import session, { type SessionData } from 'express-session'
import { ownOptions, ttlOf } from '../api/call-options.ts'
import { configError, kindOf } from '../api/errors.ts'
import { refuseUnknown } from '../api/option-names.ts'
import type { Store } from '../api/types.ts'
import { ignore } from '../base/async.ts'

const DEFAULT_TTL_MS = 86_400_000

type Callback<Result = void> = (error: unknown, result?: Result) => void

export interface SessionStoreOptions {
  /** Milliseconds for which an unused session is kept, if its cookie has no expiry. Default: one day. */
  ttl?: number | undefined
}

/** An express-session store in the sublevel `sessions` of a database or sublevel, which stays the caller's to close. */
export class SessionStore<K = string, V = string> extends session.Store {
  readonly #sessions: Store<string, SessionData>
  readonly #ttl: number

  constructor(db: Store<K, V>, options?: SessionStoreOptions) {
    if (typeof db?.update !== 'function') {
      throw configError(`SessionStore needs a RingLevel, a RingClient or a sublevel, but was given ${kindOf(db)}.`)
    }
    super()
    const given = ownOptions(options, 'SessionStore')
    refuseUnknown(given, ['ttl'], 'SessionStore')
    this.#ttl = ttlOf(given) || DEFAULT_TTL_MS
    this.#sessions = db.sublevel<string, SessionData>('sessions', { valueEncoding: 'json' })
  }

  override get(id: string, callback: Callback<SessionData | null>): void {
    answer(callback, async () => (await this.#sessions.get(id)) ?? null)
  }

  override set(id: string, data: SessionData, callback?: Callback): void {
    answer(callback, async () => {
      const ttl = this.#timeLeft(data)
      await (ttl <= 0 ? this.#sessions.del(id) : this.#sessions.put(id, data, { ttl }))
    })
  }

  /** Changes only the cookie of what is stored, so a slow request undoes neither a logout nor another's data. */
  override touch(id: string, data: SessionData, callback?: Callback): void {
    answer(callback, async () => {
      const ttl = this.#timeLeft(data)
      if (ttl <= 0) await this.#sessions.del(id)
      else await this.#sessions.update(id, (stored) => stored && { ...stored, cookie: data.cookie }, { ttl })
    })
  }

  override destroy(id: string, callback?: Callback): void {
    answer(callback, () => this.#sessions.del(id))
  }

  override all(callback: Callback<Record<string, SessionData>>): void {
    answer(callback, async () => Object.fromEntries(await this.#sessions.iterator().all()))
  }

  override length(callback: Callback<number>): void {
    answer(callback, async () => {
      let count = 0
      for await (const _id of this.#sessions.keys()) count++
      return count
    })
  }

  override clear(callback?: Callback): void {
    answer(callback, () => this.#sessions.clear())
  }

  #timeLeft({ cookie }: SessionData): number {
    return cookie?.expires ? new Date(cookie.expires).getTime() - Date.now() : this.#ttl
  }
}

/** The callback runs outside the promise, so what it throws is neither swallowed nor fed back to it. */
function answer<Result>(callback: Callback<Result> | undefined, task: () => Promise<Result>): void {
  callbackify(task)(callback ?? ignore)
}
