import { isNamedKey, nameOf } from './named-keys.ts'

/**
 * A key is a string of one character per byte (latin1), so `<` orders keys as Level does and a `Map` can hold them.
 * Its first character names its space.
 */
export type Key = string

/** Users' records. */
export const DATA_SPACE = 'd'
/** The records behind `lock()`. */
export const LOCK_SPACE = 'l'
/** Records that belong to another and lie in its part: a lock's waiters, and an ephemeral key's owner. */
export const COMPANION_SPACE = 'k'
const OWNERS = `${COMPANION_SPACE}e:`
/** The record that stands while an import is unfinished. */
export const IMPORT_KEY = 'i'
/** The record that the last write of `restoreFrom`'s import leaves for good. */
export const RESTORED_KEY = 'ir'
/** The cluster map: the one record of the extra part. */
export const MAP_KEY = 'm'

export const MAX_PARTS = 1024
export const MAX_KEY_BYTES = 8 * 1024
export const MAX_VALUE_BYTES = 16 * 1024 * 1024
export const MAX_BATCH_BYTES = 64 * 1024 * 1024
/** What each operation adds to a batch's size besides its key and value. */
export const OPERATION_BYTES = 32
/** A value or a message above this size is _large_: it crosses a link once, and small messages overtake it. */
export const LARGE_BYTES = 64 * 1024
/** The most that an import may raise versions to. It leaves a part 2^51 entries before they cease to be safe integers. */
export const MAX_BASE_VERSION = 2 ** 52 + 2 ** 51

/** Half open. The key just after `k` is `k + '\0'`. */
export interface Range {
  gte: Key
  lt: Key
}

export function inRange(range: Range, key: Key): boolean {
  return key >= range.gte && key < range.lt
}

/** What a scan has yet to read once it has come to `key`. */
export function rangeAfter({ gte, lt }: Range, key: Key, reverse: boolean): Range {
  return reverse ? { gte, lt: key } : { gte: `${key}\0`, lt }
}

export function pointRange(key: Key): Range {
  return { gte: key, lt: `${key}\0` }
}

export function isPointRange({ gte, lt }: Range): boolean {
  return lt === `${gte}\0`
}

export function prefixRange(prefix: Key): Range {
  return { gte: prefix, lt: prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1) }
}

export interface StoredRecord {
  value: Buffer
  version: number
  /** Wall-clock milliseconds, or 0 for never. */
  expiresAt: number
}

export interface KeyedRecord extends StoredRecord {
  key: Key
}

/** As a `ttl`: leave the record's expiry as it is. */
export const KEEP_EXPIRY = -1

export interface Write {
  key: Key
  /** `null` deletes. */
  value: Buffer | null
  /** Milliseconds from the write, 0 for no expiry, or `KEEP_EXPIRY`. */
  ttl: number
  /** A fixed moment that overrides `ttl`, or 0. */
  expiresAt: number
}

/** Holds if the record's value equals `value` or, where that is `null`, if it is at `version` (0: absent). */
export interface Check {
  key: Key
  version: number
  value: Buffer | null
}

/** A step that the state machine works out from what it finds, in the part of `key`. `operations/` has the kinds. */
export interface StateOperation {
  type: string
  key: Key
}

/** Applied whole if every check holds beforehand, else not at all. Of two writes to one key the later wins. */
export interface Change {
  checks: Check[]
  writes: Write[]
  /** Applied in order, after the writes. A change that has this field waits for version 2. */
  operations?: StateOperation[] | undefined
}

/** One key's change as a watcher sees it. `ordinal` counts from 0 among the effects that share a version. */
export interface Effect {
  key: Key
  value: Buffer | null
  version: number
  ordinal: number
}

/** A place in one part's history: past every version up to `version`, and past `seen` effects of the next one. */
export interface Position {
  version: number
  seen: number
}

/** About the most that one message holds of a handle's watched ranges. */
export const MAX_RANGES_BYTES = 512 * 1024

export function rangeBytes({ gte, lt }: Range): number {
  return OPERATION_BYTES + gte.length + lt.length
}

export function effectBytes({ key, value }: Effect): number {
  return OPERATION_BYTES + key.length + (value?.length ?? 0)
}

export function changeBytes({ checks, writes, operations }: Change): number {
  let bytes = operations ? contentBytes(operations) : 0
  for (const { key, value } of writes) bytes += OPERATION_BYTES + key.length + (value?.length ?? 0)
  for (const { key, value } of checks) bytes += OPERATION_BYTES + key.length + (value?.length ?? 0)
  return bytes
}

function contentBytes(content: unknown): number {
  if (typeof content === 'string' || Buffer.isBuffer(content)) return content.length
  if (typeof content !== 'object' || content === null) return 0
  return Object.values(content).reduce((sum: number, item) => sum + contentBytes(item), OPERATION_BYTES)
}

/** FNV-1a with a final mix. Part of the disk format: it places keys and seeds their checksums. */
export function hashKey(key: Key): number {
  let hash = 0x811c9dc5
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b)
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35)
  return (hash ^ (hash >>> 16)) >>> 0
}

/** Data lives in parts 0 to `parts` − 1, and the cluster map in part `parts`. */
export function partOf(key: Key, parts: number): number {
  if (key[0] === COMPANION_SPACE) return hashKey(key.slice(key.indexOf(':') + 1)) % parts
  return key === MAP_KEY ? parts : hashKey(isNamedKey(key) ? nameOf(key) : key) % parts
}

/** The companion that makes a key ephemeral. */
export function ownerKey(key: Key): Key {
  return OWNERS + key
}

export function isOwnerKey(key: Key): boolean {
  return key[0] === COMPANION_SPACE && key.startsWith(OWNERS)
}

export function companionKey(key: Key, label: string | number): Key {
  return `${COMPANION_SPACE}${label}:${key}`
}
