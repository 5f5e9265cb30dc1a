import type { Effect, Key } from '../base/data.ts'
import type { Limits } from '../base/limits.ts'
import { bytes, decode, list, number, type Schema, struct } from '../base/schema.ts'
import type { PartSummary } from '../protocol/part-state.ts'
import { effect } from '../protocol/queries.ts'
import { damage } from '../storage/damage.ts'
import {
  effectsKey,
  encodeRow,
  headerOf,
  historyKey,
  historyRange,
  numberOfKey,
  payloadOf,
  valueOfRow,
  versionOfRow,
} from '../storage/rows/format.ts'
import type { Rows } from '../storage/rows/rows.ts'
import type { RowSnapshot } from '../storage/rows/snapshot.ts'

const chunk = list(effect)
/** When a chunk was written, and the size and the header of its row. */
const chunkLocation = struct({ time: number, size: number, header: bytes })

const CHUNKS_PER_READ = 256

/** Effects as keys and the rows that are waiting to be flushed anyway, so that keeping them makes no garbage. */
class Pending {
  readonly keys: Key[] = []
  /** For a delete, its version. */
  readonly rows: (Buffer | number)[] = []

  get lastVersion(): number | undefined {
    const row = this.rows.at(-1)
    return row === undefined ? undefined : versionOf(row)
  }

  after(version: number): Effect[] {
    const effects: Effect[] = []
    const first = this.rows.findLastIndex((row) => versionOf(row) <= version) + 1
    for (let at = first, last: Effect | undefined; at < this.keys.length; at++) {
      const row = this.rows[at] ?? 0
      const own = versionOf(row)
      const value = typeof row === 'number' ? null : valueOfRow(row)
      last = { key: this.keys[at] ?? '', value, version: own, ordinal: last?.version === own ? last.ordinal + 1 : 0 }
      effects.push(last)
    }
    return effects
  }
}

function versionOf(row: Buffer | number): number {
  return typeof row === 'number' ? row : versionOfRow(row)
}

/** One part's effects, kept for watchers: a chunk to each flush, and the newest also in memory. */
export class History {
  readonly #part: number
  readonly #summary: PartSummary
  readonly #rows: Rows
  #open = new Pending()
  #closed: Pending | undefined
  /** Memory holds every effect after this version. */
  #memoryFrom: number
  /** No chunk is older than this. */
  #oldestTime = 0

  constructor(part: number, summary: PartSummary, rows: Rows) {
    this.#part = part
    this.#summary = summary
    this.#rows = rows
    this.#memoryFrom = summary.base + summary.applied.index
  }

  /** `row` is the record's new row or, for a delete, the version. */
  add(key: Key, row: Buffer | number): void {
    this.#open.keys.push(key)
    this.#open.rows.push(row)
  }

  /** Writes the effects since the last flush as one chunk. */
  flush(wall: number): void {
    const { lastVersion } = this.#open
    if (lastVersion === undefined) return
    const time = Math.max(0, Math.floor(wall))
    const row = this.#write(effectsKey(time, this.#part, lastVersion), chunk, this.#open.after(0))
    this.#write(historyKey(this.#part, lastVersion), chunkLocation, { time, size: row.length, header: headerOf(row) })
    this.#summary.historyBytes += row.length
    this.#oldestTime = Math.min(this.#oldestTime, time)
    this.release()
    this.#closed = this.#open
    this.#open = new Pending()
  }

  /** Lets go of the effects in memory that a flush has written. */
  release(): void {
    this.#memoryFrom = this.#closed?.lastVersion ?? this.#memoryFrom
    this.#closed = undefined
  }

  /** The effects after `version`, if memory has them all. */
  recent(version: number): Effect[] | undefined {
    if (version < this.#memoryFrom) return undefined
    return [...(this.#closed?.after(version) ?? []), ...this.#open.after(version)]
  }

  /** The first effects after `version` that `snapshot` holds, in whole entries. */
  async stored(snapshot: RowSnapshot, version: number, maxBytes: number): Promise<Effect[]> {
    const range = { ...historyRange(this.#part), gte: historyKey(this.#part, version + 1) }
    const keys: string[] = []
    let room = maxBytes
    for (const [key, row] of await snapshot.scan(range, false, CHUNKS_PER_READ, Infinity)) {
      const { time, size } = decode(chunkLocation, payloadOf(row))
      keys.push(effectsKey(time, this.#part, numberOfKey(key)))
      room -= size
      if (room < 0) break
    }
    return (await snapshot.getMany(keys)).flatMap((row) => {
      if (!row) throw damage(`the history of part ${this.#part} has lost a row`)
      return decode(chunk, payloadOf(row)).filter((effect) => effect.version > version)
    })
  }

  trimDue(limits: Limits, parts: number, now: number): boolean {
    return this.#summary.historyBytes > 0 && this.#isSurplus(this.#oldestTime, limits, parts, now, 1.25)
  }

  /** Deletes the oldest chunks that are over the age or the size. `valid` tells if this copy is still the part's. */
  async trim(snapshot: RowSnapshot, limits: Limits, parts: number, now: number, valid: () => boolean): Promise<void> {
    for await (const rows of snapshot.pages(historyRange(this.#part), limits.pageBytes)) {
      if (!valid()) return
      for (const [key, row] of rows) {
        const { time, size, header } = decode(chunkLocation, payloadOf(row))
        this.#oldestTime = time
        if (!this.#isSurplus(time, limits, parts, now, 1) || this.#rows.backedUp) return
        this.#rows.delete(key, row)
        this.#rows.delete(effectsKey(time, this.#part, numberOfKey(key)), header)
        this.#summary.historyBytes -= size
        this.#summary.historyFrom = Math.max(this.#summary.historyFrom, numberOfKey(key))
      }
    }
  }

  /** Versions only grow, so the key is new. */
  #write<T>(key: string, schema: Schema<T>, payload: T): Buffer {
    const row = encodeRow(key, this.#part, schema, payload)
    this.#rows.replace(key, null, row)
    return row
  }

  #isSurplus(time: number, limits: Limits, parts: number, now: number, slack: number): boolean {
    const large = this.#summary.historyBytes > (slack * limits.historyBytes) / parts
    // A chunk that a wrong clock has dated far ahead would otherwise hold up all trimming until that day.
    return Math.abs(now - time) > slack * (large ? limits.historyGraceMs : limits.historyMs)
  }
}
