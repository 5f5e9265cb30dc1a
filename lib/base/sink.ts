import { LARGE_BYTES } from './data.ts'

const FRESH_BYTES = 256
/** A sink that has grown past this starts small again. */
const KEPT_BYTES = 512 * 1024
/** Room for the array's header, which is known only at the end. */
export const HEAD_BYTES = 5
const SHORT_TEXT = 31

/** It belongs before the byte `at` of the sink's buffer. */
interface LargeValue {
  at: number
  value: Buffer
}

/**
 * Writes one flat MessagePack array, item by item. Collecting the items for a general encoder costs three times as
 * much, and this is on the path of every operation.
 *
 * A large value is not copied in, so it must not change while the result is in use. Each copy would take fresh memory,
 * and V8 collects its whole heap for every few dozen MiB of that.
 */
export class Sink {
  #buffer = Buffer.allocUnsafeSlow(FRESH_BYTES)
  #at = HEAD_BYTES
  #items = 0
  #large: LargeValue[] = []
  #largeBytes = 0

  /** The bytes of the items so far. */
  get size(): number {
    return this.#at - HEAD_BYTES + this.#largeBytes
  }

  get items(): number {
    return this.#items
  }

  number(value: number): void {
    const buffer = this.#begin(9)
    const at = this.#at
    if (value >>> 0 !== value) {
      const small = value >= -32 && value < 0 && Number.isInteger(value)
      buffer[at] = small ? value : 0xcb
      this.#at = small ? at + 1 : buffer.writeDoubleBE(value, at + 1)
    } else if (value < 0x80) {
      buffer[this.#at++] = value
    } else {
      this.#sized(0xcc, value)
    }
  }

  flag(value: boolean): void {
    this.#begin(1)[this.#at++] = value ? 0xc3 : 0xc2
  }

  text(value: string): void {
    if (value.length <= SHORT_TEXT && this.#ascii(value)) return
    const length = Buffer.byteLength(value)
    const buffer = this.#begin(5 + length)
    this.#sized(0xd9, length)
    this.#at += buffer.write(value, this.#at)
  }

  bytesOrNull(value: Buffer | null): void {
    if (value === null) {
      this.#begin(1)[this.#at++] = 0xc0
      return
    }
    if (value.length > LARGE_BYTES) {
      this.#begin(5)
      this.#sized(0xc4, value.length)
      this.#large.push({ at: this.#at, value })
      this.#largeBytes += value.length
      return
    }
    const buffer = this.#begin(5 + value.length)
    this.#sized(0xc4, value.length)
    buffer.set(value, this.#at)
    this.#at += value.length
  }

  /** Ends the array and begins the next, whose first item overwrites the result. */
  finish(): Buffer {
    if (this.#largeBytes > 0) return Buffer.concat(this.finishInChunks())
    const array = toArray(this.#buffer, this.#at, this.#items)
    this.clear()
    return array
  }

  /** The same, with each large value as a chunk of its own. */
  finishInChunks(): Buffer[] {
    const chunks = interleave(toArray(this.#buffer, this.#at, this.#items), this.#at, this.#large)
    this.clear()
    return chunks
  }

  /** Takes out what has been written since it had this `size` and these `items`, as the chunks of an array that lasts. */
  splitOff(size: number, items: number): Buffer[] {
    let count = 0
    this.#largeBytes = 0
    for (const { at, value } of this.#large) {
      if (at - HEAD_BYTES + this.#largeBytes >= size) break
      this.#largeBytes += value.length
      count++
    }
    const start = size - this.#largeBytes
    let tail = this.#buffer.subarray(start, this.#at)
    const kept = this.#buffer.subarray(0, HEAD_BYTES + start)
    // A tail that fills most of the buffer takes the buffer with it.
    if (2 * tail.length < this.#buffer.length) tail = Buffer.from(tail)
    else {
      this.#buffer = Buffer.allocUnsafeSlow(kept.length + FRESH_BYTES)
      this.#buffer.set(kept)
    }
    const chunks = interleave(toArray(tail, tail.length, this.#items - items), this.#at, this.#large.splice(count))
    this.#at = kept.length
    this.#items = items
    return chunks
  }

  clear(): void {
    this.#at = HEAD_BYTES
    this.#items = 0
    if (this.#largeBytes > 0) this.#large = []
    this.#largeBytes = 0
    if (this.#buffer.length > KEPT_BYTES) this.#buffer = Buffer.allocUnsafeSlow(FRESH_BYTES)
  }

  /** Counts an item, and makes room for it. */
  #begin(bytes: number): Buffer {
    this.#items++
    if (this.#at + bytes > this.#buffer.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(this.#at + bytes + FRESH_BYTES, 2 * this.#buffer.length))
      this.#buffer.copy(larger, 0, 0, this.#at)
      this.#buffer = larger
    }
    return this.#buffer
  }

  /** `token` is that of the form with one byte. The forms with two and four follow it. */
  #sized(token: number, size: number): void {
    const buffer = this.#buffer
    let at = this.#at
    buffer[at++] = size < 0x100 ? token : size < 0x10000 ? token + 1 : token + 2
    if (size >= 0x10000) {
      buffer[at++] = size >>> 24
      buffer[at++] = size >>> 16
    }
    if (size >= 0x100) buffer[at++] = size >>> 8
    buffer[at++] = size
    this.#at = at
  }

  /** For a short string a loop is quicker than a call into Node. False, with nothing written, unless it is ASCII. */
  #ascii(value: string): boolean {
    const buffer = this.#begin(1 + value.length)
    let at = this.#at
    let bits = 0
    buffer[at++] = 0xa0 + value.length
    for (let i = 0; i < value.length; i++) {
      const code = value.charCodeAt(i)
      bits |= code
      buffer[at++] = code
    }
    if (bits < 0x80) this.#at = at
    else this.#items--
    return bits < 0x80
  }
}

/** `bytes` begins with room for the header. */
function toArray(bytes: Buffer, end: number, items: number): Buffer {
  const start = items < 16 ? 4 : items < 0x10000 ? 2 : 0
  bytes[start] = items < 16 ? 0x90 + items : items < 0x10000 ? 0xdc : 0xdd
  if (items >= 16) bytes.writeUIntBE(items, start + 1, 4 - start)
  return bytes.subarray(start, end)
}

/** Puts large values into their places in `bytes`, which ended at `end` in the sink's buffer. */
function interleave(bytes: Buffer, end: number, large: LargeValue[]): Buffer[] {
  if (large.length === 0) return [bytes]
  const chunks: Buffer[] = []
  let from = 0
  for (const { at, value } of large) {
    const to = bytes.length - (end - at)
    chunks.push(bytes.subarray(from, to), value)
    from = to
  }
  chunks.push(bytes.subarray(from))
  return chunks
}

export function lengthOf(chunks: readonly Buffer[]): number {
  let length = 0
  for (const chunk of chunks) length += chunk.length
  return length
}

/** Copies `chunks` into `target`, from `at` on. */
export function copyInto<Target extends Uint8Array>(target: Target, at: number, chunks: readonly Buffer[]): Target {
  let end = at
  for (const chunk of chunks) {
    target.set(chunk, end)
    end += chunk.length
  }
  return target
}

/** One new buffer, in which the caller is to fill the first `headerBytes`. */
export function joinAfter(headerBytes: number, chunks: readonly Buffer[]): Buffer {
  return copyInto(Buffer.allocUnsafe(headerBytes + lengthOf(chunks)), headerBytes, chunks)
}
