import { rare } from '../../base/rare.ts'
import type { Call } from '../data-plane.ts'

/** Once the queue is this slow, more would only wait until it timed out. */
const MAX_WAIT_MS = 2000
/** The queue's pace is averaged over about this long. */
const PACE_MS = 1000
/** Shares of a newcomer's timeout: the most that a long queue's first may have waited, and that its pace may foretell. */
const WAITED_SHARE = 1 / 5
const FORETOLD_SHARE = 1 / 2

/** Growth and refusals are counted by periods. So many of growth begin an overload, and so many calm ones end it. */
const PERIOD_MS = 250
const GROWING_PERIODS = 5
const CALM_PERIODS = 2
/** The wait that is allowed in an overload. It is enough to leave no room unused. */
const OVERLOADED_WAIT_MS = 150
/** The same for all the work that is ahead of a newcomer, but at least this share of the room stays in use. */
const OVERLOADED_WORK_MS = 300
const LEAST_SHARE = 1 / 4
/** A queue has to move for so many periods before its best pace is trusted, and may yet get this much faster. */
const TRUSTED_PERIODS = 4
const SPEEDUP = 2
/** Once a burst cannot be served whole, a call needs so many times its usual time on the wire, lest it end in doubt. */
const WIRE_MARGIN = 3

interface Newcomer {
  call: Call
  now: number
  accepted: number
  active: number
  queued: number
  /** When the queue's first came. */
  since: number | undefined
}

/**
 * Watches a throttle's queue, to tell a burst from an overload. A burst is long at once and then shrinks, and is served
 * for as long as its timeouts allow. In an _overload_ the queue moves and yet keeps growing, and is then kept short.
 */
export class Backlog {
  readonly #longQueue: number
  /** Lately, `passed` have left the queue in `ms`; and `total` since it formed, which was enough from `knownAt` on. */
  #pace = { passed: 0, ms: 0, total: 0, at: 0, knownAt: Infinity }
  /** `fresh`: the queue was joined by a call from a turn that began in this period. */
  #period = { start: 0, queuedAtStart: 0, ended: 0, refused: 0, offered: 0, fresh: false }
  #beatAt = -Infinity
  #growingPeriods = 0
  #movingPeriods = 0
  #calmPeriods = 0
  /** Operations a millisecond: in the last period, and in the best since the queue formed. */
  #rate = 0
  #bestRate = 0
  /** Lately so many have ended in so long, while the room was full. In an overload it need not be. */
  #whileFull = { ended: 0, ms: 0 }
  /** How many were under way when one last had to wait. */
  #capacity = 0
  /** Some of this queue have waited in vain. */
  #isTooLong = false
  /** This queue was built up by an overload, and not by a burst. */
  #hasGrown = false
  overloaded = false

  constructor(longQueue: number) {
    this.#longQueue = longQueue
  }

  /** The queue was empty. */
  form(now: number): void {
    this.#pace = { passed: 0, ms: 0, total: 0, at: now, knownAt: Infinity }
    this.#growingPeriods = 0
    this.#movingPeriods = 0
    this.#bestRate = 0
    this.#isTooLong = false
    this.#hasGrown = false
    if (this.overloaded) return
    this.#whileFull = { ended: 0, ms: 0 }
    this.#beginPeriod(now, 0)
  }

  join(turnStartedAt: number, active: number): void {
    this.#capacity = active
    this.#period.fresh ||= turnStartedAt >= this.#period.start
  }

  leave(): void {
    this.#period.ended++
  }

