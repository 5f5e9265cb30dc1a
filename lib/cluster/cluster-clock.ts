import type { Clock } from '../base/clock.ts'
import { rare } from '../base/rare.ts'

/** Wall clocks that are this close are taken to agree. */
const TOLERANCE_MS = 1000
/** A time that is carried forward on the monotonic clock loses this share of its age in precision. */
const DRIFT = 1 / 8

/** What a member says of the time. It has no `agreed` time until it has seen a majority of clocks. */
export interface TimeReport {
  wall: number
  agreed: number | null
}

/** A report, which was made between these two moments of this node's monotonic clock. */
export interface Reading extends TimeReport {
  askedAt: number
  heardAt: number
}

/**
 * This node's clock, unless the members' wall clocks outvote it: then `wall()` follows their median. Between votes the
 * monotonic clock carries the time forward, so a jump never counts before the others have been asked.
 */
export class ClusterClock implements Clock {
  readonly #own: Clock
  readonly now: Clock['now']
  readonly after: Clock['after']
  readonly soon: Clock['soon']
  /** The outcome of the last vote. */
  #vote: { time: number; at: number } | undefined
  /** That outcome rests on a majority, seen by this node or by a peer. */
  confirmed = false

  constructor(own: Clock) {
    this.#own = own
    this.now = () => own.now()
    this.after = (delayMs, task, background) => own.after(delayMs, task, background)
    this.soon = (task) => own.soon(task)
  }

  wall(): number {
    const own = this.#own.wall()
    if (!this.#vote) return own
    const age = this.now() - this.#vote.at
    const carried = Math.round(this.#vote.time + age)
    return Math.abs(own - carried) <= TOLERANCE_MS + DRIFT * age ? own : carried
  }

  /** How far this node's own clock is ahead of the time that it goes by. */
  get errorMs(): number {
    const error = this.#own.wall() - this.wall()
    return Math.abs(error) > TOLERANCE_MS / 2 ? error : 0
  }

  report(): TimeReport {
    return { wall: this.#own.wall(), agreed: this.confirmed ? this.wall() : null }
  }

  agreesWith(reading: Reading): boolean {
    const now = this.now()
    const doubt = (reading.heardAt - reading.askedAt) / 2 + DRIFT * (now - reading.askedAt)
    return Math.abs(carry(reading.wall, reading, now) - this.#own.wall()) <= TOLERANCE_MS + doubt
  }

  /** For a store with no other member, whose clock nobody can contradict. */
  trustOwn(): void {
    this.#vote = undefined
    this.confirmed = true
  }

  /**
   * `readings` are of the other members that are reached. A client has no vote, and takes the members' outcome.
   * `lastLogged` gives the latest time in this node's own replicas.
   */
  vote(readings: Reading[], isMember: boolean, lastLogged: () => number): void {
    const [now, own] = [this.now(), this.#own.wall()]
    if (readings.length === 0) {
      this.#vote &&= { time: this.wall(), at: now }
      return
    }
    const times = readings
      .map((reading) => (isMember ? reading : { ...reading, wall: reading.agreed ?? reading.wall }))
      .map((reading) => (this.agreesWith(reading) ? own : carry(reading.wall, reading, now)))
    if (isMember) times.push(own)
    times.sort((a, b) => a - b)
    const [early = own, late = own] = [times[(times.length - 1) >> 1], times[times.length >> 1]]
    const guide = late - early <= TOLERANCE_MS ? own : this.#tieBreaker(readings, now)
    this.confirmed ||= guide !== undefined && (isMember || readings.some(({ agreed }) => agreed !== null))
    const time =
      guide === undefined ? this.#byLog(early, late, lastLogged()) : late - guide < guide - early ? late : early
    if (time !== own) rare('a wall clock is outvoted')
    this.#vote = { time, at: now }
  }

  /** Settles a tie with no majority to go by. The earlier time erases less, so it wins unless the log is past it. */
  #byLog(early: number, late: number, logged: number): number {
    if (early >= logged - TOLERANCE_MS) return early
    // A log that is further ahead of both than they are apart was written at a wrong time, and speaks for neither.
    if (logged - late > late - early) return early
    // That does not show the later clock to be right if it has jumped since the last vote, or is further from the log.
    if (this.#vote) return Math.min(late, Math.max(this.wall(), logged))
    return late - logged > logged - early ? logged : late
  }

  /**
   * Half of the clocks are against the other half, so those that have not jumped since the last majority win. Where
   * the members remember different outcomes, their median brings them together.
   */
  #tieBreaker(readings: Reading[], now: number): number | undefined {
    rare('the wall clocks are tied')
    const outcomes = readings.flatMap((reading) => (reading.agreed === null ? [] : carry(reading.agreed, reading, now)))
    if (this.confirmed) outcomes.push(this.wall())
    return outcomes.sort((a, b) => a - b)[(outcomes.length - 1) >> 1]
  }
}

function carry(time: number, { askedAt, heardAt }: Reading, now: number): number {
  return time + now - (askedAt + heardAt) / 2
}
