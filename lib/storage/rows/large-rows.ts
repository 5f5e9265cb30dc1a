import { LARGE_BYTES } from '../../base/data.ts'
import { expiryOfRow, VALUE_OFFSET, versionOfRow } from './format.ts'

const MAX_KEYS = 4096

export interface LargeRow {
  version: number
  expiresAt: number
}

/** The records with a large value that were last written or read. A vote on one of these need not read its value. */
export class LargeRows {
  readonly #rows = new Map<string, LargeRow>()

  get(key: string): LargeRow | undefined {
    return this.#rows.size > 0 ? this.#rows.get(key) : undefined
  }

  /** For a record's row of any size. `null` removes. */
  set(key: string, row: Buffer | null): void {
    const rows = this.#rows
    if (rows.size > 0) rows.delete(key)
    if (!row || row.length - VALUE_OFFSET <= LARGE_BYTES) return
    rows.set(key, { version: versionOfRow(row), expiresAt: expiryOfRow(row) })
    if (rows.size > MAX_KEYS) rows.delete(rows.keys().next().value as string)
  }
}
