import type { Key, KeyedRecord } from '../../base/data.ts'
import { malformed } from '../../base/source.ts'
import type { RawRow } from '../disk.ts'
import { checkRow, expiryOfRow, partOfRow, recordOf, VALUE_OFFSET } from './format.ts'

/** Before each record: the length of its key in two bytes, and of its row in four. */
const LENGTHS_BYTES = 6

/**
 * Records of a scan, in one buffer, each as its key and its row. That is how they cross links and threads, since an
 * object and a buffer for each would cost more than reading them does.
 */
export class Page {
  static readonly EMPTY = new Page(Buffer.alloc(0))

  readonly bytes: Buffer
  /** Where each record begins, and where the last one ends. */
  readonly #starts = [0]

  constructor(bytes: Buffer) {
    this.bytes = bytes
    for (let at = 0; at < bytes.length; ) {
      if (at + LENGTHS_BYTES > bytes.length) malformed('a page of records')
      const rowBytes = bytes.readUInt32LE(at + 2)
      at += LENGTHS_BYTES + bytes.readUInt16LE(at) + rowBytes
      if (rowBytes < VALUE_OFFSET || at > bytes.length) malformed('a page of records')
      this.#starts.push(at)
    }
  }

  static of(rows: RawRow[]): Page {
    let size = 0
    for (const [key, row] of rows) size += LENGTHS_BYTES + key.length + Buffer.byteLength(row)
    const bytes = Buffer.allocUnsafe(size)
    let at = 0
    for (const [key, row] of rows) {
      const rowStart = at + LENGTHS_BYTES + key.length
      for (let i = 0; i < key.length; i++) bytes[at + LENGTHS_BYTES + i] = key.charCodeAt(i)
      const rowBytes = typeof row === 'string' ? bytes.write(row, rowStart) : row.copy(bytes, rowStart)
      bytes.writeUInt16LE(key.length, at)
      bytes.writeUInt32LE(rowBytes, at + 2)
      at = rowStart + rowBytes
    }
    return new Page(bytes)
  }

  /** The same, for rows that have yet to pass their checksums. */
  static checked(rows: RawRow[]): Page {
    // One that is too short for a record fails here, as the damage that it is.
    for (const [key, row] of rows) if (row.length < VALUE_OFFSET) checkRow(key, Buffer.from(row))
    const page = Page.of(rows)
    rows.forEach(([key], at) => void checkRow(key, page.row(at)))
    return page
  }

  get length(): number {
    return this.#starts.length - 1
  }

  key(at: number): Key {
    return this.bytes.toString('latin1', this.#start(at) + LENGTHS_BYTES, this.#rowStart(at))
  }

  /** The key as UTF-8, without the character of its space. */
  keyText(at: number): string {
    return this.bytes.toString(undefined, this.#start(at) + LENGTHS_BYTES + 1, this.#rowStart(at))
  }

  row(at: number): Buffer {
    return this.bytes.subarray(this.#rowStart(at), this.#start(at + 1))
  }

  value(at: number): Buffer {
    return this.bytes.subarray(this.#rowStart(at) + VALUE_OFFSET, this.#start(at + 1))
  }

  valueText(at: number): string {
    return this.bytes.toString(undefined, this.#rowStart(at) + VALUE_OFFSET, this.#start(at + 1))
  }

  /** Of its key and its value. */
  size(at: number): number {
    return this.#start(at + 1) - this.#start(at) - LENGTHS_BYTES - VALUE_OFFSET
  }

  part(at: number): number {
    return partOfRow(this.bytes, this.#rowStart(at))
  }

  expiresAt(at: number): number {
    return expiryOfRow(this.bytes, this.#rowStart(at))
  }

  records(): KeyedRecord[] {
    return Array.from({ length: this.length }, (_, at) => ({ key: this.key(at), ...recordOf(this.row(at)) }))
  }

  some(test: (at: number) => boolean): boolean {
    for (let at = 0; at < this.length; at++) if (test(at)) return true
    return false
  }

  /** Without `values`, each row is cut short before its value. */
  filter(keep: (at: number) => boolean, values = true): Page {
    if (values && !this.some((at) => !keep(at))) return this
    const rows: RawRow[] = []
    for (let at = 0; at < this.length; at++) {
      if (keep(at)) rows.push([this.key(at), values ? this.row(at) : this.row(at).subarray(0, VALUE_OFFSET)])
    }
    return Page.of(rows)
  }

  /** The first `count` records, and the others. */
  split(count: number): [Page, Page] {
    if (count >= this.length) return [this, Page.EMPTY]
    const cut = this.#start(count)
    return [new Page(this.bytes.subarray(0, cut)), new Page(this.bytes.subarray(cut))]
  }

  #start(at: number): number {
    return this.#starts[at] as number
  }

  #rowStart(at: number): number {
    const start = this.#start(at)
    return start + LENGTHS_BYTES + this.bytes.readUInt16LE(start)
  }
}
