import { crc32 } from 'node:zlib'
import { hashKey, type Key, prefixRange, type Range, type StoredRecord } from '../../base/data.ts'
import { encode, type Schema } from '../../base/schema.ts'
import { damage } from '../damage.ts'

/**
 * A row is a checksum over its key and the rest, the number of its part, and a payload. Numbers take seven bits to a
 * byte, lowest first, so that a row whose value is text is text as a whole: LevelDB hands text over twice as fast.
 */
export const CHECKSUM_BYTES = 5
const PART_BYTES = 2
const HEADER_BYTES = CHECKSUM_BYTES + PART_BYTES
/** A record's payload is its version, its expiry and its value. */
const NUMBER_BYTES = 8
export const VALUE_OFFSET = HEADER_BYTES + 2 * NUMBER_BYTES

/** As a row's part: the row is this node's own, and no copy takes it along. */
export const OWN = 0x3fff

/** Records go by their keys, which start with a small letter. Every other row starts with a capital. */
export const RECORDS: Range = { gte: 'a', lt: '{' }
export const CHECKPOINTS = prefixRange('C')
export const STATES = prefixRange('S')
export const EVERYTHING: Range = { gte: 'A', lt: '{' }
/** Empty rows before and after all the others, for iterators to seek to. The first flush writes them. */
export const START_KEY = '\0'
export const END_KEY = '\xff'

const partTag = (part: number) => part.toString(16).padStart(3, '0')
const sortable = (value: number) => value.toString(16).padStart(14, '0')

export const checkpointKey = (checkpoint: number) => `C${sortable(checkpoint)}`
export const stateKey = (part: number) => `S${partTag(part)}`
/**
 * A part's effects up to `version`, as of one flush. In the order of time they pile up at one end, where LevelDB need
 * not compact them again and again. The short rows under `historyKey` find them by part and version.
 */
export const effectsKey = (time: number, part: number, version: number) =>
  `E${sortable(time)}${partTag(part)}${sortable(version)}`
export const EFFECTS = prefixRange('E')
export const historyKey = (part: number, version: number) => `H${partTag(part)}${sortable(version)}`
export const historyRange = (part: number) => prefixRange(`H${partTag(part)}`)
/** The entries of a witness's log that follow `index`. */
export const spilledKey = (part: number, index: number) => `W${partTag(part)}${sortable(index)}`
export const spilledRange = (part: number) => prefixRange(`W${partTag(part)}`)
/** Records that expire together come one after another, and printing the time costs more than all the rest. */
const lastExpiry = { part: -1, expiresAt: 0, prefix: '' }
export function expiryKey(part: number, expiresAt: number, key: Key): string {
  if (part !== lastExpiry.part || expiresAt !== lastExpiry.expiresAt)
    Object.assign(lastExpiry, { part, expiresAt, prefix: ['X', partTag(part), sortable(expiresAt)].join('') })
  return lastExpiry.prefix + key
}
export const expiryRange = (part: number) => prefixRange(`X${partTag(part)}`)
/**
 * A row of a copy that has not yet been installed. These lie before all others, since a reverse scan that runs off the
 * first record steps over every deleted row until it meets a live one.
 */
export const stagedKey = (part: number, key: string) => `B${partTag(part)}${key}`
export const stagedRange = (part: number) => prefixRange(stagedKey(part, ''))
export const STAGED = prefixRange('B')

/** Where the rows of all parts lie among each other. */
export const MIXED_RANGES = [RECORDS, EFFECTS]

/** Where the other rows of these parts lie. */
export function ownRangesOf(parts: number[]): Range[] {
  return [...parts.map(historyRange), ...parts.map(spilledRange), ...parts.map(expiryRange)]
}

export const isRecordKey = (key: string) => key >= RECORDS.gte
export const isReadOften = (key: string) => isRecordKey(key) || key[0] === 'S'
export const partOfKey = (key: string) => Number.parseInt(key.slice(1, 4), 16)
export const numberOfKey = (key: string) => Number.parseInt(key.slice(4, 18), 16)
export const unstagedKey = (key: string) => key.slice(4)
export const expiringKey = (key: string): Key => key.slice(18)

