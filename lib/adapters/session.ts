import { callbackify } from 'node:util'
import session, { type SessionData } from 'express-session'
import { MAX_TTL_MS, ownOptions, ttlOf } from '../api/call-options.ts'
import { refuseUnknown } from '../api/option-names.ts'
import type { Store } from '../api/types/store.ts'
import { ignore } from '../base/async.ts'
import { requireStore } from './store.ts'

const DEFAULT_TTL_MS = 86_400_000
const READS_AT_ONCE = 256
/** A cookie tells its expiry in seconds. */
const COOKIE_PRECISION_MS = 1000

type Callback<Result = void> = (error: unknown, result?: Result) => void

/** The options of a `SessionStore`. */
export interface SessionStoreOptions {
  /** Milliseconds for which an unused session is kept, if its cookie has no expiry. Default: one day. */
  ttl?: number | undefined
}

/** An express-session store in the sublevel `sessions` of a database or sublevel, which stays the caller's to close. */
export class SessionStore<K = string, V = string> extends session.Store {
  readonly #sessions: Store<string, SessionData>
  readonly #ttl: number
  readonly #loadedCookies = new WeakMap<SessionData, string>()

  constructor(db: Store<K, V>, options?: SessionStoreOptions) {
    requireStore(db, 'SessionStore')
    super()
    const given = ownOptions(options, 'SessionStore')
    refuseUnknown(given, ['ttl'], 'SessionStore')
    this.#ttl = ttlOf(given) || DEFAULT_TTL_MS
    this.#sessions = db.sublevel<string, SessionData>('sessions', { valueEncoding: 'json' })
  }

  override get(id: string, callback: Callback<SessionData | null>): void {
    answer(callback, () => this.#read(id))
  }

  override set(id: string, data: SessionData, callback?: Callback): void {
    answer(callback, async () => {
      const ttl = this.#timeLeft(data)
      await (ttl <= 0 ? this.#sessions.del(id) : this.#sessions.put(id, data, { ttl }))
    })
  }

  /** Notes the cookie as it was loaded, so that `touch` need not read it again. */
  override createSession(...given: Parameters<session.Store['createSession']>): session.Session & SessionData {
    const loaded = super.createSession(...given)
    this.#loadedCookies.set(loaded, settingsOf(loaded))
    return loaded
  }

  /** Leaves the data as it is stored, so a slow request undoes neither a logout nor another's data. */
  override touch(id: string, data: SessionData, callback?: Callback): void {
    answer(callback, async () => {
      const ttl = this.#timeLeft(data)
      if (ttl <= 0) return this.#sessions.del(id)
      const before = this.#loadedCookies.get(data) ?? settingsOf(await this.#sessions.get(id))
      if (before === settingsOf(data)) await this.#sessions.touch(id, { ttl })
      // express-session saves no session in which only the cookie has changed, as by a longer `maxAge`.
      else await this.#sessions.update(id, (stored) => stored && { ...stored, cookie: data.cookie }, { ttl })
    })
  }

  override destroy(id: string, callback?: Callback): void {
    answer(callback, () => this.#sessions.del(id))
  }

  /** An array, in which each session has its `id`. */
  override all(callback: Callback<(SessionData & { id: string })[]>): void {
    answer(callback, async () => {
      const ids = await this.#sessions.keys().all()
      const found: (SessionData & { id: string })[] = []
      for (let at = 0; at < ids.length; at += READS_AT_ONCE) {
        const reads = ids.slice(at, at + READS_AT_ONCE).map(async (id) => ({ id, data: await this.#read(id) }))
        for (const { id, data } of await Promise.all(reads)) if (data) found.push({ ...data, id })
      }
      return found
    })
  }

  override length(callback: Callback<number>): void {
    answer(callback, () => this.#sessions.count())
  }

  override clear(callback?: Callback): void {
    answer(callback, () => this.#sessions.clear())
  }

  /** `touch` moves the record's expiry and not the one in its cookie, which is made to agree here. */
  async #read(id: string): Promise<SessionData | null> {
    const entry = await this.#sessions.getEntry(id)
    if (!entry) return null
    const { value: data, expiresAt } = entry
    const expires = data.cookie?.expires
    if (expires && expiresAt && Math.abs(expiresAt - new Date(expires).getTime()) >= COOKIE_PRECISION_MS) {
      Object.assign(data.cookie, { expires: new Date(expiresAt).toISOString() })
    }
    return data
  }

  #timeLeft({ cookie }: SessionData): number {
    return cookie?.expires ? Math.min(new Date(cookie.expires).getTime() - Date.now(), MAX_TTL_MS) : this.#ttl
  }
}

/** All that a session's cookie says but the moment of its expiry. */
function settingsOf(data: SessionData | undefined): string {
  const { expires, originalMaxAge, ...rest } = JSON.parse(JSON.stringify(data?.cookie ?? {}))
  // express-session works `originalMaxAge` out anew from the clock, and loses a millisecond now and then.
  return JSON.stringify([Boolean(expires), Math.round(originalMaxAge / COOKIE_PRECISION_MS), rest])
}

/** The callback runs outside the promise, so what it throws is neither swallowed nor fed back to it. */
function answer<Result>(callback: Callback<Result> | undefined, task: () => Promise<Result>): void {
  callbackify(task)(callback ?? ignore)
}
