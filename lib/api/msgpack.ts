import { types } from 'node:util'
import { Packr } from 'msgpackr'
import { isError } from '../base/errors.ts'
import { configError } from './errors.ts'

const MAX_DEPTH = 200
const FRESH_BYTES = 8192
const KEPT_BYTES = 4 * 1024 * 1024
const UNSTORABLE = [
  ArrayBuffer.isView,
  isError,
  types.isAnyArrayBuffer,
  types.isBoxedPrimitive,
  types.isMap,
  types.isPromise,
  types.isRegExp,
  types.isSet,
]

/** Plain MessagePack, which other languages can read: none of msgpackr's records or references. */
const packr = new Packr({ useRecords: false, structuredClone: false, variableMapSize: true, copyBuffers: true })

/** The MessagePack encoding, also known by the name `'msgpack'`. */
export const msgpack = Object.freeze({
  name: 'msgpack',
  format: 'buffer',
  encode(value: unknown): Buffer {
    const packed = packr.pack(packable(value, 0))
    // msgpackr's buffer grows to several times the largest value and never shrinks, so a large one is let go.
    if (packed.buffer.byteLength > KEPT_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BYTES))
    return packed
  },
  // Generic, so that this one object fits a store of any value type.
  decode<Value>(bytes: Uint8Array): Value {
    return packr.unpack(bytes)
  },
} as const)

/**
 * A store must give back what it was given, so this refuses what msgpackr would alter without a word. It returns
 * `value` itself, or a copy if that holds dates or bytes of another realm, which msgpackr does not recognize.
 */
function packable(value: unknown, depth: number): unknown {
  if (typeof value === 'string' && !value.isWellFormed()) refuse('a string with half of a surrogate pair')
  if (typeof value === 'function' || typeof value === 'symbol') refuse(`a ${typeof value}`)
  if (typeof value === 'bigint' && (value < -(2n ** 63n) || value >= 2n ** 64n)) refuse('a bigint beyond 64 bits')
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array || value instanceof Date) return value
  if (depth === MAX_DEPTH) refuse(`a cycle, or more than ${MAX_DEPTH} levels of nesting`)

  if (Array.isArray(value)) return packableItems(value, depth)
  if (value.constructor === Object) return packableFields(value, depth)
  if (types.isUint8Array(value)) return new Uint8Array(value.buffer, value.byteOffset, value.length)
  if (types.isDate(value)) return new Date(value.getTime())
  if (UNSTORABLE.some((is) => is(value))) refuse(`an instance of ${value.constructor.name}`)
  if (!('toJSON' in value) || typeof value.toJSON !== 'function') return packableFields(value, depth)
  const json = value.toJSON()
  const packed = packable(json, depth + 1)
  return Object.is(packed, json) ? value : packed
}

function packableItems(items: unknown[], depth: number): unknown[] {
  let copy: unknown[] | undefined
  for (let at = 0; at < items.length; at++) {
    const item = packable(items[at], depth + 1)
    if (Object.is(item, items[at])) continue
    copy ??= [...items]
    copy[at] = item
  }
  return copy ?? items
}

function packableFields(value: object, depth: number): object {
  let copy: Record<string, unknown> | undefined
  for (const [name, given] of Object.entries(value)) {
    if (name === '__proto__') refuse('a property named __proto__')
    packable(name, depth)
    const field = packable(given, depth + 1)
    if (Object.is(field, given)) continue
    copy ??= { ...value }
    copy[name] = field
  }
  return copy ?? value
}

function refuse(what: string): never {
  throw configError(`The msgpack encoding cannot store ${what}. Convert it, or choose another encoding.`)
}
