import { refuseSoon } from '../base/async.ts'
import type { Clock } from '../base/clock.ts'
import { MAX_BATCH_BYTES } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import type { Waits } from '../base/waits.ts'
import type { Call } from './data-plane.ts'

/** On the wire at one time. More would lengthen every turn of the event loop and gain nothing. */
const ACTIVE_REQUESTS = 2048
const ACTIVE_BYTES = 4 * 1024 * 1024
/** Accepted at one time. */
const MAX_OPERATIONS = 100_000
const MAX_BYTES = 4 * MAX_BATCH_BYTES
/** Once the queue is this slow, more would only wait until it timed out. */
const MAX_WAIT_MS = 2000
/** The queue's pace is averaged over about this long. */
const PACE_MS = 1000
/** Shares of a newcomer's timeout: the most that a long queue's first may have waited, and that its pace may foretell. */
const WAITED_SHARE = 1 / 5
const FORETOLD_SHARE = 1 / 2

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
  readonly #queue: Queued[] = []
  /** Those before this have passed since the last beat. */
  #head = 0
  /** Lately, `passed` have left the queue in `ms`; and `total` since it formed. */
  #pace = { passed: 0, ms: 0, total: 0, at: 0 }
  #sweptAt = Number.NEGATIVE_INFINITY
  #refusal: Promise<never> | undefined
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
    waits.onBeat((now) => this.#beat(now))
  }

  /** Accepts an operation if it returns nothing. Else the promise rejects. */
  accept(bytes: number, call: Call): Promise<never> | undefined {
    if (this.operations >= MAX_OPERATIONS || this.#bytes + bytes > MAX_BYTES || this.#isSlow(call)) {
      // Making an error costs more than a put does, so those refused within one turn share one.
      this.#refusal ??= refuseSoon(this.#clock, overloaded(this.operations, this.#bytes)).finally(() => {
        this.#refusal = undefined
      })
      return this.#refusal
    }
    this.operations++
    this.#bytes += bytes
    return undefined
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
    if (this.#queue.length === 0) this.#pace = { passed: 0, ms: 0, total: 0, at: since }
    return new Promise((resolve, reject) => this.#queue.push({ requests, bytes, call, since, resolve, reject }))
  }

  leave(requests: number, bytes: number): void {
    this.#activeRequests -= requests
    this.#activeBytes -= bytes
    this.#advance()
  }

  /** The queue's first has waited too long; or it is a long queue, and a newcomer is unlikely to get through in time. */
  #isSlow({ deadline }: Call): boolean {
    const first = this.#queue[this.#head]
    if (!first) return false
    // As of the last beat: the queue cannot move while its caller is still making calls, however long that takes.
    const waited = this.#sweptAt - first.since
    const [left, queued] = [deadline - this.#clock.now(), this.#queue.length - this.#head]
    if (waited > MAX_WAIT_MS) return true
    if (queued <= this.#maxRequests) return false
    if (waited > left * WAITED_SHARE) return true
    const { passed, ms, total } = this.#pace
    return total >= this.#maxRequests && (queued * ms) / passed > left * FORETOLD_SHARE
  }

  /** A standstill, as in a takeover, says nothing of the pace to come. So it counts only once the queue moves again. */
  #timePace(count: number, now: number): void {
    if (count === 0) return
    const { passed, ms, total, at } = this.#pace
    const kept = Math.exp((at - now) / PACE_MS)
    this.#pace = { passed: passed * kept + count, ms: ms * kept + now - at, total: total + count, at: now }
  }

  #beat(now: number): boolean {
    const queue = this.#queue
    this.#sweptAt = now
    this.#timePace(this.#head, now)
    let length = 0
    for (let at = this.#head, next = queue[at]; next; next = queue[++at]) {
      const failure = this.#waits.failure(next.call, now)
      if (failure) next.reject(failure)
      else queue[length++] = next
    }
    queue.length = length
    this.#head = 0
    this.#advance()
    return length > 0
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

function overloaded(operations: number, bytes: number): RingError {
  const load = `${operations} operations of ${bytes} bytes are under way on this handle`
  return new RingError('RING_OVERLOADED', `${load}. Wait for some to end, then try again.`)
}