export const partOfRow = (row: Buffer, at = 0) => readPair(row, at + CHECKSUM_BYTES)
/** A sound row's header is ASCII, so it reads the same as text. */
export const partOfRawRow = (row: Buffer | string) =>
  typeof row === 'string' ? row.charCodeAt(CHECKSUM_BYTES) + 128 * row.charCodeAt(CHECKSUM_BYTES + 1) : partOfRow(row)
export const checksumOfRow = (row: Buffer, at = 0) => readNumber(row, at, CHECKSUM_BYTES)
export const headerOf = (row: Buffer) => row.subarray(0, HEADER_BYTES)
export const payloadOf = (row: Buffer) => row.subarray(HEADER_BYTES)

export function makeRow(key: string, part: number, payload: Buffer): Buffer {
  const row = Buffer.allocUnsafe(HEADER_BYTES + payload.length)
  row.set(payload, HEADER_BYTES)
  return sign(key, part, row)
}

export function encodeRow<T>(key: string, part: number, schema: Schema<T>, payload: T): Buffer {
  return sign(key, part, encode(schema, payload, HEADER_BYTES))
}

export function makeRecordRow(key: Key, part: number, value: Buffer, version: number, expiresAt: number): Buffer {
  const row = Buffer.allocUnsafe(VALUE_OFFSET + value.length)
  writeNumber(row, HEADER_BYTES, NUMBER_BYTES, version)
  writeNumber(row, HEADER_BYTES + NUMBER_BYTES, NUMBER_BYTES, expiresAt)
  row.set(value, VALUE_OFFSET)
  return sign(key, part, row)
}

export const versionOfRow = (row: Buffer) => readNumber(row, HEADER_BYTES, NUMBER_BYTES)
export const expiryOfRow = (row: Buffer, at = 0) => readNumber(row, at + HEADER_BYTES + NUMBER_BYTES, NUMBER_BYTES)
export const valueOfRow = (row: Buffer) => row.subarray(VALUE_OFFSET)

export function recordOf(row: Buffer): StoredRecord {
  return { value: valueOfRow(row), version: versionOfRow(row), expiresAt: expiryOfRow(row) }
}

export const isIntact = (key: string, row: Buffer) =>
  row.length >= HEADER_BYTES && checksum(key, row) === checksumOfRow(row)

export function checkRow(key: string, row: Buffer): Buffer {
  if (isIntact(key, row)) return row
  throw failedChecksum()
}

export const failedChecksum = () => damage('a row in the record store fails its checksum')

function sign(key: string, part: number, row: Buffer): Buffer {
  writeNumber(row, CHECKSUM_BYTES, PART_BYTES, part)
  writeNumber(row, 0, CHECKSUM_BYTES, checksum(key, row))
  return row
}

function checksum(key: string, row: Buffer): number {
  return crc32(row.subarray(CHECKSUM_BYTES), hashKey(key))
}

function writeNumber(row: Buffer, at: number, bytes: number, value: number): void {
  for (let i = 0, rest = value; i < bytes; i++, rest = Math.floor(rest / 128)) row[at + i] = rest & 127
}

function readNumber(row: Buffer, at: number, bytes: typeof CHECKSUM_BYTES | typeof NUMBER_BYTES): number {
  const high = bytes === NUMBER_BYTES ? readFour(row, at + 4) : (row[at + 4] ?? 0)
  return readFour(row, at) + 2 ** 28 * high
}

// Without a loop, and in small integers for as long as they fit: a scan reads several numbers of every row.
const readPair = (row: Buffer, at: number) => (row[at] ?? 0) + 128 * (row[at + 1] ?? 0)
const readFour = (row: Buffer, at: number) => readPair(row, at) + 2 ** 14 * readPair(row, at + 2)
