import type { Key } from '../../base/data.ts'
import type { RangeSet } from '../../base/ranges.ts'

export interface Pause {
  keys: RangeSet
  /** The master's wall clock when it began. Records due by then expire before the pause is called drained. */
  asOf: number
  until: number
}

/** A master's pauses for scans and its reservations for transactions. Both are timed, and safety needs neither. */
export class Holds {
  readonly pauses = new Map<number, Pause>()
  readonly #reservations = new Map<number, { owner: number; keys: Key[]; until: number }>()
  readonly #reserved = new Map<Key, number>()
  /** When a pause last stood in a write's way. */
  hinderedAt = -Infinity

  get any(): boolean {
    return this.pauses.size > 0 || this.#reservations.size > 0
  }

  /** The latest end of the pauses that cover one of these keys, or 0. */
  pausedUntil(keys: Key[]): number {
    let until = 0
    for (const pause of this.pauses.values()) if (pause.keys.hasAny(keys)) until = Math.max(until, pause.until)
    return until
  }

  reservedAgainst(keys: Key[], ticket: number): boolean {
    return this.#reserved.size > 0 && keys.some((key) => (this.#reserved.get(key) ?? ticket) !== ticket)
  }

  reserve(owner: number, ticket: number, keys: Key[], until: number): void {
    this.release(ticket)
    this.#reservations.set(ticket, { owner, keys, until })
    for (const key of keys) this.#reserved.set(key, ticket)
  }

  has(ticket: number): boolean {
    return this.#reservations.has(ticket)
  }

  renew(ticket: number, until: number): void {
    const reservation = this.#reservations.get(ticket)
    if (reservation) reservation.until = until
  }

  releaseAll(node: number): void {
    for (const [ticket, { owner }] of this.#reservations) if (owner === node) this.release(ticket)
  }

  release(token: number): void {
    for (const key of this.#reservations.get(token)?.keys ?? []) this.#reserved.delete(key)
    this.#reservations.delete(token)
    this.pauses.delete(token)
  }

  expire(now: number): void {
    for (const [token, { until }] of [...this.pauses, ...this.#reservations]) if (now >= until) this.release(token)
  }
}
