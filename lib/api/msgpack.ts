import { Packr } from 'msgpackr'
import { configError } from './errors.ts'

const MAX_DEPTH = 200
const FRESH_BYTES = 8192
const KEPT_BYTES = 4 * 1024 * 1024
const FOREIGN_CLASSES = [Map, Set, RegExp, Error, ArrayBuffer, Promise, Number, String, Boolean]

/** Plain MessagePack, which other languages can read: none of msgpackr's records or references. */
const packr = new Packr({ useRecords: false, structuredClone: false, variableMapSize: true, copyBuffers: true })

/** The MessagePack encoding, also known by the name `'msgpack'`. */
export const msgpack = Object.freeze({
  name: 'msgpack',
  format: 'buffer',
  encode(value: unknown): Buffer {
    checkFaithful(value, 0)
    const packed = packr.pack(value)
    // msgpackr's buffer grows to several times the largest value and never shrinks, so a large one is let go.
    if (packed.buffer.byteLength > KEPT_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(FRESH_BYTES))
    return packed
  },
  // Generic, so that this one object fits a store of any value type.
  decode<Value>(bytes: Uint8Array): Value {
    return packr.unpack(bytes)
  },
} as const)

/** msgpackr alters these without a word, and a store must give back what it was given. */
function checkFaithful(value: unknown, depth: number): void {
  if (typeof value === 'string' && !value.isWellFormed()) refuse('a string with half of a surrogate pair')
  if (typeof value === 'function' || typeof value === 'symbol') refuse(`a ${typeof value}`)
  if (typeof value === 'bigint' && (value < -(2n ** 63n) || value >= 2n ** 64n)) refuse('a bigint beyond 64 bits')
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array || value instanceof Date) return
  if (depth === MAX_DEPTH) refuse(`a cycle, or more than ${MAX_DEPTH} levels of nesting`)

  if (Array.isArray(value)) {
    for (const item of value) checkFaithful(item, depth + 1)
  } else if (value.constructor === Object) {
    checkFields(value, depth)
  } else if (ArrayBuffer.isView(value) || FOREIGN_CLASSES.some((type) => value instanceof type)) {
    refuse(`an instance of ${value.constructor.name}`)
  } else if ('toJSON' in value && typeof value.toJSON === 'function') {
    checkFaithful(value.toJSON(), depth + 1)
  } else {
    checkFields(value, depth)
  }
}

function checkFields(value: object, depth: number): void {
  for (const [name, field] of Object.entries(value)) {
    if (name === '__proto__') refuse('a property named __proto__')
    checkFaithful(name, depth)
    checkFaithful(field, depth + 1)
  }
}

function refuse(what: string): never {
  throw configError(`The msgpack encoding cannot store ${what}. Convert it, or choose another encoding.`)
}
