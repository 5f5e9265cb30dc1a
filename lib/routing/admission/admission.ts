import { refuseSoon } from '../../base/async.ts'
import type { Clock } from '../../base/clock.ts'
import { type Change, LARGE_BYTES, LOCK_SPACE, MAX_BATCH_BYTES } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import type { Limits } from '../../base/limits.ts'
import type { Waits } from '../../base/waits.ts'
import { isEphemeralRenewal } from '../../operations/ephemeral.ts'
import { isByClaimant } from '../../operations/lock.ts'
import { isByWorker } from '../../operations/queue/queue.ts'
import type { Call, LaneCounts } from '../data-plane.ts'
import { type Room, Throttle } from './throttle.ts'

const MiB = 1024 * 1024
/** Accepted at one time. Small calls have some bytes besides, which large ones cannot use up. */
const MAX_OPERATIONS = 100_000
const MAX_BYTES = 4 * MAX_BATCH_BYTES
const SMALL_CALLS_BYTES = 16 * MiB
/** Of writes on the wire at one time, for each lane. */
const ACTIVE_BYTES = 4 * MiB
/** A read of a snapshot counts as a request, and as one more for so many records. */
const RECORDS_PER_REQUEST = 32
/** Most scans that allow for more records than that find fewer. */
const MAX_REQUESTS_PER_READ = 4
/** In an overload, the time that calls may spend outside their lane's room. A scan first waits for its snapshot. */
const ALLOWED_WAIT_MS: LaneCounts = { small: 30, scans: 200 }

/** Calls of one kind. They wait behind each other, and never behind those of another lane. */
export class Lane extends Throttle {
  accepted = 0
}

/** Most scans that wait have yet to join the queue, since their snapshot is not fixed. */
class ScanLane extends Lane {
  protected override get waiting(): number {
    return this.accepted - this.active
  }
}

/** Whether a handle that has so much under way may accept a call of `bytes`. */
export function hasRoom(operations: number, bytesUnderWay: number, bytes: number): boolean {
  return (
    operations < MAX_OPERATIONS && bytesUnderWay + bytes <= MAX_BYTES + (bytes > LARGE_BYTES ? 0 : SMALL_CALLS_BYTES)
  )
}

/** A renewal or a release. An overload must not cost anyone a lock, a job or an ephemeral key, or keep it from the next. */
export function isByLockHolder({ checks, writes, operations }: Change): boolean {
  if (isByWorker(operations?.[0]) || isByClaimant(operations?.[0])) return true
  if (isEphemeralRenewal(operations?.[0])) return true
  return !!checks[0]?.value && writes[0]?.key.startsWith(LOCK_SPACE) === true
}

export function overloaded(operations: number, bytes: number): RingError {
  const load = `${operations} operations of ${bytes} bytes are under way on this handle`
  return new RingError('RING_OVERLOADED', `${load}. Wait for some to end, then try again.`)
}

/** Decides which calls a handle accepts, and gives each the lane in which it waits. */
export class Admission {
  readonly #clock: Clock
  readonly #large: Lane
  readonly #scans: Lane
  readonly #locks: Lane
  /** For votes and small writes. */
  readonly small: Lane
  #refusal: Promise<never> | undefined
  #bytes = 0
  operations = 0
  /** How many have ended, ever. */
  ended = 0

  constructor(waits: Waits, clock: Clock, { activeRequests }: Pick<Limits, 'activeRequests'>) {
    const lane = (room: Room) => new Lane(waits, clock, room)
    this.#clock = clock
    this.small = lane({ requests: activeRequests, bytes: ACTIVE_BYTES })
    this.#large = lane({ requests: activeRequests, bytes: ACTIVE_BYTES })
    this.#locks = lane({ requests: activeRequests, bytes: ACTIVE_BYTES })
    this.#scans = new ScanLane(waits, clock, { requests: activeRequests / 8, bytes: Infinity })
  }

  laneOf(change: Change, bytes: number): Lane {
    if (bytes > LARGE_BYTES) return this.#large
    return isByLockHolder(change) ? this.#locks : this.small
  }

  /** Accepts an operation if it returns nothing. Else the promise rejects. */
  accept(lane: Lane, bytes: number, call: Call): Promise<never> | undefined {
    const isFull = lane !== this.#locks && !hasRoom(this.operations, this.#bytes, bytes)
    if (!call.isRestore && (isFull || lane.refuses(call, lane.accepted))) {
      // Making an error costs more than a put does, so those refused within one turn share one.
      this.#refusal ??= refuseSoon(this.#clock, overloaded(this.operations, this.#bytes)).finally(() => {
        this.#refusal = undefined
      })
      return this.#refusal
    }
    this.#begin(lane, bytes)
    return undefined
  }

  refusesScan(starting: number): boolean {
    if (starting < this.#scans.backlog.allowance(ALLOWED_WAIT_MS.scans)) return false
    this.#scans.backlog.noteRefused(1)
    return true
  }

  /** For a caller in another thread, which refuses any more calls by itself. */
  allowance(refused: LaneCounts): LaneCounts {
    const [small, scans] = [this.small.backlog, this.#scans.backlog]
    small.noteRefused(refused.small)
    scans.noteRefused(refused.scans)
    return { small: small.allowance(ALLOWED_WAIT_MS.small), scans: scans.allowance(ALLOWED_WAIT_MS.scans) }
  }

  end(lane: Lane, bytes: number): void {
    lane.accepted--
    this.operations--
    this.ended++
    this.#bytes -= bytes
  }

  /** Votes on so many parts at once. */
  votes<Result>(parts: number, call: Call, vote: () => Promise<Result>): Promise<Result> {
    return this.#run(this.small, { requests: parts, call, refusable: true }, async () => {}, vote)
  }

  /**
   * One read of a snapshot, which takes room only once that is `fixed`. A scan's later reads are not `refusable`, or the
   * work on its earlier ones would be lost. `read` is told whether others wait.
   */
  read<State, Result>(
    { records, call, refusable }: { records: number; call: Call; refusable: boolean },
    fixed: () => Promise<State>,
    read: (state: State, othersWait: boolean) => Promise<Result>,
  ): Promise<Result> {
    const requests = Math.min(1 + Math.floor(records / RECORDS_PER_REQUEST), MAX_REQUESTS_PER_READ)
    return this.#run(this.#scans, { requests, call, refusable }, fixed, (state) => read(state, this.#scans.queued > 0))
  }

  async #run<State, Result>(
    lane: Lane,
    { requests, call, refusable }: { requests: number; call: Call; refusable: boolean },
    ready: () => Promise<State>,
    work: (state: State) => Promise<Result>,
  ): Promise<Result> {
    const refused = refusable ? this.accept(lane, 0, call) : this.#begin(lane, 0)
    if (refused) return refused
    try {
      const state = await ready()
      const queued = lane.enter(requests, 0, call, refusable)
      if (queued) await queued
      try {
        return await work(state)
      } finally {
        lane.leave(requests, 0)
      }
    } finally {
      this.end(lane, 0)
    }
  }

  #begin(lane: Lane, bytes: number): undefined {
    lane.accepted++
    this.operations++
    this.#bytes += bytes
  }
}
