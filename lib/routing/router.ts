import { upTo } from '../base/collections.ts'
import {
  type Change,
  changeBytes,
  type Key,
  LARGE_BYTES,
  type Position,
  partOf,
  type Range,
  type StoredRecord,
} from '../base/data.ts'
import { LIMITS, type Limits } from '../base/limits.ts'
import type { Turn } from '../base/turn.ts'
import { Waits } from '../base/waits.ts'
import type { ClusterClock } from '../cluster/cluster-clock.ts'
import type { Network } from '../cluster/network.ts'
import { isEphemeralRenewal } from '../operations/ephemeral.ts'
import { OPERATIONS_VERSION, writtenBy } from '../operations/operations.ts'
import { type Direct, WHOLE_PART_UNLOCKED } from '../protocol/messages.ts'
import { PACING_VERSION } from '../protocol/versions.ts'
import type { Ballot } from '../quorum/timestamp-vote.ts'
import { Admission } from './admission/admission.ts'
import { bytesOfLargeValues, Pacer } from './admission/pacer.ts'
import { callErrorsOf, type OwnObstacles } from './call-errors.ts'
import { CallTally } from './call-tally.ts'
import { CommitSender } from './commit-sender.ts'
import type { Uses } from './context.ts'
import { Coordinator } from './coordinator.ts'
import type {
  Call,
  ClusterSnapshot,
  DataPlane,
  Feed,
  Holding,
  Identity,
  LaneCounts,
  Line,
  Outcome,
  OwnRecord,
  PartChanges,
  PartPosition,
  Reservation,
  Run,
} from './data-plane.ts'
import { ClusterFeed, type FeedContext } from './feed/feed.ts'
import { fetchHistory } from './feed/history.ts'
import { SourceChooser } from './feed/source-chooser.ts'
import { lineOf } from './lines.ts'
import { PartWriter } from './part-writer.ts'
import { PeerPoller } from './peer-poller.ts'
import { PeerProber } from './peer-prober.ts'
import { Prerequisites } from './prerequisites.ts'
import { Presence } from './presence.ts'
import { Querier } from './querier.ts'
import { Reader } from './reader.ts'
import { isResponse, Requests } from './requests.ts'
import { Reserver } from './reserver.ts'
import { Routes } from './routes.ts'
import { SharedTransactions } from './shared-transactions.ts'
import { SharedVotes } from './shared-votes.ts'
import { SnapshotPinner } from './snapshots/pinner.ts'
import { SnapshotQueue } from './snapshots/queue.ts'
import { UnexpiredSnapshot } from './snapshots/unexpired.ts'
import { splitByPart } from './split-by-part.ts'
import { MAX_BASE_IN_VERSION_1 } from './version-1.ts'
import { PendingWrite, Writer } from './writer.ts'

/** What a router may use of the node that it runs in. A client has none of it. */
export interface OwnReplicas extends OwnObstacles {
  ballot(part: number, key: Key): Ballot | null
  record(part: number, key: Key): StoredRecord | undefined | null
  lastLoggedTime(): number
}

export interface RouterConfig extends Uses<'random' | 'timeouts'> {
  clock: ClusterClock
  limits: Partial<Limits> | undefined
}

/** Song's router: takes each operation to the replicas that hold its keys. */
export class Router implements DataPlane {
  readonly #context: Uses<'clock' | 'detector' | 'timeouts' | 'waits' | 'roster' | 'routes'>
  readonly #own: OwnReplicas | undefined
  readonly #requests: Requests
  readonly #reader: Reader
  readonly #sharedVotes: SharedVotes
  readonly #partWriter: PartWriter
  readonly #transactions: SharedTransactions
  readonly #admission: Admission
  readonly #pacer: Pacer
  readonly #snapshots: SnapshotQueue
  readonly #reserver: Reserver
  readonly #feedContext: FeedContext
  readonly #review: () => void
  readonly routes: Routes
  readonly waits: Waits
  readonly writer: Writer
  readonly querier: Querier
  readonly commitSender: CommitSender
  readonly poller: PeerPoller
  readonly prober: PeerProber
  readonly presence: Presence
  readonly prerequisites: Prerequisites
  readonly reads: CallTally
  readonly writes: CallTally

