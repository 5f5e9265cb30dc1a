import { join } from 'node:path'
import { crc32c } from '@node-rs/crc32'
import { fileDamage } from '../files.ts'

export const PUT = 1

/** One put, or with `null` one delete. Of those for a key, the highest sequence holds. */
export interface Operation {
  key: Buffer
  value: Buffer | null
  sequence: number
}

export function numbered(folder: string, number: number, extension: string): string {
  return join(folder, `${String(number).padStart(6, '0')}.${extension}`)
}

/** CRC32C as LevelDB stores it: rotated, and offset by a constant. */
export function checksum(bytes: Buffer): number {
  const crc = crc32c(bytes)
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

/** Reads LevelDB's encodings. Whatever LevelDB would not have written is damage to the file at `path`. */
export class Reader {
  readonly #path: string
  readonly #bytes: Buffer
  #at = 0

  constructor(path: string, bytes: Buffer) {
    this.#path = path
    this.#bytes = bytes
  }

  get left(): number {
    return this.#bytes.length - this.#at
  }

  varint(): number {
    let value = 0
    for (let scale = 1; scale <= 2 ** 63; scale *= 128) {
      const byte = this.#bytes[this.#at++]
      if (byte === undefined || (byte === 0 && scale > 1)) break
      value += (byte & 127) * scale
      if (byte < 128) return value
    }
    throw fileDamage(this.#path, 'a number is malformed')
  }

  skip(length: number): void {
    if (length > this.left) throw fileDamage(this.#path, 'a field is cut short')
    this.#at += length
  }

  take(length: number): Buffer {
    this.skip(length)
    return this.#bytes.subarray(this.#at - length, this.#at)
  }
}

/** Eight bytes of sequence and four of count, then each operation's kind, key and value. */
export function batchOperations(path: string, batch: Buffer): Operation[] {
  const reader = new Reader(path, batch)
  const first = reader.take(12).readUIntLE(0, 6)
  const operations: Operation[] = []
  while (reader.left > 0) {
    const put = reader.varint() === PUT
    const key = reader.take(reader.varint())
    operations.push({ key, value: put ? reader.take(reader.varint()) : null, sequence: first + operations.length })
  }
  return operations
}
