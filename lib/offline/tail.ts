import type { Entry } from '../protocol/commands.ts'
import { isNewer, type Timestamp } from '../quorum/timestamp.ts'
import type { RowSnapshot } from '../storage/rows/snapshot.ts'
import { spilledRows } from '../storage/rows/spilled-log.ts'

export interface Tail {
  base: Timestamp
  entries: Entry[]
}

/**
 * The entries from `applied` to the end of the newest log that can be reached from there. Two logs that share a
 * timestamp share all before it, so several may be joined: a witness's often begins inside a unit's.
 * `gap`: a newer log is out of reach.
 */
export function newestTail(applied: Timestamp, logs: Tail[]): { entries: Entry[]; gap: boolean } {
  function pathTo(target: Timestamp): Entry[] | undefined {
    if (target.index <= applied.index) return same(target, applied) ? [] : undefined
    const [log] = logs
      .filter((log) => log.base.index < target.index && same(timestampAt(log, target.index), target))
      .sort((a, b) => a.base.index - b.base.index)
    if (!log) return undefined
    const from = Math.max(log.base.index, applied.index)
    const rest = log.entries.slice(from - log.base.index, target.index - log.base.index)
    return pathTo(timestampAt(log, from))?.concat(rest)
  }

  const ends = logs
    .map(endOf)
    .filter((end) => isNewer(end, applied))
    .sort((a, b) => Number(isNewer(b, a)) - Number(isNewer(a, b)))
  for (const [at, end] of ends.entries()) {
    const entries = pathTo(end)
    if (entries) return { entries, gap: at > 0 }
  }
  return { entries: [], gap: ends.length > 0 }
}

/** A log for each unbroken run of the rows that a witness has spilled. They hold only committed entries. */
export async function spilledTails(snapshot: RowSnapshot, part: number): Promise<Tail[]> {
  const tails: Tail[] = []
  for await (const { previous, entries } of spilledRows(snapshot, part)) {
    const tail = tails.at(-1)
    if (tail && same(endOf(tail), previous)) for (const entry of entries) tail.entries.push(entry)
    else tails.push({ base: previous, entries })
  }
  return tails
}

function endOf(log: Tail): Timestamp {
  return timestampAt(log, log.base.index + log.entries.length)
}

function timestampAt({ base, entries }: Tail, index: number): Timestamp {
  return index === base.index ? base : { epoch: entries[index - base.index - 1]?.epoch ?? -1, index }
}

function same(a: Timestamp, b: Timestamp): boolean {
  return a.epoch === b.epoch && a.index === b.index
}
