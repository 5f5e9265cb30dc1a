import { rare } from '../../base/rare.ts'
import type { Entry } from '../../protocol/commands.ts'
import { BEGINNING, type Timestamp } from '../../quorum/timestamp.ts'
import { damage } from '../damage.ts'
import { decodeGroups, type Group } from './format.ts'

export interface RecoveredReplica {
  incarnation: number
  promised: number
  torn: boolean
  base: Timestamp
  entries: Entry[]
}

export interface RecoveredLog {
  logPosition: number
  checkpoint: number
  replicas: Map<number, RecoveredReplica>
}

export function recoverLog(file: Buffer): RecoveredLog {
  return replayGroups(decodeGroups(file))
}

export function replayGroups({ groups, torn }: { groups: Group[]; torn: boolean }): RecoveredLog {
  const replicas = new Map<number, RecoveredReplica>()
  for (const record of groups.flatMap((group) => group.records)) {
    const replica = replicas.get(record.part)
    if (record.type === 'drop') {
      replicas.delete(record.part)
    } else if (record.type === 'promise') {
      const { incarnation, promised, torn } = record
      replicas.set(record.part, { base: BEGINNING, entries: [], ...replica, incarnation, promised, torn })
    } else if (!replica) {
      throw damage(`the log has entries of part ${record.part} but no promise`)
    } else {
      if (holds(replica, record.previous)) {
        replica.entries.length = record.previous.index - replica.base.index
      } else {
        replica.base = record.previous
        replica.entries = []
      }
      for (const entry of record.entries) replica.entries.push(entry)
    }
  }
  if (torn) for (const replica of replicas.values()) replica.torn = true
  return { logPosition: groups.at(-1)?.logPosition ?? 0, checkpoint: groups.at(-1)?.checkpoint ?? 0, replicas }
}

/** The part of a recovered log that goes with a record store that has the entries up to `stored`. */
export function tailFor(replica: RecoveredReplica, stored: Timestamp): Pick<RecoveredReplica, 'base' | 'entries'> {
  if (holds(replica, stored)) return replica
  if (replica.base.index > stored.index) throw damage('the record store is older than the start of the log')
  // A copy was installed over this log just before the node stopped.
  rare('a restart finds a copy installed over the log')
  return { base: stored, entries: [] }
}

function holds({ base, entries }: RecoveredReplica, { epoch, index }: Timestamp): boolean {
  return (index === base.index ? base.epoch : entries[index - base.index - 1]?.epoch) === epoch
}
