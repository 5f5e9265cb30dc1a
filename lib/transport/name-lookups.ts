import dns, { type LookupAddress } from 'node:dns'
import pTimeout from 'p-timeout'
import { asError, codeOf } from '../base/errors.ts'
import { RecentMap } from './recent-map.ts'

/** A caller waits this long for a fresh answer, if there is an earlier one. */
export const FRESH_WAIT_MS = 250
/** A lookup that took this long to fail is likely to do so again. */
const SLOW_FAILURE_MS = 1000
const MAX_REST_MS = 10_000
const MAX_NAMES = 1000

interface Name {
  host: string
  /** The last answer, unless the name has been denied since. */
  known?: LookupAddress[]
  running?: Promise<LookupAddress[]>
  /** How the last lookup ended, if it was slow to fail. */
  slowFailure?: Error
}

/**
 * Looks names up as the system does. Such a lookup cannot be cancelled, and libuv runs only two at a time for the whole
 * process. So callers share one lookup of a name, and all the names that fail slowly share one of those two places.
 */
export class NameLookups {
  readonly #hints: number
  readonly #names = new RecentMap<Name>(MAX_NAMES)
  /** Names that fail slowly and have been asked for again, in the order in which they get their turn. */
  readonly #retries = new Set<Name>()
  #retryNotBefore = 0

  /** `hints` are those of `dns.lookup`. */
  constructor(hints = 0) {
    this.#hints = hints
  }

  async addressesOf(host: string): Promise<LookupAddress[]> {
    const name = this.#names.obtain(host, () => ({ host }))
    if (name.slowFailure && !name.running) {
      this.#retries.add(name)
      this.#retryNext()
    } else {
      name.running ??= this.#lookUp(name)
    }
    const { running, known, slowFailure } = name
    if (!known && !slowFailure && running) return running
    const earlier = () => known ?? Promise.reject(slowFailure)
    if (!running) return earlier()
    const fresh = running.catch((error) => name.known ?? Promise.reject(error))
    return pTimeout(fresh, { milliseconds: FRESH_WAIT_MS, fallback: earlier })
  }

  #retryNext(): void {
    const [name] = this.#retries
    const began = performance.now()
    if (!name || began < this.#retryNotBefore) return
    this.#retries.delete(name)
    this.#retryNotBefore = Infinity
    // The place stays free for as long as it was taken, since other threads of this process may want it too.
    const rest = () => {
      const now = performance.now()
      this.#retryNotBefore = now + Math.min(now - began, MAX_REST_MS)
    }
    name.running = this.#lookUp(name)
    name.running.then(rest, rest)
  }

  async #lookUp(name: Name): Promise<LookupAddress[]> {
    const began = performance.now()
    try {
      name.known = await new Promise<LookupAddress[]>((resolve, reject) => {
        // Not `dns.promises`: like `net.connect`, this heeds an application that has replaced `dns.lookup`.
        dns.lookup(name.host, { all: true, hints: this.#hints }, (error, found) =>
          error ? reject(error) : resolve(found),
        )
      })
      name.slowFailure = undefined
      return name.known
    } catch (error) {
      if (codeOf(error) === 'ENOTFOUND') name.known = undefined
      name.slowFailure = performance.now() - began >= SLOW_FAILURE_MS ? asError(error) : undefined
      throw error
    } finally {
      name.running = undefined
    }
  }
}
