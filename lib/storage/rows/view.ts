import { isDeepStrictEqual } from 'node:util'
import { inRange, type Range, rangeAfter } from '../../base/data.ts'
import type { RawRow, RecordSnapshot, Scan } from '../disk.ts'
import { checkRow } from './format.ts'
import { Page } from './page.ts'

/** Rows that have yet to reach the record store. `null` deletes. */
export type Unflushed = ReadonlyMap<string, Buffer | null>

interface Merged {
  rows: RawRow[]
  rest: Range | null
  /** The stored rows that are not among `rows`. */
  leftOut: RawRow[]
}

/** Some ranges at one moment, without a flush: a snapshot of the record store, and over it the rows that it may lack. */
export class RowView {
  readonly #stored: RecordSnapshot
  readonly #unflushed: Unflushed
  #sortedKeys: string[] | undefined
  /** What would continue the last scan. Its rows are read ahead once a scan has been seen to go on. */
  #next: { scan: Scan; stored: Promise<RawRow[] | undefined> | undefined } | undefined

  constructor(stored: RecordSnapshot, unflushed: Unflushed) {
    this.#stored = stored
    this.#unflushed = unflushed
  }

  async getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    const stored = await this.#stored.getMany(keys)
    return keys.map((key, at) => {
      const row = this.#unflushed.has(key) ? this.#unflushed.get(key) : stored[at]
      return row ? checkRow(key, row) : undefined
    })
  }

  /**
   * Up to `limit` records, stopping early once they pass `maxBytes`, and what remains of the range. Where rows have just
   * been deleted, there may be none although something remains. With `readAhead`, the store's threads go on to the next
   * page of a long scan while this one is packed and checked.
   */
  async scan(range: Range, reverse: boolean, limit: number, maxBytes: number, readAhead = false) {
    const scan = { range, reverse, limit, maxBytes }
    const next = this.#next && isDeepStrictEqual(this.#next.scan, scan) ? this.#next : undefined
    this.#next = undefined
    const stored = (next?.stored && (await next.stored)) ?? (await this.#read(scan))
    const { rows, rest, leftOut } = this.#merge(stored, scan)
    // A damaged key can make a row seem to be replaced, or to lie beyond the page.
    if (leftOut.length > 0) Page.checked(leftOut)
    if (rest && readAhead) {
      const following = { ...scan, range: rest }
      this.#next = { scan: following, stored: next && this.#read(following).catch(() => undefined) }
    }
    return { page: Page.checked(rows), rest }
  }

  close(): void {
    this.#next = undefined
    this.#stored.close()
  }

  #read({ range, reverse, limit, maxBytes }: Scan): Promise<RawRow[]> {
    return range.gte < range.lt ? this.#stored.scanRaw(range, reverse, limit, maxBytes) : Promise.resolve([])
  }

  #merge(stored: RawRow[], { range, reverse, limit, maxBytes }: Scan): Merged {
    let storedBytes = 0
    for (const entry of stored) storedBytes += entry[0].length + entry[1].length
    const storeHasMore = stored.length >= limit || storedBytes > maxBytes
    const unflushedKeys = this.#keysIn(range, reverse)

    const rows: RawRow[] = []
    const leftOut: RawRow[] = []
    let [at, bytes, last] = [0, 0, '']
    let unflushedKey = unflushedKeys.next().value
    const lastStored = stored.at(-1)
    if (unflushedKey === undefined) {
      const rest = lastStored && storeHasMore ? rangeAfter(range, lastStored[0], reverse) : null
      return { rows: stored, rest, leftOut }
    }
    while (rows.length < limit && bytes <= maxBytes) {
      let next = stored[at]
      if (!next && storeHasMore) break
      if (unflushedKey !== undefined && (!next || next[0] === unflushedKey || unflushedKey < next[0] !== reverse)) {
        if (next?.[0] === unflushedKey) {
          leftOut.push(next)
          at++
        }
        last = unflushedKey
        const row = this.#unflushed.get(last)
        next = row ? [last, row] : undefined
        unflushedKey = unflushedKeys.next().value
      } else if (next) {
        last = next[0]
        at++
      } else {
        return { rows, rest: null, leftOut }
      }
      if (!next) continue
      rows.push(next)
      bytes += last.length + next[1].length
    }
    return { rows, rest: rangeAfter(range, last, reverse), leftOut: leftOut.concat(stored.slice(at)) }
  }

  *#keysIn(range: Range, reverse: boolean): Generator<string, undefined> {
    this.#sortedKeys ??= [...this.#unflushed.keys()].sort()
    const keys = this.#sortedKeys
    let at = reverse ? countBelow(keys, range.lt) - 1 : countBelow(keys, range.gte)
    for (let key = keys[at]; key !== undefined && inRange(range, key); key = keys[at]) {
      yield key
      at += reverse ? -1 : 1
    }
  }
}

function countBelow(sorted: string[], bound: string): number {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if ((sorted[middle] as string) < bound) low = middle + 1
    else high = middle
  }
  return low
}