  /** `passed` have left the queue since the last beat. */
  beat(now: number, passed: number, queued: number): void {
    this.#beatAt = now
    this.#timePace(passed, now)
    if (now - this.#period.start >= PERIOD_MS) this.#endPeriod(now, queued)
  }

  /** How many calls may be under way, if each may wait so long for room. */
  allowance(waitMs: number): number {
    if (!this.overloaded) return Infinity
    const fitting = Math.min(this.#capacity + this.#rate * waitMs, this.#rate * OVERLOADED_WORK_MS)
    return Math.max(fitting, this.#capacity * LEAST_SHARE)
  }

  /** So many have been refused on the strength of `allowance`. */
  noteRefused(count: number): void {
    this.#period.offered += count
    this.#period.refused += count
  }

  refuses(newcomer: Newcomer): boolean {
    this.#period.offered++
    if (!(this.overloaded && this.#isFull(newcomer)) && !this.#isSlow(newcomer)) return false
    this.#period.refused++
    return true
  }

  /** Whether one with so many ahead of it cannot end in the time that it has `left`, or would prolong an overload. */
  isInVain(ahead: number, waited: number, left: number): boolean {
    if (this.#hasGrown && waited > MAX_WAIT_MS) return true
    // A process that has just started is several times as slow as it will be.
    if (this.#movingPeriods < TRUSTED_PERIODS || waited < left) return false
    const onWire = this.#capacity * (this.#isTooLong ? WIRE_MARGIN : 1)
    const isInVain = left < (ahead / SPEEDUP + onWire) / this.#bestRate
    this.#isTooLong ||= isInVain
    return isInVain
  }

  #isFull({ accepted, active, queued }: Newcomer): boolean {
    const work = this.#rate * OVERLOADED_WORK_MS
    if (queued > this.#rate * OVERLOADED_WAIT_MS) return true
    if (active + queued > Math.max(work, this.#capacity * LEAST_SHARE)) return true
    // Scans join the queue all together, once their snapshot is fixed.
    return accepted > this.#capacity + work
  }

  /** The queue's first has waited too long; or it is a long queue, and a newcomer is unlikely to get through in time. */
  #isSlow({ call, now, queued, since }: Newcomer): boolean {
    if (since === undefined) return false
    // As of the last beat before its turn: a burst is not refused for the time that its caller takes to make it.
    const asOf = Math.min(this.#beatAt, call.turnStartedAt ?? Infinity)
    const [waited, left] = [asOf - since, call.deadline - now]
    if (waited > MAX_WAIT_MS) return true
    if (queued <= this.#longQueue) return false
    if (waited > left * WAITED_SHARE) return true
    const { passed, ms, knownAt } = this.#pace
    return knownAt <= asOf && (queued * ms) / passed > left * FORETOLD_SHARE
  }

  /** A standstill, as in a takeover, says nothing of the pace to come. So it counts only once the queue moves again. */
  #timePace(count: number, now: number): void {
    if (count === 0) return
    const pace = this.#pace
    const kept = Math.exp((pace.at - now) / PACE_MS)
    pace.passed = pace.passed * kept + count
    pace.ms = pace.ms * kept + now - pace.at
    pace.total += count
    pace.at = now
    if (pace.total >= this.#longQueue) pace.knownAt = Math.min(pace.knownAt, now)
  }

  #endPeriod(now: number, queued: number): void {
    const { start, queuedAtStart, ended, refused, offered, fresh } = this.#period
    this.#rate = ended / (now - start)
    this.#bestRate = Math.max(this.#bestRate, this.#rate)
    this.#movingPeriods = ended > 0 ? this.#movingPeriods + 1 : 0
    const full = this.#whileFull
    if (queued > 0) {
      const kept = Math.exp((start - now) / PACE_MS)
      full.ended = full.ended * kept + ended
      full.ms = full.ms * kept + now - start
    }
    if (ended === 0 || queued === 0) this.#growingPeriods = 0
    else if (queued <= queuedAtStart) this.#growingPeriods = Math.max(0, this.#growingPeriods - 1)
    else if (fresh) this.#growingPeriods++
    // Refusals alone would keep an overload going where the link is slow, or where calls wait for a part that is down.
    const isPressed = refused > 0 && offered / (now - start) >= full.ended / full.ms
    this.#calmPeriods = isPressed ? 0 : this.#calmPeriods + 1

    if (this.#growingPeriods >= GROWING_PERIODS || (ended > 0 && refused > ended && queued > 0)) {
      this.overload(this.#growingPeriods > GROWING_PERIODS / 2)
    } else if (this.#calmPeriods >= CALM_PERIODS) {
      this.overloaded = false
    }
    this.#beginPeriod(now, queued)
  }

  overload(hasGrown: boolean): void {
    if (!this.overloaded) rare('a handle is overloaded')
    this.overloaded = true
    this.#hasGrown ||= hasGrown
    this.#growingPeriods = 0
    this.#calmPeriods = 0
  }

  #beginPeriod(start: number, queuedAtStart: number): void {
    this.#period = { start, queuedAtStart, ended: 0, refused: 0, offered: 0, fresh: false }
  }
}
