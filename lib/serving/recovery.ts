import { randomId } from '../base/clock.ts'
import { upTo } from '../base/collections.ts'
import { MAX_PARTS } from '../base/data.ts'
import { rare } from '../base/rare.ts'
import { decode } from '../base/schema.ts'
import { placeParts } from '../placement/place.ts'
import { initialState, type PartState, partState } from '../protocol/part-state.ts'
import { BEGINNING } from '../quorum/timestamp.ts'
import { needsEveryVote } from '../quorum/votes.ts'
import { Log } from '../replication/log.ts'
import { StateMachine } from '../state/state-machine.ts'
import { damage } from '../storage/damage.ts'
import type { Genesis } from '../storage/identity.ts'
import { type RecoveredLog, type RecoveredReplica, tailFor } from '../storage/log/recovery.ts'
import { OWN, payloadOf, stateKey } from '../storage/rows/format.ts'
import { nothingSpilled, SpilledLog, type SpilledSummary, summarizeSpilled } from '../storage/rows/spilled-log.ts'
import { Part, type PartContext } from './part/part.ts'

const NEW = { promised: 0, torn: false, base: BEGINNING, entries: [] }

/** A new incarnation, which holds nothing and votes nowhere until a master has given it a copy and a seat. */
export function addEmptyPart(context: PartContext, number: number): Part {
  const incarnation = randomId(context.random)
  const part = addPart(context, number, { ...NEW, incarnation }, initialState(incarnation, [], false))
  context.log.append(part.promiseRecord())
  return part
}

/** The first replicas of a founder. */
export function addFoundingParts(context: PartContext, { map, stores }: Genesis): void {
  const { self } = context.roster
  for (const [number, { seats, w }] of placeParts(map).entries()) {
    const voters = seats.map((seat) => ({ ...seat, incarnation: stores[seat.node - 1] ?? 0 }))
    const own = voters.find(({ node }) => node === self)
    if (!own) continue
    const state = initialState(own.incarnation, [{ voters, w }], own.role === 'witness')
    addPart(context, number, { ...NEW, incarnation: own.incarnation }, state).machine.touch()
  }
}

/** Puts the log and the record store together again. Returns the parts that have rows left and no use for them. */
export async function addRecoveredParts(context: PartContext, log: RecoveredLog): Promise<number[]> {
  const { rows } = context
  if (rows.synced < log.checkpoint) throw damage('the record store has lost writes that it had synced')
  const states = new Map<number, PartState>()
  const spilled = new Map<number, SpilledSummary>()
  const snapshot = await rows.snapshot()
  try {
    // By key, since a scan would run on over all the deleted rows that follow: millions, after a mass expiry.
    const stored = await snapshot.getMany(upTo(MAX_PARTS + 1).map(stateKey))
    for (const [number, row] of stored.entries()) if (row) states.set(number, decode(partState, payloadOf(row)))
    for (const [number, state] of states) {
      if (state.incarnation !== log.replicas.get(number)?.incarnation) continue
      spilled.set(number, await summarizeSpilled(snapshot, number, state))
    }
  } finally {
    snapshot.close()
  }

  for (const [number, replica] of log.replicas) {
    const state = states.get(number)
    if (state?.incarnation === replica.incarnation) addPart(context, number, replica, state, spilled.get(number))
    else if (replica.base.index + replica.entries.length > 0) throw damage(`the state of part ${number} is missing`)
    else addPart(context, number, replica, initialState(replica.incarnation, [], false))
  }
  const unused = (number: number) => context.parts.get(number)?.replica.empty ?? true
  for (const number of states.keys()) if (unused(number)) rows.set(stateKey(number), null)
  return snapshot.digests.parts().filter((number) => number !== OWN && unused(number))
}

function addPart(
  context: PartContext,
  number: number,
  recovered: RecoveredReplica,
  state: PartState,
  spilled = nothingSpilled(state),
): Part {
  const { rows, limits } = context
  const { replicaSet } = state.summary
  if (spilled.starts.length > 0) rare('a witness restarts with spilled rows')
  const { base, entries } = tailFor(recovered, spilled.last)
  const log = new Log(base, spilled.replicaSet)
  for (const entry of entries) log.append(entry)
  const promised = Math.max(recovered.promised, log.last.epoch)
  const { torn } = recovered
  // Where w = L a voter is swapped out without its own vote, perhaps while this directory was not mounted.
  const swappable = [...replicaSet.sets, ...log.replicaSet.sets].some(
    (set) => set.voters.length > 1 && needsEveryVote(set),
  )
  const doubt = torn || swappable ? randomId(context.random) : 0
  const saved = { part: number, incarnation: recovered.incarnation, promised, doubt, torn }
  const machine = new StateMachine(number, state, rows, limits)
  const part = new Part(context, saved, log, machine, new SpilledLog(number, rows, spilled))
  context.parts.set(number, part)
  return part
}
