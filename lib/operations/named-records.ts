import type { Key } from '../base/data.ts'
import { decode, encode, type Schema } from '../base/schema.ts'
import type { ReadablePart, WritablePart } from './kind.ts'

const NOTHING = Buffer.alloc(0)

/** Only operations write these records, so each decodes. But any may be absent, as after a salvage. */
export function read<T>(part: ReadablePart, key: Key, schema: Schema<T>): T | undefined {
  const record = part.get(key)
  return record && decode(schema, record.value)
}

export function store<T>(part: WritablePart, key: Key, schema: Schema<T>, value: T, expiresAt = 0): void {
  part.write({ key, value: encode(schema, value), ttl: 0, expiresAt })
}

/** An empty record. With `expiresAt` it is a timer: its expiry is applied like an operation. */
export function mark(part: WritablePart, key: Key, expiresAt = 0): void {
  part.write({ key, value: NOTHING, ttl: 0, expiresAt })
}

export function erase(part: WritablePart, key: Key): void {
  part.write({ key, value: null, ttl: 0, expiresAt: 0 })
}

export function isCount(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0
}
