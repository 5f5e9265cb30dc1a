import { inRange, type Key, type Range, rangeAfter } from '../base/data.ts'
import type { Scan } from '../routing/data-plane.ts'
import type { Page } from '../storage/rows/page.ts'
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

type Shape = (page: Page, at: number, options: Options) => unknown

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
  /** Fetched, and not yet taken: all but the first `#taken` records of these. */
  #pages: Page[] = []
  #taken = 0
  #buffered = 0
  #pageSize = FIRST_PAGE
  #started = false
  #released = false

  constructor(handle: Handle, options: Options, range: Range, values: boolean) {
    this.#handle = handle
    this.#options = options
    this.#values = values
    this.#range = range
    this.#rest = this.#range
    this.#state = stateOf(handle, this.#range, options)
  }

  /** The next record, if one is buffered. */
  take(shape: Shape): unknown {
    const page = this.#pages[0]
    if (!page) return undefined
    const item = shape(page, this.#taken++, this.#options)
    this.#buffered--
    if (this.#taken === page.length) {
      this.#pages.shift()
      this.#taken = 0
    }
    return item
  }

  async some(shape: Shape, wanted: number, allowed: number): Promise<unknown[]> {
    await this.#fill(wanted, allowed)
    const items: unknown[] = []
    while (items.length < wanted && this.#buffered > 0) items.push(this.take(shape))
    return items
  }

  async all(shape: Shape, allowed: number): Promise<unknown[]> {
    const items = await this.some(shape, Math.min(allowed, LAST_PAGE), allowed)
    for (let more = items; more.length > 0 && items.length < allowed; ) {
      const left = allowed - items.length
      more = await this.some(shape, Math.min(left, LAST_PAGE), left)
      items.push(...more)
    }
    return items
  }

  /** Buffers `wanted` records if it can, and never more than `allowed`. A failure loses none of them. */
  #fill(wanted: number, allowed: number): Promise<void> | undefined {
    if (this.#buffered >= wanted) return undefined
    const fetch = () => this.#fetch(wanted, allowed)
    return this.#rest ? this.#handle.calls.observe('iterator', fetch) : fetch()
  }

  async #fetch(wanted: number, allowed: number): Promise<void> {
    const call = this.#handle.call(this.#options)
    const reverse = this.#options.reverse === true
    let bytes = 0
    // Level counts no record that it cannot decode, and so may ask for more than the limit.
    while (this.#rest && !this.#released && this.#buffered < wanted && bytes < MAX_GATHERED_BYTES) {
      const rest = this.#rest
      const size = Math.min(Math.max(wanted - this.#buffered, this.#pageSize), LAST_PAGE, allowed - this.#buffered)
      // A scan that has failed is not asked again: the next read starts a new one where this one stood.
      const scan = this.#scan ?? this.#state.pinned.scan(rest, reverse, this.#values)
      this.#scan = undefined
      const read = rest.gte < rest.lt ? scan.nextPage(size, call) : undefined
      if (read && !this.#started) this.#handle.startingScans.add(read)
      this.#started = true
      const page = await read
      this.#scan = scan

      this.#rest = page?.length ? rangeAfter(rest, page.key(page.length - 1), reverse) : undefined
      if (!page?.length) break
      this.#pages.push(page)
      this.#buffered += page.length
      this.#pageSize = Math.min(this.#pageSize * 4, LAST_PAGE)
      bytes += page.bytes.length
    }
    // At the end of the range the state must stay, because `seek` can go back. At the limit it cannot.
    if (this.#buffered >= allowed && wanted >= allowed) this.release()
    if (call.signal?.aborted) throw abortedError(call.signal)
  }

  seek(target: Key): void {
    const { gte, lt } = this.#range
    if (!inRange(this.#range, target)) this.#rest = undefined
    else this.#rest = this.#options.reverse ? { gte, lt: `${target}\0` } : { gte: target, lt }
    this.#scan = undefined
    this.#pages = []
    this.#taken = 0
    this.#buffered = 0
    this.#pageSize = FIRST_PAGE
  }

  release(): void {
    if (!this.#released) this.#state.release()
    this.#released = true
  }
}

function iteratorClass(
  Base: typeof AbstractIterator,
  shape: Shape,
  needsValues: (options: Options) => boolean,
): typeof AbstractIterator {
  return class RingIterator extends Base {
    readonly #handle: Handle
    /** Absent if it has failed, is refused or closed, or has yet to be admitted. */
    #pager: Pager | undefined
    /** Kept for the first read: a deferred iterator is created inside `open()`, which it must not break. */
    #failure: unknown
    /** Present if its admission was put off, until a read has waited for that. */
    #judged: Promise<void> | undefined
    #closed = false

    constructor(db: Level, options: Options) {
      super(db, options)
      const handle = db[kHandle]
      this.#handle = handle
      try {
        refuseForeignInRange(options)
        // At once, since the caller may reuse the buffers of its bounds.
        const range = toRange(options)
        this.#judged = handle.startingScans.admit(handle.data, handle.timeoutOf(options), () =>
          this.#start(options, range),
        )
      } catch (error) {
        this.#failure = error
      }
    }

    /** A refused one is let go at once, since thousands may be waiting for their refusal. */
    override all(options?: Options): Promise<unknown[]> {
      if (this.#pager || this.#failure || this.#judged || this.#closed) return super.all(options)
      void this.close()
      return this.#withoutPager(() => this._all())
    }

    _next(): unknown {
      return this.#pager?.take(shape) ?? this._nextv(1).then(([item]) => item)
    }

    _nextv(size: number): Promise<unknown[]> {
      return this.#pager?.some(shape, size, this.limit - this.count) ?? this.#withoutPager(() => this._nextv(size))
    }

    _all(): Promise<unknown[]> {
      return this.#pager?.all(shape, this.limit - this.count) ?? this.#withoutPager(() => this._all())
    }

    _seek(target: unknown): void {
      if (this.#judged) this.#handle.startingScans.startAll()
      this.#pager?.seek(toBound(target))
    }

    async _close(): Promise<void> {
      if (this.#judged) await this.#judged
      this.#pager?.release()
      // Level's set of open iterators keeps a closed one for a while, as `TransientMap` explains.
      this.#pager = undefined
      this.#closed = true
    }

    #start(options: Options, range: Range): void {
      try {
        this.#pager = new Pager(this.#handle, options, range, needsValues(options))
      } catch (error) {
        this.#failure = error
      }
    }

    #withoutPager(readAgain: () => Promise<unknown[]>): Promise<unknown[]> {
      const { calls, startingScans } = this.#handle
      const judged = this.#judged
      this.#judged = undefined
      if (judged) return judged.then(readAgain)
      return this.#failure ? Promise.reject(this.#failure) : calls.observe('iterator', () => startingScans.refuse())
    }
  }
}

const keyOf: Shape = (page, at, { keyEncoding }) =>
  keyEncoding === 'utf8' ? page.keyText(at) : fromKey(page.key(at), keyEncoding)
const valueIn: Shape = (page, at, { valueEncoding }) =>
  valueEncoding === 'utf8' ? page.valueText(at) : fromValue(page.value(at), valueEncoding)
const entryOf: Shape = (page, at, options) => [
  options.keys ? keyOf(page, at, options) : undefined,
  options.values ? valueIn(page, at, options) : undefined,
]

export const KeyIterator = iteratorClass(AbstractKeyIterator, keyOf, () => false)
export const ValueIterator = iteratorClass(AbstractValueIterator, valueIn, () => true)
export const EntryIterator = iteratorClass(AbstractIterator, entryOf, ({ values }) => values === true)
