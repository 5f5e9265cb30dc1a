import { inRange, type Key, type KeyedRecord, type Range } from '../base/data.ts'
import type { Scan } from '../routing/data-plane.ts'
import { fromKey, fromValue, toBound, toRange } from './bytes.ts'
import { abortedError } from './errors.ts'
import type { Handle } from './handle.ts'
import {
  AbstractIterator,
  AbstractKeyIterator,
  AbstractValueIterator,
  kHandle,
  type Level,
  type Options,
} from './level.ts'
import { refuseForeignInRange } from './option-names.ts'
import { stateOf } from './reads.ts'

/** Pages start small, for the caller who wants a few records and gives no limit. */
const FIRST_PAGE = 32
const LAST_PAGE = 1024
/** `nextv` stops gathering here. */
const MAX_GATHERED_BYTES = 4 * 1024 * 1024

/** Reads a range of one state, a page at a time. */
class Pager {
  readonly #handle: Handle
  readonly #options: Options
  readonly #values: boolean
  readonly #range: Range
  readonly #state: ReturnType<typeof stateOf>
  /** What has not been fetched. Absent at the end. */
  #rest: Range | undefined
  #scan: Scan | undefined
  #records: KeyedRecord[] = []
  #taken = 0
  #pageSize = FIRST_PAGE
  #released = false

  constructor(handle: Handle, options: Options, values: boolean) {
    refuseForeignInRange(options)
    this.#handle = handle
    this.#options = options
    this.#values = values
    this.#range = toRange(options)
    this.#rest = this.#range
    this.#state = stateOf(handle, this.#range, options)
  }

  get buffered(): number {
    return this.#records.length - this.#taken
  }

  takeOne(): KeyedRecord | undefined {
    return this.buffered > 0 ? this.#records[this.#taken++] : undefined
  }

  take(count: number): KeyedRecord[] {
    const records = this.#records.slice(this.#taken, this.#taken + count)
    this.#taken += records.length
    // An iterator that has waited long is in the old generation, and would keep its page until a full collection.
    if (this.buffered === 0) this.#clear()
    return records
  }

  /** Buffers `wanted` records if it can, and never more than `allowed`. A failure loses none of them. */
  async fill(wanted: number, allowed: number): Promise<void> {
    if (this.buffered >= wanted) return
    const call = this.#handle.call(this.#options)
    const reverse = this.#options.reverse === true
    let bytes = 0
    while (this.#rest && this.buffered < wanted && bytes < MAX_GATHERED_BYTES) {
      const { gte, lt } = this.#rest
      const size = Math.min(Math.max(wanted - this.buffered, this.#pageSize), LAST_PAGE, allowed - this.buffered)
      // A scan that has failed is not asked again: the next read starts a new one where this one stood.
      const scan = this.#scan ?? this.#state.pinned.scan(this.#rest, reverse, this.#values)
      this.#scan = undefined
      const page = gte < lt ? await scan.next(size, call) : []
      this.#scan = scan

      const last = page.at(-1)?.key
      if (last === undefined) this.#rest = undefined
      else this.#rest = reverse ? { gte, lt: last } : { gte: `${last}\0`, lt }
      this.#records = this.#records.slice(this.#taken).concat(page)
      this.#taken = 0
      this.#pageSize = Math.min(this.#pageSize * 4, LAST_PAGE)
      for (const { key, value } of page) bytes += key.length + value.length
    }
    // At the end of the range the state must stay, because `seek` can go back. At the limit it cannot.
    if (this.buffered >= allowed && wanted >= allowed) this.release()
    if (call.signal?.aborted) throw abortedError(call.signal)
  }

  seek(target: Key): void {
    const { gte, lt } = this.#range
    if (!inRange(this.#range, target)) this.#rest = undefined
    else this.#rest = this.#options.reverse ? { gte, lt: `${target}\0` } : { gte: target, lt }
    this.#scan = undefined
    this.#clear()
    this.#pageSize = FIRST_PAGE
  }

  release(): void {
    if (!this.#released) this.#state.release()
    this.#released = true
  }

  #clear(): void {
    this.#records = []
    this.#taken = 0
  }
}

type Shape = (record: KeyedRecord, options: Options) => unknown

function iteratorClass(
  Base: typeof AbstractIterator,
  shape: Shape,
  needsValues: (options: Options) => boolean,
): typeof AbstractIterator {
  return class RingIterator extends Base {
    readonly #options: Options
    readonly #pager: Pager | undefined
    /** Kept for the first read: a deferred iterator is created inside `open()`, which it must not break. */
    readonly #failure: unknown

    constructor(db: Level, options: Options) {
      super(db, options)
      this.#options = options
      try {
        this.#pager = new Pager(db[kHandle], options, needsValues(options))
      } catch (error) {
        this.#failure = error
      }
    }

    _next(): unknown {
      const record = this.#pager?.takeOne()
      return record ? shape(record, this.#options) : this._nextv(1).then(([item]) => item)
    }

    _nextv(size: number): Promise<unknown[]> {
      return this.#read(size, this.limit - this.count)
    }

    async _all(): Promise<unknown[]> {
      const all: unknown[] = []
      for (let allowed = this.limit - this.count; allowed > 0; ) {
        const items = await this.#read(Math.min(allowed, LAST_PAGE), allowed)
        if (items.length === 0) break
        all.push(...items)
        allowed -= items.length
      }
      return all
    }

    _seek(target: unknown): void {
      this.#pager?.seek(toBound(target))
    }

    async _close(): Promise<void> {
      this.#pager?.release()
    }

    async #read(size: number, allowed: number): Promise<unknown[]> {
      if (this.#pager === undefined) throw this.#failure
      await this.#pager.fill(size, allowed)
      return this.#pager.take(size).map((record) => shape(record, this.#options))
    }
  }
}

const keyOf: Shape = ({ key }, options) => fromKey(key, options.keyEncoding)
const valueIn: Shape = ({ value }, options) => fromValue(value, options.valueEncoding)
const entryOf: Shape = (record, options) => [
  options.keys ? keyOf(record, options) : undefined,
  options.values ? valueIn(record, options) : undefined,
]

export const KeyIterator = iteratorClass(AbstractKeyIterator, keyOf, () => false)
export const ValueIterator = iteratorClass(AbstractValueIterator, valueIn, () => true)
export const EntryIterator = iteratorClass(AbstractIterator, entryOf, ({ values }) => values === true)
