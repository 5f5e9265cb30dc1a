import { invariant } from '../../base/errors.ts'
import { LIMITS } from '../../base/limits.ts'
import { decode, list, struct, type TypeOf } from '../../base/schema.ts'
import { commandBytes, entry } from '../../protocol/commands.ts'
import type { PartState } from '../../protocol/part-state.ts'
import { type Timestamp, timestamp } from '../../quorum/timestamp.ts'
import type { ReplicaSet } from '../../quorum/votes.ts'
import { damage } from '../damage.ts'
import { encodeRow, payloadOf, spilledKey, spilledRange } from './format.ts'
import type { Rows } from './rows.ts'
import type { RowSnapshot } from './snapshot.ts'

export const spilledRow = struct({ previous: timestamp, entries: list(entry) })

/** Committed entries, at least one, and the timestamp of the entry before them. */
export type SpilledRow = TypeOf<typeof spilledRow>

/** What a part's spilled rows add up to. With no rows, `last` and `replicaSet` are those of its state. */
export interface SpilledSummary {
  /** For each row in order, the index before its first entry. */
  starts: number[]
  bytes: number
  last: Timestamp
  replicaSet: ReplicaSet
}

/**
 * The older end of a witness's log, kept as rows. They begin at the last applied entry and have no gap, in every
 * checkpoint: a row is deleted in the same step in which its entries are applied.
 */
export class SpilledLog {
  readonly #part: number
  readonly #rows: Rows
  #starts: number[]
  #lastIndex: number
  /** The size of the entries, by `commandBytes`. */
  bytes: number

  constructor(part: number, rows: Rows, { starts, bytes, last }: SpilledSummary) {
    this.#part = part
    this.#rows = rows
    this.#starts = starts
    this.#lastIndex = last.index
    this.bytes = bytes
  }

  /** 0 while there are no rows. */
  get lastIndex(): number {
    return this.#starts.length > 0 ? this.#lastIndex : 0
  }

  /** The index of the first row's last entry. */
  get firstRowEnd(): number {
    return this.#starts[1] ?? this.lastIndex
  }

  append(row: SpilledRow): void {
    const start = row.previous.index
    invariant(row.entries.length > 0 && [0, start].includes(this.lastIndex), 'spilled rows follow one another')
    const key = spilledKey(this.#part, start)
    this.#rows.replace(key, null, encodeRow(key, this.#part, spilledRow, row))
    this.#starts.push(start)
    this.#lastIndex = start + row.entries.length
    this.bytes += bytesOf(row)
  }

  /** The entries after `index`, or from the first if that is later, to the end of their row. */
  after(index: number): SpilledRow | undefined {
    if (this.#starts.length === 0 || index >= this.#lastIndex) return undefined
    const position = this.#starts.findLastIndex((start) => start <= index)
    const { previous, entries } = this.#read(Math.max(0, position)).row
    const skipped = entries.splice(0, Math.max(0, index - previous.index)).at(-1)
    return { previous: skipped ? { epoch: skipped.epoch, index } : previous, entries }
  }

  /** Deletes the first row. The caller applies its entries at once. */
  shift(): SpilledRow {
    const { key, stored, row } = this.#read(0)
    this.#rows.delete(key, stored)
    this.#starts.shift()
    this.bytes -= bytesOf(row)
    return row
  }

  /** For a copy, whose installing deletes all the old rows of its part. */
  forget(): void {
    this.#starts = []
    this.bytes = 0
  }

  #read(position: number): { key: string; stored: Buffer; row: SpilledRow } {
    const start = this.#starts[position]
    invariant(start !== undefined, 'only rows that were spilled are read')
    const key = spilledKey(this.#part, start)
    const stored = this.#rows.get(key)
    const row = stored && decodeRow(this.#part, stored)
    if (!stored || !row || lastOf(row).index !== (this.#starts[position + 1] ?? this.#lastIndex)) throw gap(this.#part)
    return { key, stored, row }
  }
}

export function nothingSpilled({ summary }: PartState): SpilledSummary {
  return { starts: [], bytes: 0, last: summary.applied, replicaSet: summary.replicaSet }
}

/** Reads and checks the rows that go with `state`, a page at a time. */
export async function summarizeSpilled(snapshot: RowSnapshot, part: number, state: PartState): Promise<SpilledSummary> {
  const summary = nothingSpilled(state)
  if (!state.witness || state.installing) return summary
  for await (const row of spilledRows(snapshot, part)) {
    const { epoch, index } = row.previous
    if (epoch !== summary.last.epoch || index !== summary.last.index) throw gap(part)
    summary.starts.push(index)
    summary.bytes += bytesOf(row)
    summary.last = lastOf(row)
    for (const [at, { command }] of row.entries.entries()) {
      if (command.type === 'reconfigure') summary.replicaSet = { index: index + at + 1, sets: command.sets }
    }
  }
  return summary
}

/** All that the store has of this part, in order, gaps or not. */
export async function* spilledRows(snapshot: RowSnapshot, part: number): AsyncGenerator<SpilledRow> {
  for await (const page of snapshot.pages(spilledRange(part), LIMITS.pageBytes)) {
    for (const [, stored] of page) yield decodeRow(part, stored)
  }
}

function lastOf({ previous, entries }: SpilledRow): Timestamp {
  return { epoch: (entries.at(-1) ?? previous).epoch, index: previous.index + entries.length }
}

function decodeRow(part: number, stored: Buffer): SpilledRow {
  try {
    return decode(spilledRow, payloadOf(stored))
  } catch (error) {
    throw damage(`a row of the witness's log of part ${part} cannot be read`, error)
  }
}

const bytesOf = ({ entries }: SpilledRow) => entries.reduce((sum, { command }) => sum + commandBytes(command), 0)
const gap = (part: number) => damage(`the witness's log of part ${part} has a gap`)
