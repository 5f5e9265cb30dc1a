import type { Effect, Key } from '../base/data.ts'
import type { Limits } from '../base/limits.ts'
import { bytesOrNull, decode, encode, list, number, type Schema, struct, text } from '../base/schema.ts'
import type { Checkpoint } from './checkpoint.ts'
import type { Marks } from './part-state.ts'
import { historyKey, historyRange, makeRow, numberOfKey, payloadOf } from './row-format.ts'
import type { Rows } from './rows.ts'

export const effect: Schema<Effect> = struct({ key: text, value: bytesOrNull, version: number, ordinal: number })
const chunk = struct({ time: number, effects: list(effect) })

/** One part's effects, kept for watchers: a row to each flush, and the newest also in memory. */
export class History {
  readonly #part: number
  readonly #marks: Marks
  readonly #rows: Rows
  #open: Effect[] = []
  #closed: Effect[] = []
  /** Memory holds every effect after this version. */
  #memoryFrom: number
  /** No chunk is older than this. */
  #oldestTime = 0

  constructor(part: number, marks: Marks, rows: Rows) {
    this.#part = part
    this.#marks = marks
    this.#rows = rows
    this.#memoryFrom = marks.base + marks.applied.index
  }

  add(key: Key, value: Buffer | null, version: number): void {
    const last = this.#open[this.#open.length - 1]
    this.#open.push({ key, value, version, ordinal: last?.version === version ? last.ordinal + 1 : 0 })
  }

  /** Writes the effects since the last flush as one row. */
  flush(time: number): void {
    const last = this.#open.at(-1)
    if (!last) return
    const key = historyKey(this.#part, last.version)
    const row = makeRow(key, this.#part, encode(chunk, { time, effects: this.#open }))
    this.#rows.set(key, row)
    this.#marks.historyBytes += row.length
    this.#oldestTime = Math.min(this.#oldestTime, time)
    this.release()
    this.#closed = this.#open
    this.#open = []
  }

  /** Lets go of the effects in memory that a flush has written. */
  release(): void {
    this.#memoryFrom = this.#closed.at(-1)?.version ?? this.#memoryFrom
    this.#closed = []
  }

  /** The effects after `version`, if memory has them all. */
  recent(version: number): Effect[] | undefined {
    if (version < this.#memoryFrom) return undefined
    return [...this.#closed, ...this.#open].filter((effect) => effect.version > version)
  }

  /** The first effects after `version` that `checkpoint` holds, in whole entries. */
  async stored(checkpoint: Checkpoint, version: number, maxBytes: number): Promise<Effect[]> {
    const range = { ...historyRange(this.#part), gte: historyKey(this.#part, version + 1) }
    const rows = await checkpoint.scan(range, false, 256, maxBytes)
    return rows.flatMap(([, row]) => decode(chunk, payloadOf(row)).effects.filter((e) => e.version > version))
  }

  trimDue(limits: Limits, parts: number, now: number): boolean {
    return this.#marks.historyBytes > 0 && this.#isSurplus(this.#oldestTime, limits, parts, now, 1.25)
  }

  /** Deletes the oldest chunks that are over the age or the size. `valid` tells if this copy is still the part's. */
  async trim(checkpoint: Checkpoint, limits: Limits, parts: number, now: number, valid: () => boolean): Promise<void> {
    for await (const rows of checkpoint.pages(historyRange(this.#part), limits.pageBytes)) {
      if (!valid() || this.#rows.backedUp) return
      for (const [key, row] of rows) {
        this.#oldestTime = decode(chunk, payloadOf(row)).time
        if (!this.#isSurplus(this.#oldestTime, limits, parts, now, 1)) return
        this.#rows.set(key, null)
        this.#marks.historyBytes -= row.length
        this.#marks.historyFrom = Math.max(this.#marks.historyFrom, numberOfKey(key))
      }
    }
  }

  #isSurplus(time: number, limits: Limits, parts: number, now: number, slack: number): boolean {
    const large = this.#marks.historyBytes > (slack * limits.historyBytes) / parts
    return now - time > slack * (large ? limits.historyGraceMs : limits.historyMs)
  }
}
