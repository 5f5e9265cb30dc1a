import { IMPORT_KEY, partOf } from '../../base/data.ts'
import type { TimeReport } from '../../cluster/cluster-clock.ts'
import type { Mesh } from '../../cluster/mesh.ts'
import { votersOf } from '../../quorum/votes.ts'
import type { Blockage, Routes } from '../../routing/routes.ts'
import type { CopyStatus } from '../../serving/copy/sender.ts'
import type { ReplicaHost } from '../../serving/replica-host.ts'
import type { Alarm } from './types.ts'

export interface ServedPart {
  part: number
  epoch: number
  /** Settled, every voter caught up, and no hand-over to come. */
  healthy: boolean
  replicas: { node: number; voting: boolean; lag: number }[]
}

/** What one member adds to a status. */
export interface Inspection {
  mapVersion: number
  served: ServedPart[]
  copies: CopyStatus[]
  alarms: Alarm[]
  /** The first release tells neither of these. */
  time?: TimeReport
  blocked?: Blockage[]
}

export function inspect(mesh: Mesh, host: ReplicaHost | undefined, alarms: Alarm[], time: TimeReport): Inspection {
  const served: ServedPart[] = []
  for (const { number: part, replica } of host?.parts.values() ?? []) {
    const { master, log, commit } = replica
    if (!master) continue
    const voters = votersOf(log.replicaSet.sets)
    const replicas = voters.map(({ node, incarnation }) => {
      const peer = master.peers.get(node)
      const report = mesh.report(node, part)
      const voting = report?.incarnation === incarnation && !report.doubt
      const unheard = peer?.incarnation === 0 ? master.inherited : 0
      const match = node === mesh.self ? commit : peer?.incarnation === incarnation ? peer.match : unheard
      return { node, voting, lag: Math.max(0, commit - match) }
    })
    const current = replicas.every(({ node, voting }) => voting && (node === mesh.self || master.caughtUp(node)))
    const settled = mesh.reports.get(part)?.settled === true && !host?.dispatcher.arbiter.isMoving(part)
    served.push({ part, epoch: master.epoch, healthy: current && settled, replicas })
  }
  const copies = host?.dispatcher.copySender.status() ?? []
  const blocked = host?.dispatcher.resolver.blockages() ?? []
  return { mapVersion: mesh.map?.version ?? 0, served, copies, alarms, time, blocked }
}

/** The alarms that follow from how this node's replicas stand now. */
export function hostAlarms(mesh: Mesh, routes: Routes, host: ReplicaHost): Alarm[] {
  const member = mesh.nameOf(mesh.self)
  const { map } = mesh
  const alarms: Alarm[] = []
  const raise = (kind: Alarm['kind'], message: string) => alarms.push({ kind, member, message })
  if (host.disk === 'stalled') raise('disk-stalled', 'A write to its disk has not returned. Others serve meanwhile.')
  if (host.full && map?.members.find(({ no }) => no === mesh.self)?.role === 'witness') {
    raise(
      'witness-full',
      'The witness has no room for more log, so writes stop. Bring the missing unit back, on a new disk if need be.',
    )
  }
  if (host.dispatcher.arbiter.unobserved.size > 0 && (map?.members.length ?? 0) > 2) {
    raise('unobserved', 'It and its standby reach each other and nobody else. Check the network.')
  }
  for (const blockage of host.dispatcher.resolver.blockages()) {
    raise('transaction-blocked', `Some ${routes.describe(blockage)}. They are free again once that has its quorums.`)
  }
  const part = partOf(IMPORT_KEY, map?.settings.parts ?? 1)
  if (host.parts.get(part)?.replica.master && host.record(part, IMPORT_KEY)) {
    const message =
      'An import is under way, or was cut short. If it is not running, run it again: that first erases the store.'
    alarms.push({ kind: 'import-unfinished', member: undefined, message })
  }
  return alarms
}
