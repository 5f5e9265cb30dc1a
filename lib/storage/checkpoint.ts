import type { Range } from '../base/data.ts'
import type { Digests } from './digests.ts'
import type { RecordSnapshot, Row } from './disk.ts'
import { checkRow } from './row-format.ts'

const PAGE_ROWS = 1000

/** The record store as of one flush. Every row that it returns has passed its checksum. */
export class Checkpoint {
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

  async *pages(range: Range, maxBytes: number): AsyncGenerator<Row[]> {
    for (let gte = range.gte; ; ) {
      const rows = await this.scan({ gte, lt: range.lt }, false, PAGE_ROWS, maxBytes)
      const last = rows.at(-1)
      if (!last) return
      yield rows
      gte = `${last[0]}\0`
    }
  }

  close(): void {
    this.#snapshot.close()
  }
}
