import type { FailureDetector } from '../cluster/failure-detector.ts'
import type { Roster } from '../cluster/roster.ts'
import type { Report } from '../protocol/hello.ts'
import { hasReadQuorum, type ReplicaSet, type Voter, type VoterSet, votersOf } from '../quorum/votes.ts'

/** Where one part is to be found, by the reports of the replicas that are reached. */
export interface Route {
  /** 0 if none is reached. */
  master: number
  epoch: number
  /** The newest that any of them has applied. */
  replicaSet: ReplicaSet
  /**
   * Names that set's members, their votes, and those that are in `voters`. Parts for which it is equal have their quorums
   * or lack them together.
   */
  members: string
  /** Its voters that are reached and can answer: this node first, then the master, and slow ones last. */
  voters: Voter[]
  /** The first of those, as far as they are needed for r votes. */
  quorum: number[]
  /** The other member, where `quorum` is this one and one more with the records, of a set that is not joint; else 0. */
  partner: number
  /** They make r votes, and one of them holds the records. */
  readable: boolean
  floor: number
}

type Detector = Pick<FailureDetector, 'report' | 'diskOf' | 'views'>

const UNKNOWN: ReplicaSet = { index: -1, sets: [] }

const nameOfMembers = ({ voters, w }: VoterSet) =>
  `${w} of ${voters.map(({ node, role, votes }) => `${role} ${node} × ${votes}`).sort()}`

export class Routes {
  readonly #roster: Pick<Roster, 'self' | 'clusterVersion'>
  readonly #detector: Detector
  readonly #avoids: (node: number) => boolean
  #routes: (Route | undefined)[] = []
  readonly #masters: { latest: number; former: number | undefined }[] = []
  /** Grows whenever a route may have changed. */
  version = 0

  constructor(roster: Pick<Roster, 'self' | 'clusterVersion'>, detector: Detector, avoids: (node: number) => boolean) {
    this.#avoids = avoids
    this.#roster = roster
    this.#detector = detector
  }

  invalidate(): void {
    this.#routes = []
    this.version++
  }

  of(part: number): Route {
    let route = this.#routes[part]
    if (!route) {
      route = this.#find(part)
      this.#routes[part] = route
      const latest = this.#masters[part]?.latest
      if (route.master !== 0 && route.master !== latest) this.#masters[part] = { latest: route.master, former: latest }
    }
    return route
  }

  /** The master before the latest one that was looked up. */
  formerMaster(part: number): number | undefined {
    return this.#masters[part]?.former
  }

  /** The voters that hold the part's records. */
  copies(part: number): Voter[] {
    return this.of(part).voters.filter(({ node }) => this.#detector.report(node, part)?.records)
  }

  /** No copy has a master, so one that has missed writes stays behind, and no report shows which. */
  isMasterless(part: number): boolean {
    return !this.copies(part).some(({ node }) => this.#hasMaster(node, part))
  }

  /**
   * The copies from which the part's records and changes are best had. They keep up with its master and are not slow,
   * or else are the next best. This node and the mirrors come before any other unit.
   */
  holders(part: number): Voter[] {
    const [roster, detector] = [this.#roster, this.#detector]
    const { master } = this.of(part)
    let holders = this.copies(part)
    for (const isBetter of [
      ({ node }: Voter) => this.#hasMaster(node, part) && detector.diskOf(node) === 'working',
      ({ node }: Voter) => node === master || detector.report(node, part)?.settled || roster.clusterVersion === 1,
      ({ node }: Voter) => !this.#avoids(node),
      ({ node, role }: Voter) => node === roster.self || role === 'mirror',
    ]) {
      if (holders.some(isBetter)) holders = holders.filter(isBetter)
    }
    return holders
  }

  #hasMaster(node: number, part: number): boolean {
    return node === this.of(part).master || this.#detector.report(node, part)?.seesMaster === true
  }

  #find(part: number): Route {
    const [roster, detector] = [this.#roster, this.#detector]
    const route: Route = {
      master: 0,
      epoch: 0,
      replicaSet: UNKNOWN,
      members: '',
      voters: [],
      quorum: [],
      partner: 0,
      readable: false,
      floor: 0,
    }
    const reports = new Map<number, Report>()
    for (const node of [roster.self, ...detector.views.all.keys()]) {
      const report = detector.report(node, part)
      if (!report) continue
      reports.set(node, report)
      route.floor = Math.max(route.floor, report.floor)
      const { replicaSet } = report
      if (replicaSet.sets.length > 0 && replicaSet.index > route.replicaSet.index) route.replicaSet = replicaSet
      if (report.role === 'master' && report.epoch > route.epoch) {
        route.master = node
        route.epoch = report.epoch
      }
    }
    for (const voter of votersOf(route.replicaSet.sets)) {
      const report = reports.get(voter.node)
      if (report?.incarnation !== voter.incarnation || report.doubt) continue
      if (!route.voters.some(({ node }) => node === voter.node)) route.voters.push(voter)
    }
    const present = route.voters.map(({ node }) => node).sort()
    route.members = `${route.replicaSet.sets.map(nameOfMembers).join(' and ')} with ${present}`
    const rank = ({ node, role }: Voter) =>
      node === roster.self ? 0 : this.#avoids(node) ? 4 : node === route.master ? 1 : role === 'witness' ? 3 : 2
    route.voters.sort((a, b) => rank(a) - rank(b))
    for (const { node } of route.voters) {
      route.quorum.push(node)
      if (!hasReadQuorum(route.replicaSet.sets, (voter) => route.quorum.includes(voter.node))) continue
      route.readable = route.voters.some((voter) => reports.get(voter.node)?.records)
      const [first, second = 0, third] = route.quorum
      const isPair = first === roster.self && third === undefined && route.replicaSet.sets.length === 1
      if (isPair && reports.get(second)?.records) route.partner = second
      break
    }
    return route
  }
}
