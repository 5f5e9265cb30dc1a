import type { News } from '../arbitration/views.ts'
import { ignore } from '../base/async.ts'
import type { Key, StoredRecord } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import type { Limits } from '../base/limits.ts'
import type { Turn } from '../base/turn.ts'
import { Waits } from '../base/waits.ts'
import type { Relay } from '../cluster/relay.ts'
import type { Hello } from '../protocol/hello.ts'
import type { Direct } from '../protocol/messages.ts'
import { NEWEST_VERSION } from '../protocol/versions.ts'
import { nodeOfEpoch } from '../quorum/timestamp.ts'
import type { Ballot } from '../quorum/timestamp-vote.ts'
import type { Replica } from '../replication/replica.ts'
import { damage } from '../storage/damage.ts'
import type { Disk } from '../storage/disk.ts'
import type { Genesis } from '../storage/identity.ts'
import { versionOfRecords } from '../storage/log/format.ts'
import { type RecoveredLog, recoverLog } from '../storage/log/recovery.ts'
import { LOG_FILE, LogWriter } from '../storage/log/writer.ts'
import { Rows } from '../storage/rows/rows.ts'
import type { HostServices, NodeServices } from './context.ts'
import { Dispatcher } from './dispatcher.ts'
import type { Part } from './part/part.ts'
import { addFoundingParts, addRecoveredParts } from './recovery.ts'
import { StallDetector } from './stall-detector.ts'
import { spillLogs, witnessedBytes } from './upkeep/log-spilling.ts'
import { trimLogs } from './upkeep/log-trimming.ts'

/** What one turn of the event loop applies at most, so that the application keeps its share. */
const TURN_BYTES = 512 * 1024
/** The calls to the system that each kind of write makes, with a few to spare. */
const CALLS = { append: 4, rewrite: 16, flush: 12 }

export interface HostOptions {
  node: NodeServices
  relay: Pick<Relay, 'send'>
  disk: Disk
  limits: Limits
  turn: Turn
  /** The log and the record store do not exist yet. */
  create: boolean
  /** Given if this directory is a founder's own. */
  genesis: Genesis | undefined
  /** The format that the identity file names on the disk. Nothing newer is stored. */
  format(): number
  raiseFormat(format: number): Promise<void>
  onFailure(error: unknown): void
}

/** A node's replicas, with the log and the record store that they share. It lasts until its disk fails it. */
export class ReplicaHost {
  readonly #options: HostOptions
  readonly #context: NodeServices & HostServices
  readonly #dispatcher: Dispatcher
  readonly #logStall: StallDetector
  readonly #storeStall: StallDetector
  readonly parts = new Map<number, Part>()
  readonly logPositionAtOpen: number
  #state: 'opening' | 'running' | 'stopped' = 'opening'
  #failure: unknown
  #abandoned: Promise<unknown> | undefined
  #turnBytes = 0
  #backlogBytes = 0
  #witnessedBytes = 0
  #orphans: number[] = []
  /** When a write to the record store was last seen to wait for a compaction. */
  #compactingAt = -Infinity
  #measured = { writes: 0, ms: 0, mean: 0 }

