import type { Packr } from 'msgpackr'

const FRESH_BYTES = 8192
const KEPT_BYTES = 4 * 1024 * 1024
/** A Buffer takes up this many times the memory of any other item. */
const BUFFER_WEIGHT = 4

/** msgpackr's buffer grows to several times the largest value and never shrinks, so a large one is let go. */
export function pack(packr: Packr, value: unknown): Buffer {
  const packed = packr.pack(value)
  if (packed.buffer.byteLength > KEPT_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BYTES))
  return packed
}

/**
 * Whether this is one array of nil, flags, numbers, strings and bytes, and not too many of them. Given anything else,
 * msgpackr would recurse, compile records into code, and call the extensions that the application has registered.
 */
export function isFlatArray(packed: Buffer, maxItems: number): boolean {
  const end = packed.length
  const head = packed[0] ?? 0
  let at = head === 0xdd ? 5 : head === 0xdc ? 3 : 1
  if (at > end || (at === 1 && head >> 4 !== 0x9)) return false
  let left = at === 1 ? head & 0x0f : packed.readUIntBE(1, at - 1)

  for (let weight = left; left > 0 && at < end && weight <= maxItems; left--) {
    const token = packed[at++] ?? 0
    if (token < 0x80 || token >= 0xe0 || token === 0xc0 || token === 0xc2 || token === 0xc3) continue
    if (token >= 0xa0 && token < 0xc0) at += token & 0x1f
    // float 32 and 64, then the unsigned and the signed integers of 1, 2, 4 and 8 bytes.
    else if (token >= 0xca && token <= 0xd3) at += 1 << (token & 3)
    else {
      const binary = token >= 0xc4 && token <= 0xc6
      if (!binary && (token < 0xd9 || token > 0xdb)) return false
      const width = 1 << (token - (binary ? 0xc4 : 0xd9))
      if (at + width > end) return false
      at += width + packed.readUIntBE(at, width)
      if (binary) weight += BUFFER_WEIGHT - 1
    }
  }
  return left === 0 && at === end
}
