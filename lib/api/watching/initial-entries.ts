import { type Effect, inRange, type Position, type Range, rangeAfter } from '../../base/data.ts'
import { codeOf } from '../../base/errors.ts'
import { comesAfter, isBefore, later, ORIGIN } from '../../base/positions.ts'
import { partsOf } from '../../base/ranges.ts'
import { rare } from '../../base/rare.ts'
import type { Call, ClusterSnapshot, Scan } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import type { Options } from '../level.ts'

const PAGE = 512

/** A record, or a change that takes its place. */
export type InitialEntry = Omit<Effect, 'ordinal'>

/**
 * The records with which a watch begins, from a snapshot, a page at a time. If the snapshot is lost with its holder, a
 * later one stands in for it. Where keys that are left have changed between the two, nobody has their old records. The
 * entries then end with every change between the snapshots, so they add up to the later one.
 */
export class InitialEntries {
  readonly #handle: Handle
  readonly #limits: Options
  readonly #range: Range
  readonly #parts: number[] | undefined
  #snapshot: ClusterSnapshot
  #scan: Scan
  #firstPositions: Promise<Position[]> | undefined
  /** What has not been fetched. Absent at the end. */
  #rest: Range | undefined
  /** The changes with which the entries end. */
  #changes: Stretch | undefined
  /** Last first. */
  #page: InitialEntry[] = []
  ended = false

  constructor(handle: Handle, range: Range, limits: Options, parts?: number[]) {
    this.#handle = handle
    this.#limits = limits
    this.#range = range
    this.#parts = parts
    this.#rest = range
    this.#snapshot = handle.data.snapshot([range], handle.call(limits), false, parts)
    this.#scan = this.#snapshot.scan(range, false, true)
  }

  /** Those of the first snapshot. */
  positions(): Promise<Position[]> {
    this.#firstPositions ??= this.#snapshot.positions()
    return this.#firstPositions
  }

  /** Present if the entries end with changes: where to go on from after those, in place of `positions()`. */
  get laterPositions(): Position[] | undefined {
    return this.#changes?.to
  }

  take(): InitialEntry | undefined {
    return this.#page.pop()
  }

  /** For when `take` has given nothing. */
  async fetch(): Promise<void> {
    const call = this.#handle.call(this.#limits)
    const page = this.#rest ? await this.#nextRecords(this.#rest, call) : await this.#nextEffects(this.#changes, call)
    this.#page = page?.toReversed() ?? []
    this.ended = !page
  }

  /** A fetch that is under way has to be aborted by the signal. */
  close(): void {
    this.#snapshot.release()
  }

  async #nextRecords(rest: Range, call: Call): Promise<InitialEntry[]> {
    for (;;) {
      try {
        const records = await this.#scan.next(PAGE, call)
        const last = records.at(-1)
        this.#rest = last && rangeAfter(rest, last.key, false)
        return records
      } catch (error) {
        if (codeOf(error) !== 'RING_TIMEOUT' || this.#handle.clock.now() >= call.deadline) throw error
        await this.#replaceSnapshot(rest, call)
      }
    }
  }

  async #replaceSnapshot(rest: Range, call: Call): Promise<void> {
    const from = await this.positions()
    call.signal?.throwIfAborted()
    this.#snapshot.release()
    this.#snapshot = this.#handle.data.snapshot([this.#range], call, false, this.#parts)
    this.#scan = this.#snapshot.scan(rest, false, true)
    const to = (await this.#snapshot.positions()).map((position, part) => later(position, from[part] ?? ORIGIN))
    const ofRest = { range: rest, from: [...from], to }
    for (let effects: Effect[] | undefined = []; effects?.length === 0; ) {
      effects = await this.#nextEffects(ofRest, call)
      if (!effects) return
    }
    rare("a watcher's initial entries end with changes")
    this.#changes = { range: this.#range, from: [...from], to }
  }

  /** Moves the stretch's beginning on by a page, which may be empty. Nothing at its end. */
  async #nextEffects(stretch: Stretch | undefined, call: Call): Promise<Effect[] | undefined> {
    if (!stretch) return undefined
    const { range, from, to } = stretch
    // The positions of any other part mean nothing.
    const starts = (this.#parts ?? partsOf([this.#range], from.length))
      .map((part) => ({ part, position: from[part] ?? ORIGIN }))
      .filter(({ part, position }) => isBefore(position, to[part] ?? ORIGIN))
    if (starts.length === 0) return undefined
    return (await this.#handle.data.history([range], starts, call)).flatMap(({ part, effects, position }) => {
      from[part] = position
      return effects.filter((effect) => inRange(range, effect.key) && !comesAfter(effect, to[part] ?? ORIGIN))
    })
  }
}

/** Of a range's history. The positions are by part. */
interface Stretch {
  range: Range
  from: Position[]
  to: Position[]
}
