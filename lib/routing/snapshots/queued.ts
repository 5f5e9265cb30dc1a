import { inRange, type Key, type Range } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { RangeSet } from '../../base/ranges.ts'
import { FOREVER, type Waits } from '../../base/waits.ts'
import type { Admission } from '../admission/admission.ts'
import type { Call, ClusterSnapshot } from '../data-plane.ts'
import type { PinnedSnapshot, Stream } from './pinned.ts'
import { Scan } from './scan.ts'

export interface Services {
  waits: Pick<Waits, 'until'>
  admission: Pick<Admission, 'read'>
  release(snapshot: QueuedSnapshot): void
}

const NONE: Range[] = []

/** One caller's snapshot, which the queue fixes. A handle may have tens of thousands, so it holds little. */
export class QueuedSnapshot implements ClusterSnapshot {
  readonly #services: Services
  #keys: RangeSet | undefined
  ranges: Range[]
  parts: number[] | undefined
  readonly call: Call
  local: boolean
  /** Its place in the order of opening. */
  serial = 0
  failures = 0
  closesAt = Infinity
  /** How the wait ended. */
  state: PinnedSnapshot | RingError | undefined

  constructor(services: Services, ranges: Range[], call: Call, local: boolean) {
    this.#services = services
    this.ranges = ranges
    this.call = call
    this.local = local
  }

  covers(key: Key): boolean {
    if (this.ranges.length === 1) return inRange(this.ranges[0] as Range, key)
    this.#keys ??= new RangeSet(this.ranges)
    return this.#keys.has(key)
  }

  forgetRanges(): void {
    this.ranges = NONE
    this.#keys = undefined
  }

  dueBy(): number {
    return this.state instanceof RingError ? 0 : (this.state?.dueBy ?? 0)
  }

  async fixed(call: Call): Promise<PinnedSnapshot> {
    if (!this.state) await this.#services.waits.until(() => this.state !== undefined, call)
    if (!this.state || this.state instanceof RingError) throw this.state
    return this.state
  }

  async positions() {
    return (await this.fixed(FOREVER)).positions()
  }

  getMany(keys: Key[], call: Call) {
    return this.read(keys.length, call, true, (pinned) => pinned.getMany(keys, call))
  }

  scan(range: Range, reverse: boolean, values: boolean): Scan {
    return new QueuedScan(this, range, reverse, values)
  }

  release(): void {
    this.#services.release(this)
  }

  read<Result>(
    records: number,
    call: Call,
    refusable: boolean,
    read: (pinned: PinnedSnapshot, othersWait: boolean) => Promise<Result>,
  ): Promise<Result> {
    return this.#services.admission.read({ records, call, refusable }, () => this.fixed(call), read)
  }
}

class QueuedScan extends Scan {
  readonly #snapshot: QueuedSnapshot
  readonly #range: Range
  readonly #reverse: boolean
  readonly #values: boolean
  #streams: Stream[] | undefined

  constructor(snapshot: QueuedSnapshot, range: Range, reverse: boolean, values: boolean) {
    super()
    this.#snapshot = snapshot
    this.#range = range
    this.#reverse = reverse
    this.#values = values
  }

  nextPage(limit: number, call: Call) {
    return this.#snapshot.read(limit, call, !this.#streams, (pinned, othersWait) => {
      this.#streams ??= pinned.streams(this.#range)
      return pinned.next(this.#streams, this.#reverse, this.#values, limit, call, !othersWait)
    })
  }
}
