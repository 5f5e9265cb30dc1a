import { ignore } from '../../base/async.ts'
import { upTo } from '../../base/collections.ts'
import type { Key, Range } from '../../base/data.ts'
import { closedError, RingError } from '../../base/errors.ts'
import { liesInOnePart, partsOf, RangeSet } from '../../base/ranges.ts'
import { FOREVER } from '../../base/waits.ts'
import type { Admission } from '../admission/admission.ts'
import { renew, type Uses } from '../context.ts'
import type { Call } from '../data-plane.ts'
import type { PinnedSnapshot } from './pinned.ts'
import type { SnapshotPinner } from './pinner.ts'
import { QueuedSnapshot, type Services } from './queued.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'relay' | 'routes'>

/** Beyond this many, the ranges of one attempt are sent as the one range that spans them. */
const MAX_RANGES = 4096
const MAX_UNFIXED = 100_000

/** This handle's snapshots. Those that wait at one time share one attempt, and one pause. */
export class SnapshotQueue {
  readonly #context: Context
  readonly #pinner: SnapshotPinner
  readonly #services: Services
  readonly #unfixed = new Set<QueuedSnapshot>()
  readonly #pinned = new Set<PinnedSnapshot>()
  readonly #running = new Set<boolean>()
  #allParts: number[] = []
  #opened = 0
  /** Until then, the ranges are taken to be too busy to try without a pause. */
  #busyUntil = 0
  #restUntil = 0
  #renewAt = 0

