import type { Key, KeyedRecord } from '../../base/data.ts'
import { malformed } from '../../base/source.ts'
import type { RawRow } from '../disk.ts'
import { expiryOfRow, partOfRow, recordOf, VALUE_OFFSET } from './format.ts'
import { JointCheck } from './joint-check.ts'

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
  readonly #starts: number[]

  constructor(bytes: Buffer, starts = startsIn(bytes)) {
    this.bytes = bytes
    this.#starts = starts
  }

  static of(rows: RawRow[]): Page {
    const bytes = Buffer.allocUnsafe(packedSize(rows))
    const starts = [0]
    let at = 0
    for (const entry of rows) {
      at = pack(entry[0], entry[1], bytes, at)
      starts.push(at)
    }
    return new Page(bytes, starts)
  }

  /** The same, for rows that have yet to pass their checksums. */
  static checked(rows: RawRow[]): Page {
    const page = Page.of(rows)
    const check = new JointCheck(page.bytes)
    rows.forEach((entry, at) => void check.add(entry[0], page.#rowStart(at), page.#start(at + 1)))
    check.end()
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
    return start + LENGTHS_BYTES + keyBytesAt(this.bytes, start)
  }
}

function keyBytesAt(bytes: Buffer, start: number): number {
  return (bytes[start] as number) | ((bytes[start + 1] as number) << 8)
}

function startsIn(bytes: Buffer): number[] {
  const starts = [0]
  for (let at = 0; at < bytes.length; ) {
    if (at + LENGTHS_BYTES > bytes.length) malformed('a page of records')
    const rowBytes = bytes.readUInt32LE(at + 2)
    at += LENGTHS_BYTES + keyBytesAt(bytes, at) + rowBytes
    if (rowBytes < VALUE_OFFSET || at > bytes.length) malformed('a page of records')
    starts.push(at)
  }
  return starts
}

function packedSize(rows: RawRow[]): number {
  let size = 0
  for (const entry of rows) size += LENGTHS_BYTES + entry[0].length + Buffer.byteLength(entry[1])
  return size
}

/** Returns where it ends. */
function pack(key: string, row: Buffer | string, bytes: Buffer, at: number): number {
  const rowStart = at + LENGTHS_BYTES + key.length
  for (let i = 0; i < key.length; i++) bytes[at + LENGTHS_BYTES + i] = key.charCodeAt(i)
  const rowBytes = typeof row === 'string' ? bytes.write(row, rowStart) : row.copy(bytes, rowStart)
  bytes.writeUInt16LE(key.length, at)
  bytes.writeUInt32LE(rowBytes, at + 2)
  return rowStart + rowBytes
}
