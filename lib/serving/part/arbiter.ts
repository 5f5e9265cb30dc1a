import { type Action, decide, type Situation, standbyOf, triangleOf } from '../../arbitration/decide.ts'
import { isUnobserved } from '../../arbitration/table.ts'
import { rare } from '../../base/rare.ts'
import { type Hello, type Report, sameReport } from '../../protocol/hello.ts'
import { nodeOfEpoch } from '../../quorum/timestamp.ts'
import { votersOf } from '../../quorum/votes.ts'
import type { Master } from '../../replication/master.ts'
import type { Uses } from '../context.ts'
import type { Part } from './part.ts'
import { isSettled, moveReplicaSet } from './replica-set-moves.ts'

type Context = Uses<
  'clock' | 'random' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'parts' | 'send' | 'work' | 'reported'
>

/** Acts on arbitration for this node's replicas, and keeps their reports up to date. */
export class Arbiter {
  readonly #context: Context
  readonly #schedule: () => void
  readonly #stale = new Set<number>()
  /** By part, the action that arbitration has been calling for, and since when. */
  readonly #calledFor = new Map<number, { type: Action['type']; since: number }>()
  /** Parts that wait on time rather than on news. */
  readonly #dueEachTick = new Set<number>()
  /** By part, the promise that its candidate's hello has yet to bear out, and since when. */
  readonly #unreported = new Map<number, { epoch: number; since: number }>()
  readonly #handedAt = new Map<number, number>()
  /** By part, until when its replica stands on another's word. */
  readonly #nominatedUntil = new Map<number, number>()
  /** When each member that had been lost was reached again. */
  readonly #backAt = new Map<number, number>()
  /** Parts that it serves at Lv's 660. */
  readonly unobserved = new Set<number>()
  disk: Hello['disk'] = 'working'
  closing = false
  /** Its member's latest delays stood out, though that may not last. */
  #delayed = false
  #slow = false

  constructor(context: Context) {
    this.#context = context
    this.#schedule = context.work(() => this.#review())
  }

  /** It serves a part that it is giving away. */
  get handingOver(): boolean {
    return this.#stale.size > 0 || this.#handedAt.size > 0
  }

  isMoving(part: number): boolean {
    return this.#dueEachTick.has(part)
  }