  private constructor(options: HostOptions, rows: Rows, logPosition: number) {
    const { node, relay, disk, limits, turn } = options
    const { clock, random, timeouts } = node
    const fail = (error: unknown) => this.#fail(error)
    const everything = () => [...this.parts.values()].flatMap((part) => part.logRecords())
    const endTurn = turn.flush(() => {
      this.#turnBytes = 0
    })
    const timeout = new RingError('RING_TIMEOUT', 'A replica gave up waiting')
    this.#options = options
    this.logPositionAtOpen = logPosition
    this.#logStall = new StallDetector(timeouts.stalledLog)
    this.#storeStall = new StallDetector(timeouts.stalledStore)
    const requireFormat = (format: number) => (format > options.format() ? options.raiseFormat(format) : undefined)
    this.#context = {
      ...node,
      limits,
      rows,
      fail,
      log: new LogWriter({
        disk,
        clock,
        random,
        turn,
        logPosition,
        checkpoint: () => rows.synced,
        everything,
        before: (records) => {
          if (options.format() >= NEWEST_VERSION) return undefined
          // An entry of a new version may come before the map that announces it, and a rewrite has more than these.
          return requireFormat(Math.max(versionOfRecords(records), node.roster.clusterVersion))
        },
        onError: fail,
      }),
      format: options.format,
      requireFormat,
      parts: this.parts,
      waits: new Waits(clock, turn, timeouts.replicaBeat, { fatal: () => undefined, timeout: () => timeout }),
      send: (to, message) => this.#state === 'running' && relay.send(to, message),
      work: (task) => turn.work(() => this.#guard(task)),
      mayApply: (bytes) => {
        if (this.#turnBytes >= TURN_BYTES) return false
        this.#turnBytes += bytes
        endTurn()
        return true
      },
      full: () => this.full,
      changed: (part) => this.#dispatcher.arbiter.changed(part),
    }
    this.#dispatcher = new Dispatcher(this.#context)
    rows.listener = { beforeFlush: () => this.#beforeFlush(), afterFlush: () => this.#afterFlush(), onError: fail }
  }

  static async open(options: HostOptions): Promise<ReplicaHost> {
    const { disk, limits, node } = options
    const recovered = options.create ? undefined : await readLog(disk)
    const store = await disk.openRecords(options.create)
    let host: ReplicaHost | undefined
    try {
      const rows = await Rows.open(store, { clock: node.clock, limits })
      host = new ReplicaHost(options, rows, recovered?.logPosition ?? 0)
      await host.#load(recovered)
      return host
    } catch (error) {
      await (host ? host.abandon() : store.close().catch(ignore))
      throw error
    }
  }

  get disk(): Hello['disk'] {
    return this.#state === 'running' ? this.#dispatcher.arbiter.disk : 'none'
  }

  get logPosition(): number {
    return this.#context.log.logPosition
  }

  /** The latest time that a master has given to a request in these replicas, or 0. */
  get lastLoggedTime(): number {
    return Math.max(0, ...Array.from(this.parts.values(), ({ machine }) => machine.requests.lastTime))
  }

  get dispatcher(): Pick<Dispatcher, 'arbiter' | 'copySender' | 'resolver'> {
    return this.#dispatcher
  }

  get full(): boolean {
    const { limits, roster } = this.#context
    if (this.witnessFull) return true
    // A witness that may not spill yet has its whole log in the backlog.
    return (
      this.#backlogBytes > limits.backlogBytes && (this.#maySpill || roster.member(roster.self)?.role !== 'witness')
    )
  }

  get witnessFull(): boolean {
    return this.#witnessedBytes > this.#context.limits.witnessBytes
  }

  get #maySpill(): boolean {
    return this.#options.format() >= 2
  }

  start(): void {
    this.#state = 'running'
    if (this.#failure) this.#fail(this.#failure)
    this.#dispatcher.copyReceiver.resume(this.#orphans)
    this.changed('anything')
    for (const part of this.parts.values()) part.wake()
  }

  ballot(part: number, key: Key): Ballot | null {
    return this.#guard(() => this.parts.get(part)?.responder.ballot(key)) ?? null
  }

  /** `null` if there is no copy here. */
  record(part: number, key: Key): StoredRecord | undefined | null {
    const machine = this.parts.get(part)?.machine
    if (!machine?.holdsRecords || !this.#context.roster.isRestoredAt(part, machine.version)) return null
    const record = this.#guard(() => machine.records.get(key))
    return this.#state === 'running' ? record : null
  }

  /** False if the message is for a part that is not here, or not served here. */
  receive(from: number, message: Direct): boolean {
    if (this.#state !== 'running') return false
    try {
      return this.#dispatcher.receive(from, message)
    } catch (error) {
      this.#fail(error)
      return true
    }
  }

  changed(news: News): void {
    const { arbiter } = this.#dispatcher
    if (news === 'anything') arbiter.changed()
    else for (const part of news) arbiter.changed(part)
    this.#context.waits.wake()
  }

  rerouted(node: number): void {
    if (!this.#context.detector.reaches(node))
      this.#guard(() => this.parts.forEach((part) => void part.proposer?.lost(node)))
    if (node < 0) return
    this.#dispatcher.arbiter.rerouted(node)
    for (const { replica } of this.parts.values()) replica.master?.probe(node)
  }

  drained(): void {
    for (const part of this.parts.values()) if (part.replica.master) part.wake()
  }

  tick(stallMs: number): void {
    this.#guard(() => {
      const { log, rows } = this.#context
      for (const part of this.parts.values()) {
        part.replica.role?.tick()
        part.proposer?.tick()
        part.responder.review()
        if (!part.machine.changed) part.machine.history.release()
      }
      this.#watchDisk()
      this.#dispatcher.tick(stallMs)
      if (this.#maySpill) spillLogs(this.#context)
      this.#witnessedBytes = witnessedBytes(this.#context)
      this.#backlogBytes = trimLogs(this.#context, this.#dispatcher.copySender)
      rows.flushIfDue()
      log.seal()
    })
  }

  get logTiming(): { writes: number; ms: number } {
    return this.#context.log.timing
  }

  /** How long an entry has lately waited for the disk: the mean since the last call, or else the one before. */
  measureDisk(): number {
    const { log, rows, clock } = this.#context
    const [before, { writes, ms }] = [this.#measured, log.timing]
    const mean = writes > before.writes ? (ms - before.ms) / (writes - before.writes) : before.mean
    this.#measured = { writes, ms, mean }
    return Math.max(mean, rows.backedUp ? clock.now() - this.#storeBusySince() : 0)
  }

  /** Times a write afresh, if the last ones were slow. */
  probeDisk(): void {
    const { log, timeouts } = this.#context
    if (this.#measured.mean > timeouts.slowDelay && this.#state === 'running') log.probe()
  }

  /** Gives every part that it serves to another replica that is able to, and goes on voting meanwhile. */
  async handOver(): Promise<void> {
    const { waits, timeouts, roster, detector } = this.#context
    const { arbiter } = this.#dispatcher
    const served = [...this.parts.values()].flatMap(({ replica }) => (replica.master ? [replica] : []))
    arbiter.closing = true
    arbiter.changed()
    const electing = (number: number) =>
      [...detector.views.all.keys()].some((node) => detector.report(node, number)?.role === 'candidate')
    // A successor asks for the promise before its hello calls it a candidate, so the hellos alone do not tell.
    const succeeded = ({ promised, log, commit }: Replica) =>
      nodeOfEpoch(promised) === roster.self || log.holds({ epoch: promised, index: commit })
    const done = () => !arbiter.handingOver && served.every(succeeded) && ![...this.parts.keys()].some(electing)
    await waits.atMost(timeouts.closingStep, done)
  }

  /** Syncs everything first, so that the next start has nothing to replay. */
  async close(): Promise<void> {
    const { rows, log } = this.#context
    if (this.#state === 'running') {
      for (const { replica } of this.parts.values()) replica.stepDown()
      this.#stop()
      await rows.flush().catch(ignore)
      await log.finish()
    }
    await this.abandon()
  }

  async abandon(): Promise<void> {
    this.#stop()
    this.#abandoned ??= Promise.allSettled([this.#context.log.close(), this.#context.rows.close()])
    await this.#abandoned
  }

  async #load(recovered: RecoveredLog | undefined): Promise<void> {
    const { rows, log } = this.#context
    const { genesis } = this.#options
    if (recovered) this.#orphans = await addRecoveredParts(this.#context, recovered)
    else if (rows.synced > 0) throw damage('there are records, but no identity and no log')
    else if (genesis) addFoundingParts(this.#context, genesis)
    await rows.flush()
    await log.open()
  }

  #beforeFlush(): void {
    const time = this.#context.clock.wall()
    for (const part of this.parts.values()) {
      part.machine.save(time)
      part.flushing = part.stored
    }
  }

  #afterFlush(): void {
    for (const part of this.parts.values()) {
      const { replica, machine } = part
      part.flushed = part.flushing
      if (machine.summary.applied.index < replica.commit) part.wake()
    }
    this.#context.waits.wake()
  }

  /** Without the wait for a compaction. Every member has those, so its parts would be no better served elsewhere. */
  #storeBusySince(): number {
    const { clock, rows, timeouts } = this.#context
    if (rows.compacting && clock.now() - rows.busySince < timeouts.compaction) this.#compactingAt = clock.now()
    return Math.max(rows.busySince, this.#compactingAt)
  }

  #watchDisk(): void {
    const { clock, log, rows } = this.#context
    const { arbiter } = this.#dispatcher
    const logStalled = this.#logStall.tick(clock.now(), log.busySince, log.rewriting ? CALLS.rewrite : CALLS.append)
    const storeStalled = this.#storeStall.tick(clock.now(), this.#storeBusySince(), CALLS.flush) && rows.backedUp
    const disk = logStalled || storeStalled ? 'stalled' : 'working'
    if (disk === arbiter.disk) return
    arbiter.disk = disk
    arbiter.changed()
    this.#context.detector.announce()
  }

  /** Runs `task` unless the host has stopped, and stops the host if it throws. */
  #guard<T>(task: () => T): T | undefined {
    if (this.#state !== 'running') return undefined
    try {
      return task()
    } catch (error) {
      this.#fail(error)
      return undefined
    }
  }

  #fail(error: unknown): void {
    this.#failure ??= error
    if (this.#state !== 'running') return
    this.#stop()
    // An entry may be half applied, so nothing more may reach the disk.
    void this.abandon()
    this.#options.onFailure(error)
  }

  #stop(): void {
    this.#state = 'stopped'
    this.#context.waits.close()
  }
}

async function readLog(disk: Disk): Promise<RecoveredLog> {
  const file = await disk.read(LOG_FILE)
  if (!file) throw damage('the log is missing')
  return recoverLog(file)
}
