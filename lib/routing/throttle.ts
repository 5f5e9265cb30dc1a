import type { Clock } from '../base/clock.ts'
import { MAX_BATCH_BYTES } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import type { Call } from './data-plane.ts'
import type { Waits } from './waits.ts'

/** On the wire at one time. More would lengthen every turn of the event loop and gain nothing. */
const ACTIVE_REQUESTS = 2048
const ACTIVE_BYTES = 4 * 1024 * 1024
/** Accepted at one time. */
const MAX_OPERATIONS = 100_000
const MAX_BYTES = 4 * MAX_BATCH_BYTES
/** Once the queue is this slow, more would only wait until it timed out. */
const MAX_WAIT_MS = 2000

interface Queued {
  requests: number
  bytes: number
  call: Call
  since: number
  resolve(): void
  reject(error: RingError): void
}

/** Bounds the operations that one handle has accepted, and the share of them that is on the wire. */
export class Throttle {
  readonly #waits: Waits
  readonly #clock: Clock
  readonly #maxRequests: number
  #queue: Queued[] = []
  #head = 0
  #activeRequests = 0
  #activeBytes = 0
  #bytes = 0
  operations = 0
  /** How many have ended, ever. */
  ended = 0

  constructor(waits: Waits, clock: Clock, maxRequests = ACTIVE_REQUESTS) {
    this.#maxRequests = maxRequests
    this.#clock = clock
    this.#waits = waits
    waits.onSweep((now) => {
      this.#queue = this.#queue.slice(this.#head).filter(({ call, reject }) => {
        const failure = waits.failure(call, now)
        if (failure) reject(failure)
        return !failure
      })
      this.#head = 0
      this.#advance()
      return this.#queue.length > 0
    })
  }

  accept(bytes: number): void {
    const first = this.#queue[this.#head]
    const slow = first !== undefined && this.#clock.now() - first.since > MAX_WAIT_MS
    if (slow || this.operations >= MAX_OPERATIONS || this.#bytes + bytes > MAX_BYTES) {
      const load = `${this.operations} operations of ${this.#bytes} bytes are under way on this handle`
      throw new RingError('RING_OVERLOADED', `${load}. Wait for some to end, then try again.`)
    }
    this.operations++
    this.#bytes += bytes
  }

  end(bytes: number): void {
    this.operations--
    this.ended++
    this.#bytes -= bytes
  }

  /** Takes room on the wire: at once if it returns nothing, else when the promise resolves. */
  enter(requests: number, bytes: number, call: Call): Promise<void> | undefined {
    if (this.#head === this.#queue.length && this.#take(requests, bytes)) return undefined
    if (this.#waits.closed) return Promise.reject(this.#waits.closed)
    this.#waits.arm()
    const since = this.#clock.now()
    return new Promise((resolve, reject) => this.#queue.push({ requests, bytes, call, since, resolve, reject }))
  }

  leave(requests: number, bytes: number): void {
    this.#activeRequests -= requests
    this.#activeBytes -= bytes
    this.#advance()
  }

  #advance(): void {
    for (let next = this.#queue[this.#head]; next && this.#take(next.requests, next.bytes); ) {
      next.resolve()
      next = this.#queue[++this.#head]
    }
  }

  #take(requests: number, bytes: number): boolean {
    if (this.#activeRequests >= this.#maxRequests || this.#activeBytes >= ACTIVE_BYTES) return false
    this.#activeRequests += requests
    this.#activeBytes += bytes
    return true
  }
}
