import { ignore } from '../base/async.ts'
import type { Cancel, Clock } from '../base/clock.ts'
import { duration } from './call-options.ts'
import { badOption } from './errors.ts'
import type { Options } from './level.ts'

/** For all that renews itself: locks, ephemeral keys, leaders, supervisors and the workers of queues. */
export const DEFAULT_TTL_MS = 10_000
/** Less could hardly be renewed in time, and is likely to be meant as seconds. */
const MIN_WORK_TTL_MS = 100

/** The `ttl` of `lead`, `supervise` and `process`. */
export function workTtlOf({ ttl = DEFAULT_TTL_MS }: Options): number {
  const checked = Math.ceil(duration('ttl', ttl))
  if (checked < MIN_WORK_TTL_MS) throw badOption('ttl', `at least ${MIN_WORK_TTL_MS} milliseconds`, ttl)
  return checked
}

/** What is renewed: a lock, a role or a registration. */
export interface Renewed {
  ttl: number
  /** Gives the record a new `ttl`. False if it is no longer its holder's. It is tried again if it fails. */
  renew(deadline: number): Promise<boolean>
  onRefused(): void
  /** No renewal has succeeded in time, so the record may have expired. */
  onOverdue(): void
}

/**
 * Renews a record every third of its ttl, from the application's thread, so that an application that hangs loses it.
 * Only the record decides who holds it. These timers serve to warn the holder early.
 */
export class Renewal {
  readonly #clock: Clock
  readonly #renewed: Renewed
  #cancelRenewal: Cancel = ignore
  #cancelExpiry: Cancel = ignore
  #stopped = false

  constructor(clock: Clock, renewed: Renewed) {
    this.#clock = clock
    this.#renewed = renewed
  }

  /** The record cannot expire before `safeUntil`, because its ttl began after the write was sent. */
  start(safeUntil: number): void {
    const left = Math.max(0, safeUntil - this.#clock.now())
    this.#cancelExpiry()
    this.#cancelExpiry = this.#clock.after(left, () => this.#renewed.onOverdue())
    this.#renewAfter(Math.max(0, left - (this.#renewed.ttl * 2) / 3), safeUntil)
  }

  stop(): void {
    this.#stopped = true
    this.#cancelRenewal()
    this.#cancelExpiry()
  }

  #renewAfter(delay: number, safeUntil: number): void {
    const renewed = this.#renewed
    this.#cancelRenewal = this.#clock.after(delay, async () => {
      const sentAt = this.#clock.now()
      const applied = await renewed.renew(safeUntil).catch(ignore)
      if (this.#stopped) return
      if (applied === undefined) this.#renewAfter(renewed.ttl / 20, safeUntil)
      else if (applied) this.start(sentAt + renewed.ttl)
      else renewed.onRefused()
    })
  }
}
