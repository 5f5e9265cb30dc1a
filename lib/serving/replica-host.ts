import type { Key, StoredRecord } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import type { Limits } from '../base/limits.ts'
import { LIMITS } from '../base/limits.ts'
import type { Turn } from '../base/turn.ts'
import { ignore, Timers } from '../base/waiting.ts'
import type { Mesh } from '../cluster/mesh.ts'
import type { Hello } from '../protocol/hello.ts'
import type { Direct } from '../protocol/messages.ts'
import { nodeOfEpoch } from '../quorum/timestamp.ts'
import type { Ballot } from '../quorum/timestamp-vote.ts'
import type { Replica } from '../replication/replica.ts'
import type { Router } from '../routing/router.ts'
import { Waits } from '../routing/waits.ts'
import { damage } from '../storage/damage.ts'
import type { Disk } from '../storage/disk.ts'
import type { Genesis } from '../storage/identity.ts'
import { type RecoveredLog, recoverLog } from '../storage/log/recovery.ts'
import { LOG_FILE, LogWriter } from '../storage/log/writer.ts'
import { Rows } from '../storage/rows/rows.ts'
import type { HostContext, Observer } from './context.ts'
import { Dispatcher } from './dispatcher.ts'
import type { Part } from './part/part.ts'
import { addFoundingParts, addRecoveredParts } from './recovery.ts'
import { StallDetector } from './stall-detector.ts'
import { trimLogs } from './upkeep/log-trimming.ts'

/** What one turn of the event loop applies at most, so that the application keeps its share. */
const TURN_BYTES = 512 * 1024
/** The calls to the system that each kind of write makes, with a few to spare. */
const CALLS = { append: 4, rewrite: 16, flush: 12 }

export interface HostConfig
  extends Pick<HostContext, 'clock' | 'random' | 'logger' | 'helloInterval' | 'suspectAfter'> {
  disk: Disk
  limits?: Partial<Limits>
  observe?: Observer
}

export interface HostOptions {
  config: HostConfig
  mesh: Mesh
  router: Router
  turn: Turn
  /** The log and the record store do not exist yet. */
  create: boolean
  /** Given if this directory is a founder's own. */
  genesis: Genesis | undefined
  knowsTime(): boolean
  onFailure(error: unknown): void
}

/** A node's replicas, with the log and the record store that they share. It lasts until its disk fails it. */
export class ReplicaHost {
  readonly #options: HostOptions
  readonly #context: HostContext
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
  #orphans: number[] = []

