import { refuseSoon } from '../base/async.ts'
import type { Clock } from '../base/clock.ts'
import { RingError } from '../base/errors.ts'
import type { DataPlane } from '../routing/data-plane.ts'

/** So many may wait at one time, and as many more for each further `PER_MS` of the newcomer's timeout. */
const MAX_STARTING = 8192
const PER_MS = 10_000
/** This share of them always may. The others are refused for a while once more than all have been asked for. */
const SURE_SHARE = 1 / 64
const REFUSING_MS = 3000

const TOO_MANY = 'Too many iterators are waiting for their first records. Await some, or raise "timeout".'

/**
 * A handle's iterators that wait for their first records. Each takes many times the memory of a waiting put, and most of
 * that before admission sees it. So they are bounded here, and those of a burst start only once it is seen to fit.
 */
export class StartingScans {
  readonly #clock: Clock
  #waiting = 0
  /** Of the iterators that the running code has created: how many were put off, and what starts those that still are. */
  #burst: { size: number; starts: (() => void)[]; ended: Promise<void> } | undefined
  /** Those that wait for their refusal. They share an error, which costs more to make than an iterator does. */
  #refused = 0
  #refusal: Promise<never> | undefined
  #refusingUntil = -Infinity

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** Calls `start` unless the iterator is refused. If that is still open, it returns a promise for when it no longer is. */
  admit(data: Pick<DataPlane, 'refusesScan'>, timeout: number, start: () => void): Promise<void> | undefined {
    if (data.refusesScan(this.#waiting + (this.#burst?.starts.length ?? 0))) return undefined
    const room = MAX_STARTING * Math.max(1, timeout / PER_MS)
    if (this.#waiting < room * SURE_SHARE) return void start()
    const now = this.#clock.now()
    if (this.#waiting + this.#refused + (this.#burst?.size ?? 0) >= room) {
      this.#refusingUntil = now + REFUSING_MS
      this.#burst?.starts.splice(0)
    }
    if (now < this.#refusingUntil) return undefined
    this.#burst ??= { size: 0, starts: [], ended: Promise.resolve().then(() => this.#endBurst()) }
    this.#burst.size++
    this.#burst.starts.push(start)
    return this.#burst.ended
  }

  /** Starts those that were put off. An iterator must not see a write that is made after its creation. */
  startAll(): void {
    if (this.#burst) for (const start of this.#burst.starts.splice(0)) start()
  }

  add(firstRead: Promise<unknown>): void {
    this.#waiting++
    firstRead.then(this.#end, this.#end)
  }

  refuse(): Promise<never> {
    this.#refused++
    this.#refusal ??= refuseSoon(this.#clock, new RingError('RING_OVERLOADED', TOO_MANY)).finally(() => {
      this.#refused = 0
      this.#refusal = undefined
    })
    return this.#refusal
  }

  #endBurst(): void {
    this.startAll()
    this.#burst = undefined
  }

  readonly #end = () => void this.#waiting--
}
