import { randomBytes } from 'node:crypto'
import { types } from 'node:util'

const MARKER_BYTES = 12
const MARKER_LENGTH = 2 * MARKER_BYTES
/** Stamped on an event as its last argument. The client sends back any string that it found there. */
const OFFSET = /^ring:([1-9]\d{0,15})$/

/**
 * JSON with binary data, as Socket.IO's own parser has it. Bytes become a string that begins with a random marker,
 * which no string of the application's can be taken for. The marker then stands before the JSON too.
 */
export function encode(value: object): string {
  let marker = ''
  const textOf = (item: unknown) => {
    const bytes = bytesOf(item)
    if (!bytes) return item
    marker ||= randomBytes(MARKER_BYTES).toString('hex')
    return marker + bytes.toString('base64')
  }
  // Kept, so that a cycle stays one.
  const copies = new Map<object, object>()
  // Bytes are replaced in a copy of what holds them. JSON would else first have a Buffer turned into a list of numbers.
  const json = JSON.stringify(value, (_key, given) => {
    const item = textOf(given)
    if (typeof item !== 'object' || item === null || !Object.values(item).some(Buffer.isBuffer)) return item
    if (copies.has(item)) return copies.get(item)
    const fields = () => Object.entries(item).map(([name, field]) => [name, textOf(field)])
    return copies.set(item, Array.isArray(item) ? item.map(textOf) : Object.fromEntries(fields())).get(item)
  })
  return marker + json
}

export function decode<Value>(text: string): Value {
  if (text.startsWith('{')) return JSON.parse(text)
  const marker = text.slice(0, MARKER_LENGTH)
  return JSON.parse(text.slice(MARKER_LENGTH), (_key, item) =>
    typeof item === 'string' && item.startsWith(marker) ? Buffer.from(item.slice(MARKER_LENGTH), 'base64') : item,
  )
}

export function stampOf(offset: number): string {
  return `ring:${offset}`
}

export function offsetIn(stamp: unknown): number | undefined {
  const digits = typeof stamp === 'string' ? OFFSET.exec(stamp)?.[1] : undefined
  return digits === undefined ? undefined : Number(digits)
}

function bytesOf(value: unknown): Buffer | undefined {
  if (typeof value !== 'object') return undefined
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  return types.isAnyArrayBuffer(value) ? Buffer.from(value) : undefined
}