  private constructor(options: HostOptions, rows: Rows, logPosition: number) {
    const { config, mesh, router, turn } = options
    const { clock, random, disk, logger, helloInterval, suspectAfter, observe } = config
    const fail = (error: unknown) => this.#fail(error)
    const everything = () => [...this.parts.values()].flatMap((part) => part.logRecords())
    const endTurn = turn.flush(() => {
      this.#turnBytes = 0
    })
    const timeout = new RingError('RING_TIMEOUT', 'A replica gave up waiting')
    this.#options = options
    this.logPositionAtOpen = logPosition
    this.#logStall = new StallDetector(2 * suspectAfter)
    this.#storeStall = new StallDetector(4 * suspectAfter)
    this.#context = {
      ...{ clock, random, logger, helloInterval, suspectAfter, observe, mesh, router, rows, fail },
      limits: { ...LIMITS, ...config.limits },
      log: new LogWriter({
        disk,
        clock,
        random,
        turn,
        logPosition,
        checkpoint: () => rows.synced,
        everything,
        onError: fail,
      }),
      parts: this.parts,
      timers: new Timers(clock),
      waits: new Waits(clock, turn, helloInterval / 2, { fatal: () => undefined, timeout: () => timeout }),
      send: (to, message) => this.#state === 'running' && mesh.send(to, message),
      work: (task) => turn.work(() => this.#guard(task)),
      mayApply: (bytes) => {
        if (this.#turnBytes >= TURN_BYTES) return false
        this.#turnBytes += bytes
        endTurn()
        return true
      },
      knowsTime: options.knowsTime,
      full: () => this.full,
      changed: (part) => this.#dispatcher.arbiter.changed(part),
    }
    this.#dispatcher = new Dispatcher(this.#context)
    rows.listener = { beforeFlush: () => this.#beforeFlush(), afterFlush: () => this.#afterFlush(), onError: fail }
  }

  static async open(options: HostOptions): Promise<ReplicaHost> {
    const { disk, clock, limits } = options.config
    const recovered = options.create ? undefined : await readLog(options.config)
    const store = await disk.openRecords(options.create)
    let host: ReplicaHost | undefined
    try {
      const rows = await Rows.open(store, { clock, limits: { ...LIMITS, ...limits } })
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

  get dispatcher(): Pick<Dispatcher, 'arbiter' | 'copySender' | 'resolver'> {
    return this.#dispatcher
  }

  get full(): boolean {
    const { limits, mesh } = this.#context
    if (this.#backlogBytes <= Math.min(limits.backlogBytes, limits.witnessBytes)) return false
    const witness = mesh.map?.members.find(({ no }) => no === mesh.self)?.role === 'witness'
    return this.#backlogBytes > (witness ? limits.witnessBytes : limits.backlogBytes)
  }

  start(): void {
    this.#state = 'running'
    if (this.#failure) this.#fail(this.#failure)
    this.#dispatcher.copyReceiver.resume(this.#orphans)
    this.changed()
    for (const part of this.parts.values()) part.wake()
  }

  ballot(part: number, key: Key): Ballot | null {
    return this.#guard(() => this.parts.get(part)?.responder.ballot(key)) ?? null
  }

  /** `null` if there is no copy here. */
  record(part: number, key: Key): StoredRecord | undefined | null {
    const machine = this.parts.get(part)?.machine
    if (!machine?.holdsRecords) return null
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

  changed(): void {
    this.#dispatcher.arbiter.changed()
    this.#context.waits.wake()
  }

  rerouted(node: number): void {
    if (!this.#context.mesh.reaches(node))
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
      this.#backlogBytes = trimLogs(this.#context, this.#dispatcher.copySender)
      rows.flushIfDue()
      log.seal()
    })
  }

  /** Gives every part that it serves to another replica that is able to, and goes on voting meanwhile. */
  async handOver(): Promise<void> {
    const { waits, suspectAfter, mesh } = this.#context
    const { arbiter } = this.#dispatcher
    const served = [...this.parts.values()].flatMap(({ replica }) => (replica.master ? [replica] : []))
    arbiter.closing = true
    arbiter.changed()
    const electing = (number: number) =>
      [...mesh.views.all.keys()].some((node) => mesh.report(node, number)?.role === 'candidate')
    // A successor asks for the promise before its hello calls it a candidate, so the hellos alone do not tell.
    const succeeded = ({ promised, log, commit }: Replica) =>
      nodeOfEpoch(promised) === mesh.self || log.holds({ epoch: promised, index: commit })
    const done = () => !arbiter.handingOver && served.every(succeeded) && ![...this.parts.keys()].some(electing)
    await waits.until(done, waits.within(2 * suspectAfter)).catch(ignore)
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
      part.flushing = part.machine.summary.applied.index
    }
  }

  #afterFlush(): void {
    for (const part of this.parts.values()) {
      const { replica, machine } = part
      part.flushed = part.flushing
      if (machine.summary.applied.index < replica.commit && !machine.witness) part.wake()
    }
    this.#context.waits.wake()
  }

  #watchDisk(): void {
    const { clock, log, rows } = this.#context
    const { arbiter } = this.#dispatcher
    const logStalled = this.#logStall.tick(clock.now(), log.busySince, log.rewriting ? CALLS.rewrite : CALLS.append)
    const storeStalled = this.#storeStall.tick(clock.now(), rows.busySince, CALLS.flush) && rows.backedUp
    const disk = logStalled || storeStalled ? 'stalled' : 'working'
    if (disk === arbiter.disk) return
    arbiter.disk = disk
    arbiter.changed()
    this.#context.mesh.announce()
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
    this.#context.timers.stop()
    this.#context.waits.close()
  }
}

async function readLog({ disk }: HostConfig): Promise<RecoveredLog> {
  const file = await disk.read(LOG_FILE)
  if (!file) throw damage('the log is missing')
  return recoverLog(file)
}
