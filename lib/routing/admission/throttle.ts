import type { Clock } from '../../base/clock.ts'
import { RingError } from '../../base/errors.ts'
import type { Waits } from '../../base/waits.ts'
import type { Call } from '../data-plane.ts'
import { Backlog } from './backlog.ts'
import { Growth } from './growth.ts'

/** Looking through a long queue at every beat would take time from serving it. */
const LONG_QUEUE = 4096
const LONG_SWEEP_MS = 100

/** What may be under way at one time. The last to enter may go beyond it. */
export interface Room {
  requests: number
  bytes: number
}

interface Queued {
  requests: number
  bytes: number
  call: Call
  refusable: boolean
  since: number
  resolve(): void
  reject(error: RingError): void
}

/** Bounds the operations of one kind that are under way. The others wait in the order of their coming. */
export class Throttle {
  readonly #waits: Waits
  readonly #clock: Clock
  readonly #room: Room
  readonly #growth: Growth
  readonly #queue: Queued[] = []
  /** Those before this have passed since the last beat. */
  #head = 0
  #sweptAt = -Infinity
  #active = 0
  #activeRequests = 0
  #activeBytes = 0
  readonly backlog: Backlog

  constructor(waits: Waits, clock: Clock, room: Room) {
    this.#room = room
    this.#clock = clock
    this.#waits = waits
    this.backlog = new Backlog(room.requests)
    this.#growth = new Growth(room.requests)
    waits.onBeat((now) => this.#beat(now))
  }

  get queued(): number {
    return this.#queue.length - this.#head
  }

  /** How many calls wait for its room. */
  protected get waiting(): number {
    return this.queued
  }

  protected get active(): number {
    return this.#active
  }

  /** Whether to turn a newcomer away. `accepted` counts those too that have yet to `enter`. */
  refuses(call: Call, accepted: number): boolean {
    const first = this.#queue[this.#head]
    this.#growth.arrive(call.turnStartedAt)
    if (!first && !this.backlog.overloaded) return false
    return this.backlog.refuses({
      call,
      now: this.#clock.now(),
      accepted,
      active: this.#active,
      queued: this.queued,
      since: first?.since,
    })
  }

  /**
   * Takes room: at once if it returns nothing, else when the promise resolves. A `refusable` one fails with
   * `RING_OVERLOADED` once it is plain that it would wait in vain.
   */
  enter(requests: number, bytes: number, call: Call, refusable = false): Promise<void> | undefined {
    if (this.queued === 0 && this.#take(requests, bytes)) return undefined
    if (this.#waits.closed) return Promise.reject(this.#waits.closed)
    this.#waits.arm()
    const since = this.#clock.now()
    if (this.#queue.length === 0) this.backlog.form(since)
    this.backlog.join(call.turnStartedAt ?? since, this.#active)
    return new Promise((resolve, reject) => {
      this.#queue.push({ requests, bytes, call, refusable, since, resolve, reject })
    })
  }

  leave(requests: number, bytes: number): void {
    this.#active--
    this.#activeRequests -= requests
    this.#activeBytes -= bytes
    this.backlog.leave()
    this.#growth.leave()
    this.#advance()
  }

  #beat(now: number): boolean {
    const queue = this.#queue
    this.backlog.beat(now, this.#head, this.queued)
    if (this.#growth.beat(now, this.waiting)) this.backlog.overload(true)
    const isDue = this.queued < LONG_QUEUE || now >= this.#sweptAt + LONG_SWEEP_MS || this.#waits.closed
    if (isDue) this.#sweep(now)
    else queue.splice(0, this.#head)
    this.#head = 0
    this.#advance()
    return queue.length > 0 || this.backlog.overloaded
  }

  /** Drops those that have passed, and ends those that have failed or would wait in vain. */
  #sweep(now: number): void {
    const queue = this.#queue
    this.#sweptAt = now
    let length = 0
    let refusal: RingError | undefined
    for (let at = this.#head, next = queue[at]; next; next = queue[++at]) {
      let failure = this.#waits.failure(next.call, now)
      const isLate = !failure || failure.code === 'RING_TIMEOUT'
      if (isLate && next.refusable && this.backlog.isInVain(length, now - next.since, next.call.deadline - now)) {
        refusal ??= new RingError('RING_OVERLOADED', IN_VAIN)
        failure = refusal
      }
      if (failure) next.reject(failure)
      else queue[length++] = next
    }
    queue.length = length
  }

  #advance(): void {
    for (let next = this.#queue[this.#head]; next && this.#take(next.requests, next.bytes); ) {
      next.resolve()
      next = this.#queue[++this.#head]
    }
  }

  #take(requests: number, bytes: number): boolean {
    if (this.#activeRequests >= this.#room.requests || this.#activeBytes >= this.#room.bytes) return false
    this.#active++
    this.#activeRequests += requests
    this.#activeBytes += bytes
    return true
  }
}

const IN_VAIN = 'More operations wait on this handle than can end within this timeout. Start fewer at a time.'
