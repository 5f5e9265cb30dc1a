import { KEEP_EXPIRY, type Key, type StoredRecord, type Write } from '../base/data.ts'
import type { RangeTracking, WritablePart } from '../operations/kind.ts'
import { expiryOfWrite, type Records } from './records.ts'

/** A part as one change's operations see it: its records, under the writes that the change has made so far. */
export class Draft implements WritablePart {
  readonly #records: Records
  readonly #writes = new Map<Key, Write>()
  /** Of the records that it does not write. */
  readonly expiries = new Map<Key, number>()
  readonly trackedRanges: RangeTracking
  readonly version: number
  readonly time: number

  constructor(records: Records, trackedRanges: RangeTracking, version: number, time: number) {
    this.#records = records
    this.trackedRanges = trackedRanges
    this.version = version
    this.time = time
  }

  get baseVersion(): number {
    return this.#records.baseVersion
  }

  get writes(): Write[] {
    return [...this.#writes.values()]
  }

  get(key: Key): StoredRecord | undefined {
    const write = this.#writes.get(key)
    if (!write) {
      const record = this.#records.get(key)
      const expiresAt = this.expiries.get(key)
      return record && expiresAt !== undefined ? { ...record, expiresAt } : record
    }
    return write.value ? { value: write.value, version: this.version, expiresAt: write.expiresAt } : undefined
  }

  write(write: Write): void {
    const before = write.ttl === KEEP_EXPIRY ? (this.get(write.key)?.expiresAt ?? 0) : 0
    const { key, value } = write
    this.#writes.set(key, { key, value, ttl: 0, expiresAt: expiryOfWrite(write, before, this.time) })
    this.expiries.delete(key)
  }

  setExpiry(key: Key, expiry: Pick<Write, 'ttl' | 'expiresAt'>): void {
    const expiresAt = expiryOfWrite({ key, value: null, ...expiry }, 0, this.time)
    const write = this.#writes.get(key)
    if (write) write.expiresAt = expiresAt
    else this.expiries.set(key, expiresAt)
  }
}
