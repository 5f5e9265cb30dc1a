import type { Change, Key } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { STALE_READ } from '../../operations/touch.ts'
import type { Call, Outcome } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import { KeyQueue } from './key-queue.ts'
import { type Read, readOf } from './read.ts'
import type { Slot } from './series.ts'

/** One that only reads the key of its conflicts would gain little from queueing, until it is in danger of starving. */
const CONFLICTS_BEFORE_QUEUEING = 2

interface Contention {
  queues: Map<Key, KeyQueue>
  /** The keys that are being rewritten outside any queue, and by whom. */
  rewriting: Map<Key, Contender>
}

const contentions = new WeakMap<Handle, Contention>()

/** The keys of one run of a function. */
export interface Footprint {
  keys: Key[]
  /** Those that it has both read and written. */
  rewritten: Key[]
}

/**
 * The way of one transaction, or one group of updates, to its commit. It tries by itself until a key turns out to be
 * contended, and then waits in that key's queue.
 */
export class Contender {
  readonly #handle: Handle
  readonly #contention: Contention
  readonly #overlaps: boolean
  #slot: Slot | undefined
  #rewriting: Key[] = []
  #conflicts = 0
  #conflictKey: Key | undefined
  /** Set once this run has been shown an uncommitted value. */
  #uncommittedRead: { gets: number; hasWaited: boolean } | undefined

  /** `overlaps`: its function may be shown a value that is not yet committed. */
  constructor(handle: Handle, overlaps: boolean) {
    this.#handle = handle
    this.#overlaps = overlaps
    this.#contention = contentions.get(handle) ?? { queues: new Map(), rewriting: new Map() }
    contentions.set(handle, this.#contention)
  }

  get isStarving(): boolean {
    return this.#conflicts >= CONFLICTS_BEFORE_QUEUEING
  }

  async read(key: Key, call: Call): Promise<Read> {
    if (!this.#slot) {
      const known = this.#conflicts === 0 ? this.#contention.queues.get(key)?.committed : undefined
      return known ?? readOf(await this.#handle.data.get(key, call))
    }
    const read = await this.#slot.read(key, call)
    if (read.source === 'uncommitted' && !this.#uncommittedRead) {
      rare('a transaction is shown a value that is not yet committed')
      const uncommittedRead = { gets: this.#handle.gets, hasWaited: false }
      this.#handle.clock.soon(() => Object.assign(uncommittedRead, { hasWaited: true }))
      this.#uncommittedRead = uncommittedRead
    }
    return read
  }

  /** Waits for a slot if another of this handle is rewriting one of the same keys. Resolves to that key. */
  async queueIfContended(footprint: Footprint, call: Call): Promise<Key | undefined> {
    if (this.#slot) return undefined
    const { queues, rewriting } = this.#contention
    const key = footprint.rewritten.find((key) => queues.has(key) || (rewriting.get(key) ?? this) !== this)
    if (key !== undefined) await this.#queue(key, footprint, false, call)
    else {
      this.#rewriting = footprint.rewritten
      for (const key of this.#rewriting) rewriting.set(key, this)
    }
    return key
  }

  /** Whether a run that has just ended is worth committing. If not, the function has to run again. */
  async mayCommit(reads: Map<Key, Read>, footprint: Footprint, call: Call): Promise<boolean> {
    if (this.#slot && this.#uncommittedRead) {
      // What it has read outside the transaction meanwhile may lack the write that it was shown.
      if (!this.#uncommittedRead.hasWaited && this.#uncommittedRead.gets === this.#handle.gets) return true
      rare('a transaction has looked elsewhere after it was shown an uncommitted value')
      this.#uncommittedRead = undefined
      await this.#handle.within(this.#slot.awaitCommits(), call, 'earlier transactions on the same key')
      return false
    }
    const key = await this.queueIfContended(footprint, call)
    if (key === undefined || !this.#slot) return true
    const { expected, source } = await this.#slot.read(key, call)
    return source !== 'uncommitted' && expected === reads.get(key)?.expected
  }

  async write(change: Change, call: Call): Promise<Outcome> {
    const outcome = await (this.#slot ?? this.#handle).write(change, call)
    if (!outcome.applied) this.#conflictKey = outcome.refusal === STALE_READ ? undefined : outcome.key
    return outcome
  }

  /** After a commit that met a conflict. Resolves when the function should run again. */
  async retry(footprint: Footprint, call: Call): Promise<void> {
    const displaced = this.#uncommittedRead !== undefined
    if (displaced) rare('a transaction has built on a write that failed')
    const key = this.#conflictKey ?? footprint.keys[0]
    this.end()
    this.#conflicts++
    if (key !== undefined && (this.isStarving || footprint.rewritten.includes(key)))
      await this.#queue(key, footprint, displaced, call)
  }

  /** Call it in every case. */
  end(): void {
    const { rewriting } = this.#contention
    for (const key of this.#rewriting) if (rewriting.get(key) === this) rewriting.delete(key)
    this.#rewriting = []
    this.#slot?.end()
    this.#slot = undefined
    this.#uncommittedRead = undefined
  }

  async #queue(key: Key, { keys }: Footprint, displaced: boolean, call: Call): Promise<void> {
    const { queues } = this.#contention
    const queue = queues.get(key) ?? new KeyQueue(this.#handle, key, () => queues.delete(key))
    queues.set(key, queue)
    this.#slot = await queue.wait({ keys, overlaps: this.#overlaps, displaced }, call)
  }
}
