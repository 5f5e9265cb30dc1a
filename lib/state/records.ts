import {
  COMPANION_SPACE,
  DATA_SPACE,
  KEEP_EXPIRY,
  type Key,
  ownerKey,
  type StoredRecord,
  type Write,
} from '../base/data.ts'
import { isUnwatched } from '../base/named-keys.ts'
import type { PartSummary } from '../protocol/part-state.ts'
import {
  expiringKey,
  expiryKey,
  expiryRange,
  makeRecordRow,
  makeRow,
  numberOfKey,
  recordOf,
} from '../storage/rows/format.ts'
import type { Rows } from '../storage/rows/rows.ts'
import type { RowSnapshot } from '../storage/rows/snapshot.ts'
import type { History } from './history.ts'

export type ExpiryReader = (snapshot: RowSnapshot, limit: number) => Promise<{ key: Key; expiresAt: number }[]>

const NOTHING = Buffer.alloc(0)

/** `before` is the record's present expiry. */
export function expiryOfWrite({ ttl, expiresAt: fixed }: Write, before: number, time: number): number {
  const wanted = fixed > 0 ? fixed : ttl > 0 ? time + ttl : ttl === KEEP_EXPIRY ? before : 0
  return Math.min(Math.ceil(wanted), Number.MAX_SAFE_INTEGER)
}

const hasHistory = (key: Key, deleted: boolean) => key[0] !== COMPANION_SPACE && !isUnwatched(key, deleted)

/** One part's records, with their index by expiry. */
export class Records {
  readonly #part: number
  readonly #summary: PartSummary
  readonly #rows: Rows
  readonly #history: History
  /** No record expires before this. */
  #earliest = 0
  /** Of those that expire just then, none has a lower key. A read from here need not walk over the deleted ones. */
  #earliestKey = ''
  /** The earliest expiry given since the index was last read. */
  #earliestAdded = Infinity

  constructor(part: number, summary: PartSummary, rows: Rows, history: History) {
    this.#part = part
    this.#summary = summary
    this.#rows = rows
    this.#history = history
  }

  get baseVersion(): number {
    return this.#summary.base
  }

  get nextExpiry(): number {
    return this.#summary.expiring === 0 ? Infinity : this.#earliest
  }

  get(key: Key): StoredRecord | undefined {
    const row = this.#rows.get(key)
    return row && recordOf(row)
  }

  write(write: Write, version: number, time: number): void {
    const { key, value } = write
    if (value === null) {
      this.delete(key, version)
      return
    }
    const before = this.#summary.expiring === 0 ? 0 : (this.#rows.expiryOf(key) ?? 0)
    const expiresAt = expiryOfWrite(write, before, time)
    this.#reindex(key, before, expiresAt)
    const row = makeRecordRow(key, this.#part, value, version, expiresAt)
    this.#rows.set(key, row)
    if (hasHistory(key, false)) this.#history.add(key, row)
  }

  setExpiry(key: Key, expiresAt: number): void {
    const record = this.get(key)
    if (!record) return
    this.#reindex(key, record.expiresAt, expiresAt)
    this.#rows.set(key, makeRecordRow(key, this.#part, record.value, record.version, expiresAt))
  }

  delete(key: Key, version: number): void {
    const expiresAt = this.#rows.expiryOf(key)
    if (expiresAt !== null) this.#delete(key, expiresAt, version)
  }

  /** Deletes the record if it still has this expiry, and tells whether it did. */
  expire(key: Key, expiresAt: number, version: number): boolean {
    if (this.#rows.expiryOf(key) !== expiresAt) return false
    this.#delete(key, expiresAt, version)
    return true
  }

  /** Of an ephemeral key. An owner always has an expiry. */
  ownerOf(key: Key): StoredRecord | undefined {
    const mayHaveOne = this.#summary.expiring > 0 && this.#rows.mayHoldOwners && key[0] === DATA_SPACE
    return mayHaveOne ? this.get(ownerKey(key)) : undefined
  }

  #delete(key: Key, expiresAt: number, version: number): void {
    this.#reindex(key, expiresAt, 0)
    this.#rows.deleteRecord(key, this.#part)
    this.#summary.lastDelete = version
    if (hasHistory(key, true)) this.#history.add(key, version)
  }

  /** Call at the moment of a snapshot; the function that it returns then reads the earliest expiries from it. */
  beginExpiryRead(): ExpiryReader {
    this.#earliestAdded = Infinity
    return async (snapshot, limit) => {
      const range = { ...expiryRange(this.#part), gte: expiryKey(this.#part, this.#earliest, this.#earliestKey) }
      const rows = await snapshot.scan(range, false, limit, Infinity)
      const first = rows.map(([key]) => ({ key: expiringKey(key), expiresAt: numberOfKey(key) }))
      this.#earliest = Math.min(first[0]?.expiresAt ?? Number.MAX_SAFE_INTEGER, this.#earliestAdded)
      this.#earliestKey = first[0] && first[0].expiresAt < this.#earliestAdded ? first[0].key : ''
      return first
    }
  }

  #reindex(key: Key, before: number, after: number): void {
    if (before === after) return
    if (before > 0) {
      // An index row follows from its key, so the one that goes need not be read.
      const indexKey = expiryKey(this.#part, before, key)
      this.#rows.replace(indexKey, makeRow(indexKey, this.#part, NOTHING), null)
      this.#summary.expiring--
    }
    if (after > 0) {
      const indexKey = expiryKey(this.#part, after, key)
      this.#rows.replace(indexKey, null, makeRow(indexKey, this.#part, NOTHING))
      this.#earliest = this.#summary.expiring === 0 ? after : Math.min(this.#earliest, after)
      if (this.#earliest === after) this.#earliestKey = ''
      this.#earliestAdded = Math.min(this.#earliestAdded, after)
      this.#summary.expiring++
    }
  }
}
