import { crc32 } from 'node:zlib'
import { hashKey, type Key, prefixRange, type Range, type StoredRecord } from '../base/data.ts'
import { damage } from './damage.ts'

/** A row is a checksum over its key and the rest, the number of its part, and a payload. */
const HEADER_BYTES = 6
/** A record's payload is its version, its expiry and its value. */
const VALUE_OFFSET = HEADER_BYTES + 16

/** As a row's part: the row is this node's own, and no copy takes it along. */
export const OWN = 0xffff

/** Records go by their keys, which start with a small letter. Every other row starts with a capital. */
export const RECORDS: Range = { gte: 'a', lt: '{' }
export const CHECKPOINTS = prefixRange('C')
export const STATES = prefixRange('S')
export const EVERYTHING: Range = { gte: 'A', lt: '{' }

const partTag = (part: number) => part.toString(16).padStart(3, '0')
const sortable = (value: number) => value.toString(16).padStart(14, '0')

export const checkpointKey = (checkpoint: number) => `C${sortable(checkpoint)}`
export const stateKey = (part: number) => `S${partTag(part)}`
/** Effects up to `version`. */
export const historyKey = (part: number, version: number) => `H${partTag(part)}${sortable(version)}`
export const historyRange = (part: number) => prefixRange(`H${partTag(part)}`)
export const expiryKey = (part: number, expiresAt: number, key: Key) => `X${partTag(part)}${sortable(expiresAt)}${key}`
export const expiryRange = (part: number) => prefixRange(`X${partTag(part)}`)
/** A row of a copy that has not yet been installed. */
export const stagedKey = (part: number, key: string) => `T${partTag(part)}${key}`
export const stagedRange = (part: number) => prefixRange(stagedKey(part, ''))
export const STAGED = prefixRange('T')

export const partOfKey = (key: string) => Number.parseInt(key.slice(1, 4), 16)
export const numberOfKey = (key: string) => Number.parseInt(key.slice(4, 18), 16)
export const unstagedKey = (key: string) => key.slice(4)
export const expiringKey = (key: string): Key => key.slice(18)

export const partOfRow = (row: Buffer) => row.readUInt16LE(4)
export const checksumOfRow = (row: Buffer) => row.readInt32LE(0)
export const payloadOf = (row: Buffer) => row.subarray(HEADER_BYTES)

export function makeRow(key: string, part: number, payload: Buffer): Buffer {
  const row = Buffer.allocUnsafe(HEADER_BYTES + payload.length)
  row.set(payload, HEADER_BYTES)
  return sign(key, part, row)
}

export function makeRecordRow(key: Key, part: number, value: Buffer, version: number, expiresAt: number): Buffer {
  const row = Buffer.allocUnsafe(VALUE_OFFSET + value.length)
  row.writeDoubleLE(version, HEADER_BYTES)
  row.writeDoubleLE(expiresAt, HEADER_BYTES + 8)
  row.set(value, VALUE_OFFSET)
  return sign(key, part, row)
}

export function recordOf(row: Buffer): StoredRecord {
  const version = row.readDoubleLE(HEADER_BYTES)
  return { value: row.subarray(VALUE_OFFSET), version, expiresAt: row.readDoubleLE(HEADER_BYTES + 8) }
}

export function checkRow(key: string, row: Buffer): Buffer {
  if (row.length >= HEADER_BYTES && checksum(key, row) === row.readUInt32LE(0)) return row
  throw damage('a row in the record store fails its checksum')
}

function sign(key: string, part: number, row: Buffer): Buffer {
  row.writeUInt16LE(part, 4)
  row.writeUInt32LE(checksum(key, row), 0)
  return row
}

function checksum(key: string, row: Buffer): number {
  return crc32(row.subarray(4), hashKey(key))
}
