import { ignore } from '../../base/async.ts'
import type { Range } from '../../base/data.ts'
import { type RawRow, type RecordSnapshot, type Row, toRow } from '../disk.ts'
import type { Digests } from './digests.ts'
import { checkRow } from './format.ts'

const PAGE_ROWS = 1000
/** For passes that have to keep up with the foreground. Each page waits its turn, so they take larger ones. */
const LARGE_FACTOR = 4

/** The record store as of one flush. Unless a method says otherwise, its rows have passed their checksums. */
export class RowSnapshot {
  readonly #snapshot: RecordSnapshot
  readonly digests: Digests

  constructor(snapshot: RecordSnapshot, digests: Digests) {
    this.#snapshot = snapshot
    this.digests = digests
  }

  async getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    const rows = await this.#snapshot.getMany(keys)
    return keys.map((key, at) => rows[at] && checkRow(key, rows[at]))
  }

  async scan(range: Range, reverse: boolean, limit: number, maxBytes: number): Promise<Row[]> {
    if (range.gte >= range.lt) return []
    const rows = await this.#snapshot.scan(range, reverse, limit, maxBytes)
    for (const [key, row] of rows) checkRow(key, row)
    return rows
  }

  /** Each page is read while the caller works through the one before. */
  async *pages(range: Range, maxBytes: number, maxRows = PAGE_ROWS): AsyncGenerator<Row[]> {
    let rows = await this.scan(range, false, maxRows, maxBytes)
    for (let last = rows.at(-1); last; last = rows.at(-1)) {
      const next = this.scan({ gte: `${last[0]}\0`, lt: range.lt }, false, maxRows, maxBytes)
      // The caller may stop here.
      next.catch(ignore)
      yield rows
      rows = await next
    }
  }

  largePages(range: Range, pageBytes: number): AsyncGenerator<Row[]> {
    return this.pages(range, LARGE_FACTOR * pageBytes, LARGE_FACTOR * PAGE_ROWS)
  }

  /** A large page, for a caller that checks the rows which it takes. Only the last is checked here, since the next page goes by its key. */
  async uncheckedPage(range: Range, pageBytes: number): Promise<RawRow[]> {
    const rows = await this.#snapshot.scanRaw(range, false, LARGE_FACTOR * PAGE_ROWS, LARGE_FACTOR * pageBytes)
    const last = rows.at(-1)
    if (last) checkRow(...toRow(last))
    return rows
  }

  close(): void {
    this.#snapshot.close()
  }
}
