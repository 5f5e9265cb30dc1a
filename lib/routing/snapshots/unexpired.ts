import type { Key, KeyedRecord, Position, Range, StoredRecord } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import type { Call, ClusterSnapshot, Scan } from '../data-plane.ts'

/** The most records that a scan asks for while it passes over expired ones. */
const PASSING_LIMIT = 1000

/** A linearizable read of a key's version, which has the key's expiry logged if that is due. */
export type VersionReader = (key: Key, call: Call) => Promise<number>

/**
 * A snapshot without its expired records. A replica still holds those if it lags or is cut off, or if more fell due at
 * once than the master has removed yet.
 */
export class UnexpiredSnapshot implements ClusterSnapshot {
  readonly #snapshot: ClusterSnapshot
  readonly #readTime: () => number
  readonly #readVersion: VersionReader | undefined
  #time: number | undefined
  /** Due, and yet a reader can still get them. They are shown for as long as the snapshot lasts. */
  readonly #spared = new Set<Key>()

  /**
   * `readTime` gives the snapshot's moment, once it is fixed. With `readVersion`, a record is left out only once it is
   * gone for every reader, so that it cannot come back.
   */
  constructor(snapshot: ClusterSnapshot, readTime: () => number, readVersion?: VersionReader) {
    this.#snapshot = snapshot
    this.#readTime = readTime
    this.#readVersion = readVersion
  }

  positions(): Promise<Position[]> {
    return this.#snapshot.positions()
  }

  async getMany(keys: Key[], call: Call): Promise<(StoredRecord | undefined)[]> {
    const records = await this.#snapshot.getMany(keys, call)
    if (!records.some(this.#isDue)) return records
    return Promise.all(
      keys.map(async (key, at) => {
        const record = records[at]
        return record && (await this.#hasExpired(key, record, call)) ? undefined : record
      }),
    )
  }

  scan(range: Range, reverse: boolean, values: boolean): Scan {
    const scan = this.#snapshot.scan(range, reverse, values)
    /** Read, and not yet judged. They stay here if that fails, so that the next call misses none. */
    let page: KeyedRecord[] = []
    return {
      next: async (limit, call) => {
        for (let wanted = limit; ; wanted = Math.max(limit, Math.min(4 * wanted, PASSING_LIMIT))) {
          if (page.length === 0) page = await scan.next(wanted, call)
          if (page.length === 0) return []
          if (page.some(this.#isDue)) {
            const expired = await Promise.all(page.map((record) => this.#hasExpired(record.key, record, call)))
            page = page.filter((_, at) => !expired[at])
          }
          if (page.length > 0) return page.splice(0, limit)
        }
      },
    }
  }

  release(): void {
    this.#snapshot.release()
  }

  readonly #isDue = (record: StoredRecord | undefined): boolean => {
    if (!record?.expiresAt) return false
    this.#time ??= this.#readTime()
    return record.expiresAt <= this.#time
  }

  async #hasExpired(key: Key, record: StoredRecord, call: Call): Promise<boolean> {
    if (!this.#isDue(record) || this.#spared.has(key)) return false
    rare('a snapshot holds an overdue record')
    if (!this.#readVersion || (await this.#readVersion(key, call)) !== record.version) return true
    this.#spared.add(key)
    return false
  }
}