  constructor({ clock, random, timeouts, limits }: RouterConfig, network: Network, turn: Turn, own?: OwnReplicas) {
    const { roster, detector, relay } = network
    const routes = new Routes(roster, detector, (node) => this.prober.avoided.includes(node))
    const errors = callErrorsOf(network, routes, (part) => this.poller.blockageOf(part), own)
    const waits = new Waits(clock, turn, timeouts.callerBeat, errors)
    const requests = new Requests(waits, random)
    const pacer = new Pacer({ clock, waits })
    const context = { clock, random, timeouts, waits, roster, detector, relay, routes, requests, pacer }
    this.#pacer = pacer
    this.#context = context
    this.#own = own
    this.#requests = requests
    this.routes = routes
    this.waits = waits
    this.reads = new CallTally(clock)
    this.writes = new CallTally(clock)
    this.writer = new Writer(context)
    this.querier = new Querier(context)
    this.#reserver = new Reserver(context, this.querier)
    this.commitSender = new CommitSender(context, turn, this.writer)
    this.#partWriter = new PartWriter(context, turn, this.writer)
    const coordinator = new Coordinator(context, this.writer, this.#reserver, this.commitSender)
    this.#transactions = new SharedTransactions(context, turn, coordinator)
    this.poller = new PeerPoller({ ...context, lastLoggedTime: () => own?.lastLoggedTime() ?? 0 }, this.querier)
    this.prober = new PeerProber(context, this.querier, () => routes.invalidate())
    this.presence = new Presence(context, this.querier)
    this.prerequisites = new Prerequisites(context, this.poller)
    const voting = { ...context, ownBallot: (part: number, key: Key) => own?.ballot(part, key) ?? null }
    this.#reader = new Reader(voting)
    this.#sharedVotes = new SharedVotes(voting, turn, this.#reader)
    this.#admission = new Admission(waits, clock, { ...LIMITS, ...limits })
    this.#snapshots = new SnapshotQueue(
      context,
      new SnapshotPinner(context, this.querier, this.#reader),
      this.#admission,
    )
    this.#feedContext = {
      ...context,
      querier: this.querier,
      sourceChooser: new SourceChooser(context),
      positionOf: (part, call) => this.#positionOf(part, call),
    }
    this.#review = turn.work(() => requests.routesChanged())
  }

  wall(): number {
    return this.#context.clock.wall()
  }

  async identity(call: Call): Promise<Identity> {
    const parts = await this.prerequisites.parts(call)
    const { cluster, clusterVersion } = this.#context.roster
    return { cluster, parts, version: clusterVersion }
  }

