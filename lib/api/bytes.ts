import { types } from 'node:util'
import { DATA_SPACE, type Key, MAX_KEY_BYTES, MAX_VALUE_BYTES, prefixRange, type Range } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { configError, kindOf } from './errors.ts'
import type { Encoded, Options } from './level.ts'

const NOT_ASCII = /[\u0080-\uffff]/

export const ALL_DATA = prefixRange(DATA_SPACE)

/** One character per byte. */
export function latin1Of(data: unknown): string {
  if (typeof data === 'string') return NOT_ASCII.test(data) ? Buffer.from(data).toString('latin1') : data
  if (types.isUint8Array(data)) return Buffer.from(data.buffer, data.byteOffset, data.length).toString('latin1')
  throw notBytes(data)
}

/** `prefix` begins with a space's character, which does not count toward the limit. */
export function toKey(data: unknown, prefix: Key = DATA_SPACE): Key {
  const key = prefix + latin1Of(data)
  if (key.length - 1 > MAX_KEY_BYTES) throw tooLarge('key', key.length - 1, MAX_KEY_BYTES, 'Hash it or shorten it.')
  return key
}

export function fromKey(key: Key, format: unknown, prefixLength = 1): Encoded {
  const bytes = key.slice(prefixLength)
  if (format !== 'utf8') return Buffer.from(bytes, 'latin1')
  return NOT_ASCII.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes
}

/** A copy, because the caller may reuse its buffer. */
export function toValue(data: unknown): Buffer {
  if (typeof data !== 'string' && !types.isUint8Array(data)) throw notBytes(data)
  const value = Buffer.from(data)
  if (value.length > MAX_VALUE_BYTES) throw tooLarge('value', value.length, MAX_VALUE_BYTES, 'Split it over keys.')
  return value
}

/** A copy, because the stored buffer is shared. */
export function fromValue(value: Buffer, format: unknown): Encoded {
  return format === 'utf8' ? value.toString() : Buffer.from(value)
}

/** A bound may have any length. Shortened to one byte more than the longest key, it still compares the same. */
export function toBound(data: unknown, prefix: Key = DATA_SPACE): Key {
  return (prefix + latin1Of(data)).slice(0, MAX_KEY_BYTES + 2)
}

/** From encoded bounds. As in Level, `gte` and `lte` win over `gt` and `lt`. A `prefix` narrows what they leave. */
export function toRange({ gt, gte, lt, lte, prefix }: Options, scope: Key = DATA_SPACE): Range {
  const range = prefixRange(scope)
  if (gte !== undefined) range.gte = toBound(gte, scope)
  else if (gt !== undefined) range.gte = `${toBound(gt, scope)}\0`
  if (lte !== undefined) range.lt = `${toBound(lte, scope)}\0`
  else if (lt !== undefined) range.lt = toBound(lt, scope)
  if (prefix !== undefined) {
    const first = toBound(prefix, scope)
    // No byte follows 0xff, so the byte before is the one to raise.
    let length = first.length
    while (first[length - 1] === '\xff') length--
    const end = prefixRange(first.slice(0, length)).lt
    if (first > range.gte) range.gte = first
    if (end < range.lt) range.lt = end
  }
  if (range.lt < range.gte) range.lt = range.gte
  return range
}

export function tooLarge(what: string, bytes: number, limit: number, advice: string): RingError {
  return new RingError('RING_TOO_LARGE', `The ${what} has ${bytes} bytes, and the limit is ${limit}. ${advice}`)
}

/** For what has been refused before all of it was measured. */
export function overLimit(what: string, limit: number, advice: string): RingError {
  return new RingError('RING_TOO_LARGE', `The ${what} is over the limit of ${limit} bytes. ${advice}`)
}

function notBytes(data: unknown): RingError {
  return configError(`An encoding must yield a string or bytes, but this one gave ${kindOf(data)}.`)
}

/** Either alphabet, padded or not. Nothing for text that Node would decode by dropping some of it. */
export function fromBase64(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64')
  const canonical = text.replaceAll('+', '-').replaceAll('/', '_').replace(/==?$/, '')
  return bytes.toString('base64url') === canonical ? bytes : undefined
}
