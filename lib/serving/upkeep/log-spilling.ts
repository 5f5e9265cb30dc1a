import { rare } from '../../base/rare.ts'
import type { Uses } from '../context.ts'
import type { Part } from '../part/part.ts'

type Context = Uses<'limits' | 'parts' | 'rows'>

/**
 * Moves a witness's committed entries to rows, once too many have gathered in memory. Every part goes, since even a
 * small entry keeps alive the whole frame that brought it. The log is trimmed when a checkpoint has the rows.
 */
export function spillLogs(context: Context): void {
  const { limits, parts, rows } = context
  const witnessed = [...parts.values()].filter(({ machine }) => machine.witness && !machine.installing)
  // With a full backlog it would take no more entries, and so never come to spill.
  const keptBytes = Math.min(limits.spillBytes, limits.backlogBytes / 2)
  if (witnessed.reduce((sum, part) => sum + unspilledBytes(part), 0) <= keptBytes) return
  for (const part of witnessed) {
    const { log, commit, synced } = part.replica
    const end = Math.min(commit, synced)
    for (let from = part.stored; from < end && !rows.backedUp; from = part.stored) {
      rare('a witness spills its log to rows')
      const entries = log.after(from, limits.pageBytes).slice(0, end - from)
      part.spilled.append({ previous: log.timestampAt(from), entries })
    }
  }
}

/** The size of the committed entries that are kept for a replica which lacks them, in memory and as rows. */
export function witnessedBytes({ parts }: Context): number {
  let bytes = 0
  for (const part of parts.values()) if (part.machine.witness) bytes += part.spilled.bytes + unspilledBytes(part)
  return bytes
}

function unspilledBytes({ replica, stored }: Part): number {
  return replica.log.bytes(stored, replica.commit)
}
