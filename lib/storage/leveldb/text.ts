import type { AbstractSnapshot } from 'abstract-level'
import type { ClassicLevel } from 'classic-level'
import { LARGE_BYTES, type Range } from '../../base/data.ts'
import type { RawRow } from '../disk.ts'
import { RECORDS } from '../rows/format.ts'

export type Encoding = 'utf8' | 'buffer'

export const AS_BYTES = { keyEncoding: 'utf8', valueEncoding: 'buffer' }

/** Beyond this, decoding and encoding again costs more than it saves. */
const MAX_TEXT_BYTES = 2048
/** While text does not pay, one read in so many tries it anyway. */
const PROBE_EVERY = 64

/**
 * LevelDB's binding takes about as long to make a Buffer as to find the row, and next to no time to make a string.
 * So records are read as text for as long as most turn out to be short text, and again as bytes where one is not.
 */
export class TextReads {
  /** The recent share of rows for which it did not pay. */
  #misses = 0
  #skipped = 0

  worthTrying(): boolean {
    return this.#misses < 0.3 || ++this.#skipped % PROBE_EVERY === 0
  }

  /** False if decoding may have lost some of the bytes. */
  isWhole(text: string): boolean {
    const lossy = text.includes('\ufffd')
    this.#misses += ((lossy || text.length > MAX_TEXT_BYTES ? 1 : 0) - this.#misses) / 16
    // Decoding a large row that is not text takes as long as thousands of reads.
    if (lossy && text.length > LARGE_BYTES) this.#misses = 1
    return !lossy
  }

  /** Reads a range as text if that may pay, and as bytes if not, or if some of them were lost. */
  async scan(range: Range, read: (encoding: Encoding) => Promise<RawRow[]>): Promise<RawRow[]> {
    if (range.gte >= RECORDS.gte && this.worthTrying()) {
      const rows = await read('utf8')
      if (rows.every(([, row]) => this.isWhole(row as string))) return rows
    }
    return read('buffer')
  }

  /** The bytes that `text` was decoded from, or `null` if decoding may have lost some. */
  bytesOf(text: string): Buffer | null {
    return this.isWhole(text) ? Buffer.from(text) : null
  }
}

export async function getRows(
  db: ClassicLevel,
  text: TextReads,
  keys: string[],
  snapshot: AbstractSnapshot | undefined,
): Promise<(Buffer | undefined)[]> {
  const asBytes = (wanted: string[]) => db.getMany<string, Buffer>(wanted, { ...AS_BYTES, snapshot })
  if (!text.worthTrying()) return asBytes(keys)
  const records = keys.filter((key) => key >= RECORDS.gte)
  const texts = (await db.getMany(records, { snapshot })).reverse()
  const rows = keys.map((key) => {
    const found = key >= RECORDS.gte ? texts.pop() : null
    return typeof found === 'string' ? text.bytesOf(found) : found
  })
  const again = (await asBytes(keys.filter((_, at) => rows[at] === null))).reverse()
  return rows.map((row) => (row === null ? again.pop() : row))
}
