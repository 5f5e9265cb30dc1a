import type { Report } from '../../protocol/hello.ts'
import { findVoter, votersOf } from '../../quorum/votes.ts'
import type { Master } from '../../replication/master.ts'
import { isAtTarget, nextSets } from '../../replication/reconfigure.ts'
import type { Uses } from '../context.ts'
import type { Part } from './part.ts'

type Context = Uses<'roster' | 'send'>

type Reports = ReadonlyMap<number, Report>

/** Takes a part that this node serves one step toward where the map wants it. */
export function moveReplicaSet({ send, roster }: Context, part: Part, master: Master, reports: Reports): void {
  const { replica, number } = part
  const target = roster.placements[number]
  if (!target) return
  const { sets, index } = replica.log.replicaSet
  const committed = master.established && index <= replica.commit
  const leaving = committed ? [] : votersOf(part.machine.summary.replicaSet.sets)
  master.setLearners([...target.seats, ...leaving].map(({ node }) => node))
  if (committed && !part.isVoter) {
    replica.stepDown()
    return
  }

  for (const [node, { incarnation, doubt }] of reports) {
    const peer = master.peers.get(node)
    if (peer?.state === 'streaming' && (peer.incarnation !== incarnation || (doubt && peer.doubt === 0)))
      master.probe(node)
    // A replica keeps its data until the part's own committed set excludes it, whatever the map says.
    if (!committed || findVoter(sets, node, incarnation) || (peer && !master.dismissed.has(incarnation))) continue
    master.dismissed.add(incarnation)
    send(node, { type: 'dismiss', part: number, epoch: master.epoch, incarnation })
  }

  // A node that is wanted again has dropped its copy by now, and an idle part would send it nothing to start a new one.
  for (const [node, { state, incarnation }] of master.peers) {
    if (state === 'streaming' && master.dismissed.has(incarnation) && !reports.has(node)) master.probe(node)
  }

  const caughtUp = (node: number) => {
    if (node === roster.self) return replica.incarnation
    const incarnation = reports.get(node)?.incarnation
    return master.caughtUp(node) && master.peers.get(node)?.incarnation === incarnation ? incarnation : undefined
  }
  const { heldBy, witnessBase } = master
  const next = nextSets({ self: roster.self, sets, committed, caughtUp, heldBy, witnessBase }, target)
  if (next) master.propose({ type: 'reconfigure', sets: next })
}

/** The committed set is the one that the map wants, no voter is known to be wiped, and no copy is left over. */
export function isSettled({ roster }: Context, part: Part, master: Master, reports: Reports): boolean {
  const { log } = part.replica
  const { sets, index } = log.replicaSet
  const target = roster.placements[part.number]
  if (!target || !master.established || part.machine.summary.replicaSet.index !== index) return false
  return isAtTarget(sets, target) && [...reports].every(([node, report]) => findVoter(sets, node, report.incarnation))
}