  constructor(context: Context, pinner: SnapshotPinner, admission: Pick<Admission, 'read'>) {
    this.#services = { waits: context.waits, admission, release: (request) => this.#release(request) }
    this.#context = context
    this.#pinner = pinner
    context.waits.onBeat((now) => {
      for (const request of this.#unfixed) {
        const isDue = now >= request.call.deadline
        const stuck = isDue ? request.parts?.find((part) => !this.#available(part, request)) : undefined
        const failure = now >= request.closesAt ? closedError() : context.waits.failure(request.call, now, stuck)
        if (failure) this.#settle(request, failure)
      }
      return this.#unfixed.size > 0
    })
  }

  open(ranges: Range[], call: Call, local: boolean, parts?: number[]): QueuedSnapshot {
    const { waits } = this.#context
    const request = new QueuedSnapshot(this.#services, ranges, call, local)
    request.parts = parts
    request.serial = ++this.#opened
    request.state = waits.closed ?? (this.#unfixed.size >= MAX_UNFIXED ? TOO_MANY : undefined)
    if (!request.state) {
      this.#unfixed.add(request)
      waits.arm()
      waits.wake()
      if (!this.#running.has(local)) this.#run(local).catch(ignore)
    }
    return request
  }

  /** If these writes must wait for snapshots that were opened before them, tells when they no longer need to. */
  barrier(writes: { key: Key }[]): (() => boolean) | undefined {
    if (this.#unfixed.size === 0) return undefined
    const opened = this.#opened
    // Thousands may be waiting, and most are fixed together. So it looks for one at a time.
    const find = () => {
      for (const request of this.#unfixed) {
        if (request.serial > opened) break
        if (writes.some(({ key }) => request.covers(key))) return request
      }
      return undefined
    }
    let awaited = find()
    if (!awaited) return undefined
    return () => {
      if (awaited?.state) awaited = find()
      return !awaited
    }
  }

  beginClosing(): void {
    const { clock, timeouts } = this.#context
    for (const request of this.#unfixed) request.closesAt = clock.now() + timeouts.closingStep
  }

  /** Tells the holders which pins are still wanted. */
  tick(): void {
    const { clock, timeouts } = this.#context
    if (this.#pinned.size === 0 || clock.now() < this.#renewAt) return
    this.#renewAt = clock.now() + timeouts.renewPin
    const held = [...this.#pinned].flatMap(({ nodes, token }) => nodes.map((node) => ({ node, token })))
    renew(this.#context.relay, held)
  }

  async #run(local: boolean): Promise<void> {
    const { waits, clock } = this.#context
    const waiting = () => [...this.#unfixed].filter((request) => request.local === local)
    this.#running.add(local)
    try {
      while (waiting().length > 0) {
        if (!local && clock.now() < this.#restUntil) await waits.sleep(this.#restUntil - clock.now())
        // A snapshot of parts that are down holds up no other.
        await waits.until(() => waiting().length === 0 || waiting().some(this.#readiness()), FOREVER).catch(ignore)
        const batch = waiting().filter(this.#readiness())
        if (batch.length > 0) await this.#attempt(batch, local)
      }
    } finally {
      this.#running.delete(local)
    }
  }

  async #attempt(batch: QueuedSnapshot[], local: boolean): Promise<void> {
    const { waits, clock, routes, timeouts, roster } = this.#context
    const whole = batch.find((request) => request.parts?.length === roster.map?.settings.parts)
    const parts = whole?.parts ?? [...new Set(batch.flatMap((request) => request.parts ?? []))]
    let { ranges } = new RangeSet(batch.flatMap((request) => request.ranges))
    if (ranges.length > MAX_RANGES) ranges = [{ gte: ranges[0]?.gte ?? '', lt: ranges.at(-1)?.lt ?? '' }]
    const failures = batch.reduce((most, request) => Math.max(most, request.failures), 0)
    const started = clock.now()
    const served = parts.every((part) => routes.of(part).master !== 0)
    const pause = !local && served && (failures >= 2 || started < this.#busyUntil)
    const pauseMs = pause ? Math.min(timeouts.maxPause, timeouts.firstPause * 2 ** Math.max(0, failures - 2)) : 0
    const call = waits.within(pauseMs + timeouts.snapshotAttempt)
    const pinned = await this.#pinner
      .attempt({ parts, ranges, pauseMs, vote: !local, call }, roster.map?.settings.parts ?? 0)
      .catch(ignore)

    // Pauses that follow each other without a gap would starve the writers, so together they take about half the time.
    const share = Math.max(0, 2 * this.#pinner.scanners - 1.5)
    this.#restUntil = clock.now() + Math.min(timeouts.firstPause, share * (clock.now() - started))
    if (!pinned) {
      for (const request of batch) request.failures++
      if (failures >= 2 || local) await waits.pause(0, FOREVER).catch(ignore)
      return
    }
    if (local && [...pinned.versions].some(([part, version]) => !roster.isRestoredAt(part, version))) {
      // A half-restored copy is as good as none, so the cluster is asked.
      pinned.unpin()
      for (const request of batch) request.local = false
      if (!this.#running.has(false)) this.#run(false).catch(ignore)
      return waits.wake()
    }
    if (pause && failures >= 2 && started >= this.#busyUntil) this.#busyUntil = clock.now() + timeouts.busyRange
    for (const request of batch) if (!request.state) this.#settle(request, pinned)
    if (pinned.users > 0) this.#pinned.add(pinned)
    else pinned.unpin()
  }

  /** A test for this moment. Snapshots of ranges share one list of parts, so thousands of them take one look. */
  #readiness(): (request: QueuedSnapshot) => boolean {
    const { map } = this.#context.roster
    const count = map?.settings.parts
    if (count === undefined) return () => false
    if (this.#allParts.length !== count) this.#allParts = upTo(count)
    let last: { parts: number[]; ready: boolean } | undefined
    return (request) => {
      if (map?.restore && !request.call.isRestore) return false
      request.parts ??= request.ranges.every(liesInOnePart) ? partsOf(request.ranges, count) : this.#allParts
      const { parts } = request
      if (last?.parts !== parts) last = { parts, ready: parts.every((part) => this.#available(part, request)) }
      return last.ready
    }
  }

  #available(part: number, { local }: QueuedSnapshot): boolean {
    const { routes, roster, detector } = this.#context
    if (local) return detector.report(roster.self, part)?.records === true || routes.holders(part).length > 0
    return routes.of(part).readable
  }

  #settle(request: QueuedSnapshot, state: PinnedSnapshot | RingError): void {
    request.state = state
    if (!(state instanceof RingError)) state.users++
    if (!this.#unfixed.delete(request)) return
    request.forgetRanges()
    this.#context.waits.wake()
  }

  #release(request: QueuedSnapshot): void {
    const { state } = request
    if (state instanceof RingError) return
    this.#settle(request, RELEASED)
    if (!state || --state.users > 0) return
    this.#pinned.delete(state)
    state.unpin()
  }
}

const TOO_MANY = new RingError('RING_OVERLOADED', `${MAX_UNFIXED} scans are starting on this handle. Await some first.`)
const RELEASED = new RingError('LEVEL_ABORTED', 'The snapshot was closed before the read ended')