  setSlow(slow: boolean, delayed: boolean): void {
    this.#delayed = delayed
    if (slow === this.#slow) return
    this.#slow = slow
    this.changed()
  }

  changed(part?: number): void {
    if (part === undefined) for (const each of this.#context.parts.keys()) this.#stale.add(each)
    else this.#stale.add(part)
    this.#schedule()
  }

  rerouted(node: number): void {
    const { clock, detector } = this.#context
    if (!detector.reaches(node)) this.#backAt.set(node, Infinity)
    else if (this.#backAt.get(node) === Infinity) this.#backAt.set(node, clock.now())
  }

  tick(): void {
    const { clock, parts } = this.#context
    const now = clock.now()
    for (const part of this.#dueEachTick) this.changed(part)
    for (const { number, replica, machine, lagDetector } of parts.values()) {
      if (machine.witness || !lagDetector.tick(now, replica.toldCommit, machine.summary.applied.index)) continue
      rare('a follower begins or ceases to lag')
      this.changed(number)
    }
  }

  /** This replica is asked to stand: by a master, or by a follower that finds nobody able to. */
  handover(from: number, part: Part, epoch: number): void {
    const { clock, timeouts, detector } = this.#context
    const { replica, number } = part
    const own = detector.reports.get(number)
    if (!own || replica.role || replica.promised > epoch) return
    // A master that is willing to go on loses nothing by waiting until this member is known to be quick.
    if ((this.#delayed || this.#slow) && detector.report(from, number)?.willing) return
    if (own.able) {
      replica.stand(epoch)
    } else if (!own.seesMaster && this.#couldServe(part) && detector.report(from, number)?.role === 'follower') {
      rare('a replica stands on the word of one with a newer replica set')
      this.#nominatedUntil.set(number, clock.now() + timeouts.nominated)
      replica.stand(epoch, from)
    }
  }

  #review(): void {
    const { parts, detector, reported } = this.#context
    const reports = new Map(detector.reports)
    let changed = false
    const stale = [...this.#stale]
    this.#stale.clear()
    for (const number of stale) {
      const part = parts.get(number)
      this.#dueEachTick.delete(number)
      this.unobserved.delete(number)
      if (!part) this.#handedAt.delete(number)
      const report = part && this.#reviewPart(part)
      changed ||= !sameReport(report, reports.get(number))
      if (report) reports.set(number, report)
      else reports.delete(number)
    }
    this.#context.waits.wake()
    if (!changed) return
    detector.publish(reports)
    reported()
  }

  #reviewPart(part: Part): Report {
    const { replica, machine, number } = part
    const reports = this.#reportsOf(number)
    const highest = Math.max(0, ...Array.from(reports.values(), ({ epoch }) => epoch))
    if (replica.role) {
      const voters = votersOf(replica.log.replicaSet.sets).map(({ node }) => node)
      for (const node of replica.master?.peers.keys() ?? voters) replica.observeEpoch(reports.get(node)?.epoch ?? 0)
    }
    if (!reports.has(replica.behind)) replica.behind = 0
    this.#presumeCandidate(part, reports)
    const situation = this.#situation(part, reports)
    const { action, able, willing, seesMaster } = decide(situation)
    this.#act(part, action, situation, highest)

    // Mirrors never serve, so where only they have kept up, a unit has to get its copy from one.
    if (replica.behind && !seesMaster) {
      rare('a unit asks a follower for a copy')
      this.#context.send(replica.behind, { type: 'wantCopy', part: number })
    }

    const { master } = replica
    if (master) moveReplicaSet(this.#context, part, master, reports)
    const settled = replica.master !== undefined && isSettled(this.#context, part, replica.master, reports)
    if ((replica.role && !settled) || replica.behind) this.#dueEachTick.add(number)
    const standby = master && standbyOf(situation)
    if (standby && isUnobserved(triangleOf(situation, situation.self, standby))) this.unobserved.add(number)
    return {
      part: number,
      incarnation: replica.incarnation,
      epoch: replica.promised,
      role: roleOf(part),
      able,
      willing,
      seesMaster,
      doubt: replica.doubt !== 0,
      torn: replica.torn,
      records: machine.holdsRecords,
      settled: replica.role ? settled : !part.lagDetector.lagging,
      floor: machine.summary.floor,
      replicaSet: machine.summary.replicaSet,
    }
  }

  /**
   * A request for a promise comes ahead of the hello that reports its candidate. Saying "no master" in between would
   * make another replica stand against it. The wait is timed, since a candidate that restarts may forget its epoch.
   */
  #presumeCandidate({ number, replica: { promised } }: Part, reports: Map<number, Report>): void {
    const { clock, timeouts } = this.#context
    const node = nodeOfEpoch(promised)
    const report = reports.get(node)
    if (!report || report.epoch >= promised) return
    const known = this.#unreported.get(number)
    const since = known?.epoch === promised ? known.since : clock.now()
    this.#unreported.set(number, { epoch: promised, since })
    if (clock.now() - since >= timeouts.takeoverTurn) return
    reports.set(node, { ...report, role: 'candidate', able: true })
    this.#dueEachTick.add(number)
  }

  #act(part: Part, action: Action, situation: Situation, highest: number): void {
    const { clock, random, send, timeouts } = this.#context
    const { replica, number } = part
    const now = clock.now()
    if (action.type !== 'stay') this.#dueEachTick.add(number)
    if (this.#calledFor.get(number)?.type !== action.type)
      this.#calledFor.set(number, { type: action.type, since: now })
    const lasted = now - (this.#calledFor.get(number)?.since ?? now)
    if (!('to' in action)) this.#handedAt.delete(number)
    switch (action.type) {
      case 'stay':
        break
      case 'step-down':
        replica.stepDown()
        break
      case 'stand':
        replica.stand(highest)
        break
      case 'defer':
        // The one ahead may know less than this one does, so its turn does not last for ever.
        if (lasted > timeouts.takeoverTurn * (1 + situation.line.indexOf(situation.self))) replica.stand(highest)
        break
      case 'nominate': {
        const to = action.among[Math.floor(random() * action.among.length)]
        if (lasted < timeouts.nominate || to === undefined) break
        this.#calledFor.delete(number)
        send(to, { type: 'handover', part: number, epoch: Math.max(highest, replica.promised) })
        break
      }
      case 'give-way':
      case 'hand-back': {
        // When a third node dies, its links do not all end at once, and for that moment the table reads 670.
        const steady =
          action.type === 'give-way'
            ? lasted >= timeouts.giveWay
            : now - (this.#backAt.get(action.to) ?? -Infinity) >= timeouts.handBack
        const { master } = replica
        if (master && (!situation.fit || (steady && master.caughtUp(action.to))))
          this.#handOver(number, master, action.to)
        break
      }
    }
  }

  /** It serves until the other's takeover reaches it, so a successor that fails costs nothing. */
  #handOver(part: number, master: Master, to: number): void {
    const { clock, send, timeouts } = this.#context
    if (clock.now() - (this.#handedAt.get(part) ?? -Infinity) < timeouts.repeatHandover) return
    this.#handedAt.set(part, clock.now())
    send(to, { type: 'handover', part, epoch: master.epoch })
  }

  #reportsOf(part: number): Map<number, Report> {
    const reports = new Map<number, Report>()
    for (const [node, view] of this.#context.detector.views.all) {
      const report = view.hop === 0 ? undefined : view.reports.get(part)
      if (report) reports.set(node, report)
    }
    return reports
  }

  #couldServe({ machine, replica }: Part): boolean {
    return machine.holdsRecords && !replica.behind && this.disk === 'working' && !this.closing
  }

  #situation(part: Part, reports: Map<number, Report>): Situation {
    const { clock, roster, detector } = this.#context
    const { self } = roster
    const { views } = detector
    const { replica } = part
    const { sets } = replica.log.replicaSet
    const units = votersOf(sets).flatMap(({ node, role }) => (role === 'unit' ? [node] : []))
    const wanted = roster.placements[part.number]?.line.filter((node) => units.includes(node)) ?? []
    const line = [...new Set([...wanted, ...units.sort((a, b) => a - b)])]
    const own = { links: views.links, clients: views.clients, disk: this.disk }
    return {
      self,
      incarnation: replica.incarnation,
      role: roleOf(part),
      torn: replica.torn,
      fit: this.#couldServe(part) && part.isVoter && line.includes(self),
      slow: this.#slow,
      nominated: clock.now() < (this.#nominatedUntil.get(part.number) ?? -Infinity),
      sets,
      line,
      node: (node) => (node === self ? own : views.reached(node)?.hello),
      reports,
    }
  }
}

function roleOf({ replica }: Part): Report['role'] {
  return replica.master ? 'master' : replica.role ? 'candidate' : 'follower'
}