  async get(key: Key, call: Call): Promise<StoredRecord | undefined> {
    const admission = this.#admission
    const lane = admission.small
    if (call.signal) this.waits.check(call)
    const refused = admission.accept(lane, 0, call)
    if (refused) return refused
    const began = this.reads.begin()
    try {
      const part = partOf(key, this.#context.roster.parts || (await this.prerequisites.parts(call)))
      if (this.prerequisites.awaitsRestore(call, part)) await this.prerequisites.untilRestored(call)
      if (!this.routes.of(part).readable) await this.waits.until(() => this.routes.of(part).readable, call, part)
      const queued = lane.enter(1, 0, call, true)
      if (queued) await queued
      try {
        const { value, version, expiresAt } = await new Promise<Ballot>((resolve, reject) =>
          this.#sharedVotes.ask({ part, key, call, resolve, reject }),
        )
        return value === null ? undefined : { value, version, expiresAt }
      } finally {
        lane.leave(1, 0)
      }
    } finally {
      admission.end(lane, 0)
      this.reads.end(began)
    }
  }

  getLocal(keys: Key[]): OwnRecord[] {
    const { roster, clock } = this.#context
    const own = roster.map?.restore ? undefined : this.#own
    return keys.map((key) => {
      const record = roster.map && own ? own.record(partOf(key, roster.parts), key) : null
      return record && record.expiresAt > 0 && record.expiresAt <= clock.wall() ? undefined : record
    })
  }

  async write(change: Change, call: Call, reservation?: Reservation): Promise<Outcome> {
    const { routes, waits } = this
    const admission = this.#admission
    const bytes = changeBytes(change)
    const lane = admission.laneOf(change, bytes)
    const ticket = reservation?.ticket ?? 0
    if (call.signal) waits.check(call)
    const refused = admission.accept(lane, bytes, call)
    if (refused) return refused
    const began = this.writes.begin()
    try {
      // No scan shows a renewal, and its key would expire behind one that cannot start.
      const passesScans = call.isRestore || isEphemeralRenewal(change.operations?.[0])
      const barrier = !passesScans && this.#snapshots.barrier(writtenBy(change))
      if (barrier) await waits.until(barrier, call)
      if (change.operations && this.#context.roster.clusterVersion < OPERATIONS_VERSION) {
        await this.prerequisites.parts(call)
        await this.prerequisites.untilClusterVersion(OPERATIONS_VERSION, call)
      }
      const split = splitByPart(change, this.#context.roster.parts || (await this.prerequisites.parts(call)))
      const single = typeof split === 'number'
      if (this.prerequisites.awaitsRestore(call, split)) await this.prerequisites.untilRestored(call)
      // Waiting for a master takes no room, so a part that is down holds up no other.
      if (single && routes.of(split).master === 0) await waits.until(() => routes.of(split).master !== 0, call, split)
      if (bytes > LARGE_BYTES && ticket === 0) call = await this.#pace(change, call)
      const requests = single ? 1 : split.size
      const queued = lane.enter(requests, bytes, call, true)
      if (queued) await queued
      try {
        this.commitSender.sendGathered()
        if (single) {
          this.#transactions.sendBefore(change)
          return await this.#partWriter.write(split, change, call, ticket)
        }
        this.#partWriter.sendGathered()
        return await this.#transactions.commit(split, call, ticket)
      } finally {
        lane.leave(requests, bytes)
      }
    } finally {
      admission.end(lane, bytes)
      this.writes.end(began)
    }
  }

  /** The check waits for the lock of a prepare that came before it, and the part refuses whatever comes after it. */
  async settleWrites(key: Key, call: Call): Promise<void> {
    const part = partOf(key, await this.prerequisites.parts(call))
    await this.writer.untilEnded(part, call)
    await this.#partWriter.write(part, { checks: [{ key, version: 0, value: null }], writes: [] }, call, 0)
  }

  async reserve(keys: Key[], call: Call): Promise<Reservation> {
    const parts = await this.prerequisites.parts(call)
    if (this.prerequisites.awaitsRestore(call)) await this.prerequisites.untilRestored(call)
    return this.#reserver.reserve(keys, parts, call)
  }

  snapshot(ranges: Range[], call: Call, local: boolean, parts?: number[]): ClusterSnapshot {
    const { clock } = this.#context
    const openedAt = clock.now()
    const snapshot = this.#snapshots.open(ranges, call, local, parts)
    // A new client learns the members' time only after its first call, so it counts back.
    if (local) return new UnexpiredSnapshot(snapshot, () => Math.ceil(clock.wall() - (clock.now() - openedAt)))
    return new UnexpiredSnapshot(snapshot, () => snapshot.dueBy(), this.#isCurrent)
  }

  async positions(call: Call): Promise<Position[]> {
    const parts = await this.prerequisites.parts(call)
    if (this.prerequisites.awaitsRestore(call)) await this.prerequisites.untilRestored(call)
    // Waiting for a part that is down takes no room.
    for (const part of upTo(parts)) {
      if (!this.routes.of(part).readable) await this.waits.until(() => this.routes.of(part).readable, call, part)
    }
    return this.#admission.votes(parts, call, () =>
      Promise.all(upTo(parts).map((part) => this.#positionOf(part, call))),
    )
  }

  feed(): Feed {
    return new ClusterFeed(this.#feedContext)
  }

  history(ranges: Range[], from: PartPosition[], call: Call): Promise<PartChanges[]> {
    return fetchHistory(this.#feedContext, ranges, from, call)
  }

  async rebase(version: number, call: Call): Promise<void> {
    const parts = upTo(await this.prerequisites.parts(call))
    if (version > MAX_BASE_IN_VERSION_1) await this.prerequisites.untilClusterVersion(2, call)
    await Promise.all(parts.map((part) => this.writer.command(part, { type: 'rebase', version }, call)))
  }

  async ready(call: Call): Promise<void> {
    await this.prerequisites.restoreOutcome(call)
    await Promise.all(
      upTo(await this.prerequisites.parts(call)).map((part) => this.writer.command(part, { type: 'empty' }, call)),
    )
    await this.positions(call)
  }

  async ownRun(call: Call): Promise<Run & { member: string }> {
    const { roster } = this.#context
    await this.prerequisites.parts(call)
    await this.prerequisites.untilClusterVersion(2, call)
    return { node: roster.self, runId: roster.runId, member: roster.member(roster.self)?.id ?? '' }
  }

  async untilGone(holding: Holding, call: Call): Promise<void> {
    await this.ownRun(call)
    await this.presence.untilGone(holding, call)
  }

  async untilCutOff(key: Key, call: Call): Promise<void> {
    await this.prerequisites.parts(call)
    await this.presence.untilCutOff(key, call)
  }

  async lines(known: Line[], call: Call): Promise<Line[]> {
    const { routes } = this
    const parts = upTo(await this.prerequisites.parts(call))
    for (;;) {
      const { version } = routes
      const lines = parts.map((part) => lineOf(this.#context, part, known[part]))
      if (JSON.stringify(lines) !== JSON.stringify(known)) return lines
      await this.waits.until(() => routes.version !== version, call)
    }
  }

  refusesScan(starting: number): boolean {
    return this.#admission.refusesScan(starting)
  }

  allowance(refused: LaneCounts): LaneCounts {
    return this.#admission.allowance(refused)
  }

  beginClosing(): void {
    this.#snapshots.beginClosing()
    this.#pacer.beginClosing()
  }

  /** Takes the answers to its own requests, and tells whether this was one. */
  receive(from: number, message: Direct): boolean {
    if (from < 0 || !isResponse(message)) return false
    this.#requests.receive(from, message)
    return true
  }

  changed(): void {
    this.routes.invalidate()
    this.#review()
    this.waits.wake()
    this.poller.meet()
  }

  rerouted(node: number): void {
    this.#requests.rerouted(node)
    this.waits.wake()
  }

  tick(): void {
    const isUnserved = (_: unknown, part: number) => this.routes.of(part).master === 0
    this.poller.tick(this.#admission.operations > 0 && this.#context.roster.placements.some(isUnserved))
    this.#snapshots.tick()
    this.#reserver.tick()
    this.reads.tick()
    this.writes.tick()
  }

  /** Lets the operations under way end, for as long as some do. */
  async drain(): Promise<void> {
    const admission = this.#admission
    const isWriting = () =>
      this.commitSender.hasGathered || this.#requests.some((request) => request instanceof PendingWrite)
    const idle = () => admission.operations === 0 && !isWriting()
    for (let ended = -1; !idle() && admission.ended !== ended; ) {
      ended = admission.ended
      await this.waits.atMost(this.#context.timeouts.closingStep, idle)
    }
  }

  async #pace(change: Change, call: Call): Promise<Call> {
    const bytes = bytesOfLargeValues(change)
    if (bytes === 0 || this.#context.roster.clusterVersion < PACING_VERSION) return call
    await this.#pacer.wait(bytes, call)
    return { ...call, isPaced: true }
  }

  #vote(part: number, key: Key, call: Call): Promise<Ballot> {
    return new Promise((resolve, reject) => this.#reader.ask({ part, key, call, resolve, reject }))
  }

  readonly #isCurrent = async (key: Key, version: number, call: Call): Promise<boolean> => {
    const part = partOf(key, await this.prerequisites.parts(call))
    // What this node has applied is committed, so a version that it has seen go needs no vote.
    const own = this.#own?.ballot(part, key)
    if (own?.holds === 'records' && own.partVersion >= version && own.version !== version) return false
    return (await this.#vote(part, key, call)).version === version
  }

  async #positionOf(part: number, call: Call): Promise<Position> {
    return { version: (await this.#vote(part, WHOLE_PART_UNLOCKED, call)).partVersion, seen: 0 }
  }
}
