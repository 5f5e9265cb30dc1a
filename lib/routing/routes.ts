import { RingError } from '../base/errors.ts'
import type { Mesh } from '../cluster/mesh.ts'
import type { Report } from '../protocol/hello.ts'
import { hasReadQuorum, type ReplicaSet, readQuorum, type Voter, votersOf } from '../quorum/votes.ts'

/** Where one part is to be found, by the reports of the replicas that are reached. */
export interface Route {
  /** 0 if none is reached. */
  master: number
  epoch: number
  /** The newest that any of them has applied. */
  replicaSet: ReplicaSet
  /** Its voters that are reached and can answer: this node first, then the master. */
  voters: Voter[]
  /** The first of those, as far as they are needed for r votes. */
  quorum: number[]
  /** They make r votes, and one of them holds the records. */
  readable: boolean
  floor: number
}

/** A transaction has locked keys of `part`, and cannot be finished without the votes of the parts that it `waitsFor`. */
export interface Blockage {
  part: number
  waitsFor: number[]
}

/** The parts that a message names at most. */
const MAX_NAMED = 3
const UNKNOWN: ReplicaSet = { index: -1, sets: [] }

export class Routes {
  readonly #mesh: Mesh
  #routes: (Route | undefined)[] = []
  readonly #masters: { latest: number; former: number | undefined }[] = []
  /** Grows whenever a route may have changed. */
  version = 0
  /** As the masters last told. */
  blocked: Blockage[] = []

  constructor(mesh: Mesh) {
    this.#mesh = mesh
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

  /** The voters that hold the part's records and hear from its master, or failing those any that hold them. */
  holders(part: number): Voter[] {
    const report = ({ node }: Voter) => this.#mesh.report(node, part)
    const holders = this.of(part).voters.filter((voter) => report(voter)?.records)
    const following = (voter: Voter) => report(voter)?.seesMaster || report(voter)?.role === 'master'
    const current = holders.filter((voter) => following(voter) && this.#mesh.diskOf(voter.node) === 'working')
    return current.length > 0 ? current : holders
  }

  timeout(part: number | undefined): RingError {
    const mesh = this.#mesh
    const refusal = mesh.connections.refusals()?.error
    const explain = (cause: string) =>
      new RingError('RING_TIMEOUT', `Timed out: ${cause}.${refusal ? ` ${refusal.message}` : ''}`, { cause: refusal })
    if (!mesh.map)
      return explain('no member has answered. Check the addresses, and that every founder has been started')

    const blockage = this.blocked.find((blocked) => blocked.part === part)
    if (blockage && this.of(blockage.part).master !== 0) return explain(this.describe(blockage))
    const { subject, missing } = this.#absentFrom(part)
    if (missing === '') return explain(`${subject} is slow or busy. Try again, or raise \`timeout\``)
    return explain(`${subject} is missing ${missing}. See cluster.status()`)
  }

  describe({ part, waitsFor }: Blockage): string {
    const awaited = waitsFor.slice(0, MAX_NAMED).map((other) => {
      const { subject, missing } = this.#absentFrom(other)
      return missing === '' ? subject : `${subject}, which is missing ${missing}`
    })
    if (waitsFor.length > MAX_NAMED) awaited.push(`${waitsFor.length - MAX_NAMED} more`)
    return `keys of part ${part} are locked by a transaction that waits for ${awaited.join(', and for ')}`
  }

  /** Names a part, or else the cluster, and those of its members that do not answer. */
  #absentFrom(part: number | undefined): { subject: string; missing: string } {
    const mesh = this.#mesh
    const names = (nodes: number[]) => nodes.map((node) => JSON.stringify(mesh.nameOf(node))).join(', ')
    if (part === undefined) {
      const members = mesh.map?.members.map(({ no }) => no) ?? []
      return { subject: 'the cluster', missing: names(members.filter((node) => !mesh.reaches(node))) }
    }
    const { replicaSet, voters } = this.of(part)
    const [set] = replicaSet.sets
    return {
      subject: `part ${part}${set ? ` (r = ${readQuorum(set)}, w = ${set.w})` : ''}`,
      missing: names(this.#replicas(part).filter((node) => !voters.some((voter) => voter.node === node))),
    }
  }

  #replicas(part: number): number[] {
    const voters = votersOf(this.of(part).replicaSet.sets)
    const seats = voters.length > 0 ? voters : (this.#mesh.placements[part]?.seats ?? [])
    return [...new Set(seats.map(({ node }) => node))]
  }

  #find(part: number): Route {
    const mesh = this.#mesh
    const route: Route = { master: 0, epoch: 0, replicaSet: UNKNOWN, voters: [], quorum: [], readable: false, floor: 0 }
    const reports = new Map<number, Report>()
    for (const node of [mesh.self, ...mesh.views.all.keys()]) {
      const report = mesh.report(node, part)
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
    const rank = ({ node, role }: Voter) =>
      node === mesh.self ? 0 : node === route.master ? 1 : role === 'witness' ? 3 : 2
    route.voters.sort((a, b) => rank(a) - rank(b))
    for (const { node } of route.voters) {
      route.quorum.push(node)
      if (!hasReadQuorum(route.replicaSet.sets, (voter) => route.quorum.includes(voter.node))) continue
      route.readable = route.voters.some((voter) => reports.get(voter.node)?.records)
      break
    }
    return route
  }
}
