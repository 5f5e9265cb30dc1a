import type { Hello, Report } from '../protocol/hello.ts'
import {
  canElect,
  findVoter,
  hasWriteQuorum,
  needsEveryVote,
  type Voter,
  type VoterSet,
  votersOf,
} from '../quorum/votes.ts'
import { masterGivesWay, standbyTakesOver, type Triangle } from './table.ts'

export type NodeView = Pick<Hello, 'links' | 'clients' | 'disk'>

/** All that one replica knows when it decides who should serve its part. */
export interface Situation {
  self: number
  incarnation: number
  role: Report['role']
  torn: boolean
  /** A unit that votes, holds the records, has a working disk and is not closing. */
  fit: boolean
  /** Its member is much slower than the others. It serves only where nobody else is willing to. */
  slow: boolean
  /** Another replica has just asked it to stand, so its own log may be wrong about who votes. */
  nominated: boolean
  /** The sets in force in its log. */
  sets: readonly VoterSet[]
  /** The units that may serve, best first. */
  line: readonly number[]
  /** Of itself and of the nodes that it reaches, directly or through a relay. */
  node(node: number): NodeView | undefined
  /** Of the other replicas that it reaches. */
  reports: ReadonlyMap<number, Report>
}

export type Action =
  | { type: 'stay' }
  | { type: 'stand' }
  /** Nobody serves, but a replica earlier in line is able to. */
  | { type: 'defer' }
  /** By its log these units could serve, and none says so. They may lack the entry that makes them voters. */
  | { type: 'nominate'; among: number[] }
  | { type: 'step-down' }
  /** Lv's table or its own state says that this master should not serve. */
  | { type: 'give-way'; to: number }
  /** A replica earlier in line is willing: hand over once it has caught up and stayed up. */
  | { type: 'hand-back'; to: number }

export interface Decision extends Pick<Report, 'able' | 'willing' | 'seesMaster'> {
  action: Action
}

export function decide(situation: Situation): Decision {
  const able = situation.fit && reachesBothQuorums(situation)
  const willing = able && !situation.slow && successorByTable(situation) === undefined
  const seesMaster = [...situation.reports.values()].some((report) => report.able && report.role !== 'follower')
  return {
    able,
    willing,
    seesMaster,
    action: situation.role === 'master' ? asMaster(situation) : asOther(situation, able, seesMaster),
  }
}

/** Lv's triangle for this node and another. C is everyone else, merged by OR. */
export function triangleOf(situation: Situation, master: number, standby: number): Triangle {
  const observed = (node: number) => {
    const view = situation.node(node)
    return view !== undefined && (view.clients || view.links.some((other) => other !== master && other !== standby))
  }
  return {
    masterStandby:
      situation.node(situation.self)?.links.includes(master === situation.self ? standby : master) === true,
    masterClients: observed(master),
    standbyClients: observed(standby),
  }
}

/** Lv's S, were this node the master: the next live replica in line. */
export function standbyOf(situation: Situation): number | undefined {
  return situation.line.find((node) => situation.reports.has(node))
}

function asMaster(situation: Situation): Action {
  if (!reachesWriteQuorum(situation, true)) return { type: 'step-down' }
  const willing = situation.line.find((node) => situation.reports.get(node)?.willing)
  const to = situation.fit
    ? successorByTable(situation)
    : (willing ?? situation.line.find((node) => situation.reports.get(node)?.able))
  if (to !== undefined) return { type: 'give-way', to }
  if (situation.slow && willing !== undefined) return { type: 'give-way', to: willing }
  const earlier = willing !== undefined && situation.line.indexOf(willing) < situation.line.indexOf(situation.self)
  return earlier ? { type: 'hand-back', to: willing } : { type: 'stay' }
}

/** The rule beneath the table. It also gives the table's 033: nobody reports a master that nobody reaches. */
function asOther(situation: Situation, able: boolean, seesMaster: boolean): Action {
  if (situation.role === 'candidate') return { type: able || situation.nominated ? 'stay' : 'step-down' }
  // Only a voter's word counts here, so no client can hold up a takeover.
  const reported = votersOf(situation.sets).some((voter) => reportOf(situation, voter)?.seesMaster)
  if (seesMaster || reported) return { type: 'stay' }
  if (!able) return nomination(situation)
  const first = situation.line.find((node) => node === situation.self || situation.reports.get(node)?.able)
  return { type: first === situation.self ? 'stand' : 'defer' }
}

function nomination(situation: Situation): Action {
  const underWay = [...situation.reports.values()].some(({ able, role }) => able || role !== 'follower')
  if (underWay || !reachesBothQuorums(situation)) return { type: 'stay' }
  const among = situation.line.filter((node) => {
    const report = situation.reports.get(node)
    return report?.records && findVoter(situation.sets, node, report.incarnation)
  })
  return among.length > 0 ? { type: 'nominate', among } : { type: 'stay' }
}

function successorByTable(situation: Situation): number | undefined {
  const standby = standbyOf(situation)
  if (standby === undefined || !situation.reports.get(standby)?.able) return undefined
  const triangle = triangleOf(situation, situation.self, standby)
  return masterGivesWay(triangle) && standbyTakesOver(triangle) ? standby : undefined
}

function reportOf(situation: Situation, voter: Voter): Pick<Report, 'torn' | 'seesMaster'> | undefined {
  if (voter.node === situation.self) {
    return voter.incarnation === situation.incarnation ? { torn: situation.torn, seesMaster: false } : undefined
  }
  const report = situation.reports.get(voter.node)
  return report?.incarnation === voter.incarnation ? report : undefined
}

function reachesBothQuorums(situation: Situation): boolean {
  const present = (voter: Voter) =>
    reportOf(situation, voter) !== undefined && situation.node(voter.node)?.disk === 'working'
  const torn = (voter: Voter) => reportOf(situation, voter)?.torn === true
  return canElect(situation.sets, present, torn) && reachesWriteQuorum(situation, false)
}

function reachesWriteQuorum(situation: Situation, orStalled: boolean): boolean {
  return situation.sets.every((set) => {
    // Where w = L a master from the set can swap in whatever incarnation a node holds.
    const swaps = needsEveryVote(set) && set.voters.some(({ node }) => node === situation.self)
    return hasWriteQuorum([set], (voter) => {
      const disk = situation.node(voter.node)?.disk
      return (
        (disk === 'working' || (orStalled && disk === 'stalled')) && (swaps || reportOf(situation, voter) !== undefined)
      )
    })
  })
}
