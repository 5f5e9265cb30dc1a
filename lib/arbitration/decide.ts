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
export interface Scene {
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

export function decide(scene: Scene): Decision {
  const able = scene.fit && reachesBothQuorums(scene)
  const willing = able && !scene.slow && successorByTable(scene) === undefined
  const seesMaster = [...scene.reports.values()].some((report) => report.able && report.role !== 'follower')
  return {
    able,
    willing,
    seesMaster,
    action: scene.role === 'master' ? asMaster(scene) : asOther(scene, able, seesMaster),
  }
}

/** Lv's triangle for this node and another. C is everyone else, merged by OR. */
export function triangleOf(scene: Scene, master: number, standby: number): Triangle {
  const observed = (node: number) => {
    const view = scene.node(node)
    return view !== undefined && (view.clients || view.links.some((other) => other !== master && other !== standby))
  }
  return {
    masterStandby: scene.node(scene.self)?.links.includes(master === scene.self ? standby : master) === true,
    masterClients: observed(master),
    standbyClients: observed(standby),
  }
}

/** Lv's S, were this node the master: the next live replica in line. */
export function standbyOf(scene: Scene): number | undefined {
  return scene.line.find((node) => scene.reports.has(node))
}

function asMaster(scene: Scene): Action {
  if (!reachesWriteQuorum(scene, true)) return { type: 'step-down' }
  const willing = scene.line.find((node) => scene.reports.get(node)?.willing)
  const to = scene.fit ? successorByTable(scene) : (willing ?? scene.line.find((node) => scene.reports.get(node)?.able))
  if (to !== undefined) return { type: 'give-way', to }
  if (scene.slow && willing !== undefined) return { type: 'give-way', to: willing }
  const earlier = willing !== undefined && scene.line.indexOf(willing) < scene.line.indexOf(scene.self)
  return earlier ? { type: 'hand-back', to: willing } : { type: 'stay' }
}

/** The rule beneath the table. It also gives the table's 033: nobody reports a master that nobody reaches. */
function asOther(scene: Scene, able: boolean, seesMaster: boolean): Action {
  if (scene.role === 'candidate') return { type: able || scene.nominated ? 'stay' : 'step-down' }
  // Only a voter's word counts here, so no client can hold up a takeover.
  const reported = votersOf(scene.sets).some((voter) => reportOf(scene, voter)?.seesMaster)
  if (seesMaster || reported) return { type: 'stay' }
  if (!able) return nomination(scene)
  const first = scene.line.find((node) => node === scene.self || scene.reports.get(node)?.able)
  return { type: first === scene.self ? 'stand' : 'defer' }
}

function nomination(scene: Scene): Action {
  const underWay = [...scene.reports.values()].some(({ able, role }) => able || role !== 'follower')
  if (underWay || !reachesBothQuorums(scene)) return { type: 'stay' }
  const among = scene.line.filter((node) => {
    const report = scene.reports.get(node)
    return report?.records && findVoter(scene.sets, node, report.incarnation)
  })
  return among.length > 0 ? { type: 'nominate', among } : { type: 'stay' }
}

function successorByTable(scene: Scene): number | undefined {
  const standby = standbyOf(scene)
  if (standby === undefined || !scene.reports.get(standby)?.able) return undefined
  const triangle = triangleOf(scene, scene.self, standby)
  return masterGivesWay(triangle) && standbyTakesOver(triangle) ? standby : undefined
}

function reportOf(scene: Scene, voter: Voter): Pick<Report, 'torn' | 'seesMaster'> | undefined {
  if (voter.node === scene.self) {
    return voter.incarnation === scene.incarnation ? { torn: scene.torn, seesMaster: false } : undefined
  }
  const report = scene.reports.get(voter.node)
  return report?.incarnation === voter.incarnation ? report : undefined
}

function reachesBothQuorums(scene: Scene): boolean {
  const present = (voter: Voter) => reportOf(scene, voter) !== undefined && scene.node(voter.node)?.disk === 'working'
  const torn = (voter: Voter) => reportOf(scene, voter)?.torn === true
  return canElect(scene.sets, present, torn) && reachesWriteQuorum(scene, false)
}

function reachesWriteQuorum(scene: Scene, orStalled: boolean): boolean {
  return scene.sets.every((set) => {
    // Where w = L a master from the set can swap in whatever incarnation a node holds.
    const swaps = needsEveryVote(set) && set.voters.some(({ node }) => node === scene.self)
    return hasWriteQuorum([set], (voter) => {
      const disk = scene.node(voter.node)?.disk
      return (
        (disk === 'working' || (orStalled && disk === 'stalled')) && (swaps || reportOf(scene, voter) !== undefined)
      )
    })
  })
}
