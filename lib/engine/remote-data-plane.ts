import { type Change, changeBytes, type Key, type Range } from '../base/data.ts'
import { FOREVER } from '../base/waits.ts'
import { isByLockHolder } from '../routing/admission/admission.ts'
import type {
  Call,
  ClusterSnapshot,
  DataPlane,
  Feed,
  Holding,
  LaneCounts,
  Line,
  PartPosition,
  Reservation,
} from '../routing/data-plane.ts'
import { type NodeCalls, unlessNodeLost } from './node-calls.ts'
import { RemoteFeed } from './remote-feed.ts'
import { RemoteSnapshot } from './remote-snapshot.ts'

/** In the application's thread: the data plane of a node that runs in another. */
export class RemoteDataPlane implements DataPlane {
  readonly #calls: NodeCalls

  constructor(calls: NodeCalls) {
    this.#calls = calls
  }

  identity(call: Call) {
    return this.#calls.demand('identity', undefined, call)
  }

  wall(call: Call) {
    return this.#calls.demand('wall', undefined, call)
  }

  get(key: Key, call: Call) {
    return this.#calls.ask('get', key, call)
  }

  getLocal(keys: Key[], call: Call) {
    return this.#calls.demand('getLocal', keys, call)
  }

  write(change: Change, call: Call, reservation?: Reservation) {
    const { checks, writes, operations } = change
    const input = { operations, checks, writes, reservation: reservation?.ticket ?? 0 }
    if (isByLockHolder(change)) return this.#calls.demand('write', input, call)
    return this.#calls.ask('write', input, call, changeBytes(change))
  }

  settleWrites(key: Key, call: Call) {
    return this.#calls.demand('settleWrites', key, call)
  }

  async reserve(keys: Key[], call: Call): Promise<Reservation> {
    const ticket = this.#calls.nextId()
    const release = () => this.#calls.release(ticket)
    await this.#calls.demand('reserve', { reservation: ticket, keys }, call).catch((error) => {
      release()
      throw error
    })
    return { ticket, release }
  }

  snapshot(ranges: Range[], call: Call, local: boolean, parts?: number[]): ClusterSnapshot {
    return new RemoteSnapshot(this.#calls, ranges, call, local, parts ?? null)
  }

  positions(call: Call) {
    return this.#calls.demand('positions', undefined, call)
  }

  feed(): Feed {
    return new RemoteFeed(this.#calls)
  }

  async history(ranges: Range[], from: PartPosition[], call: Call) {
    return (await this.#calls.demand('history', { ranges, from }, call).catch(unlessNodeLost)) ?? []
  }

  rebase(version: number, call: Call) {
    return this.#calls.demand('rebase', version, call)
  }

  ready(call: Call) {
    return this.#calls.demand('ready', undefined, call)
  }

  ownRun(call: Call) {
    return this.#calls.demand('ownRun', undefined, call)
  }

  untilGone(holding: Holding, call: Call) {
    return this.#calls.demand('untilGone', holding, call)
  }

  untilCutOff(key: Key, call: Call) {
    return this.#calls.demand('untilCutOff', key, call)
  }

  lines(known: Line[], call: Call) {
    return this.#calls.demand('lines', known, call)
  }

  refusesScan(starting: number): boolean {
    return this.#calls.allowance.refuses('scans', starting)
  }

  allowance(refused: LaneCounts) {
    return this.#calls.demand('allowance', refused, FOREVER)
  }

  beginClosing(): void {
    this.#calls.beginClosing()
  }
}
