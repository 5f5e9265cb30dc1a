import { Semaphore } from 'async-mutex'
import { ignore } from '../base/async.ts'
import type { Key, KeyedRecord } from '../base/data.ts'
import { RangeSet } from '../base/ranges.ts'
import { rare } from '../base/rare.ts'
import { type QueryOf, type Reply, type Target, UNABLE } from '../protocol/queries.ts'
import { isNewer } from '../quorum/timestamp.ts'
import type { StateMachine } from '../state/state-machine.ts'
import { recordOf } from '../storage/rows/format.ts'
import type { RowView } from '../storage/rows/view.ts'
import type { Uses } from './context.ts'
import type { OpenQuery } from './open-queries.ts'

type Context = Uses<'clock' | 'timeouts' | 'limits' | 'waits' | 'roster' | 'rows' | 'parts'>

const MAX_PINS = 16_384
const MAX_PAUSES = 1024
/** Reads that are with the record store at one time. One that waits here holds no rows, and can still be cancelled. */
const MAX_READS = 32
const PAGE_ROWS = 1000
const LOOKUP_ROWS = 16

interface Pin {
  owner: number
  renewedAt: number
  machines: Map<number, StateMachine>
  /** Its ranges have changed since it was taken, or were about to. */
  changed: boolean
  stopObserving(): void
  snapshot: RowView | undefined
  taken: Promise<Reply>
}

/** The snapshots that this node holds for scans, its own and others', and the pauses that it grants them. */
export class SnapshotHolder {
  readonly #context: Context
  readonly #expire: () => void
  /** When each node last asked for a pause. */
  readonly #scanners = new Map<number, number>()
  readonly #pins = new Map<number, Pin>()
  readonly #reads = new Semaphore(MAX_READS)

  /** `expire` sets off the expiry of records that are due. */
  constructor(context: Context, expire: () => void) {
    this.#context = context
    this.#expire = expire
  }

  /** Holds back writes to the ranges, and answers once those under way have been applied. */
  async pause(from: number, { token, parts: numbers, ranges, ms }: QueryOf<'pause'>, query: OpenQuery): Promise<Reply> {
    const { parts, clock, waits, timeouts } = this.#context
    const call = waits.within(Math.min(ms, timeouts.maxPause))
    const pause = { keys: new RangeSet(ranges), asOf: clock.wall(), until: call.deadline }
    const halfway = (clock.now() + call.deadline) / 2
    const paused = numbers.flatMap((number) => {
      const part = parts.get(number)
      return part?.proposer ? [{ part, proposer: part.proposer, last: part.replica.log.lastIndex }] : []
    })
    if (
      paused.length < numbers.length ||
      paused.some(({ proposer }) => proposer.contention.holds.pauses.size >= MAX_PAUSES)
    )
      return UNABLE
    for (const { proposer } of paused) proposer.contention.holds.pauses.set(token, pause)
    this.#scanners.set(from, clock.now())
    this.#expire()
    const expired = ({ records }: StateMachine) => records.nextExpiry > pause.asOf || clock.now() > halfway
    await waits.until(
      () =>
        query.cancelled ||
        paused.every(
          ({ part: { machine }, proposer, last }) =>
            machine.summary.applied.index >= last && proposer.contention.isClear(pause.keys) && expired(machine),
        ),
      call,
    )
    if (query.cancelled) return UNABLE
    return {
      type: 'pause',
      scanners: paused.some(({ proposer }) => clock.now() - proposer.contention.holds.hinderedAt < timeouts.recentPause)
        ? this.#scanners.size
        : 0,
      drained: paused.map(({ part }) => ({ part: part.number, target: part.machine.summary.applied })),
    }
  }

  pin(owner: number, query: QueryOf<'pin'>): Promise<Reply> | Reply {
    const known = this.#pins.get(query.token)
    if (known || this.#pins.size >= MAX_PINS) return known?.taken ?? UNABLE
    const renewedAt = this.#context.clock.now()
    const taken = Promise.resolve().then(() => this.#take(pin, query))
    const pin: Pin = {
      owner,
      renewedAt,
      machines: new Map(),
      changed: false,
      stopObserving: ignore,
      snapshot: undefined,
      taken,
    }
    this.#pins.set(query.token, pin)
    return taken
  }

  async confirm({ token, targets }: QueryOf<'confirm'>, query: OpenQuery): Promise<Reply> {
    const pin = this.#pins.get(token)
    if (!pin?.snapshot) return UNABLE
    await this.#reach(targets, () => pin.changed || query.cancelled)
    if (query.cancelled) return UNABLE
    const replaced = [...pin.machines].some(([part, machine]) => this.#context.parts.get(part)?.machine !== machine)
    // Once it stops observing, a repeated query could miss a change; but it asks about these same targets.
    pin.stopObserving()
    if (replaced) rare("a pin's state machine is replaced before the vote")
    pin.changed ||= replaced
    return { type: 'confirm', changed: pin.changed }
  }

  async lookup({ token, keys }: QueryOf<'lookup'>, query: OpenQuery): Promise<Reply> {
    const pin = this.#pins.get(token)
    const records: (KeyedRecord | null)[] = []
    // The sizes are unknown until read, so the steps stay short.
    for (
      let bytes = 0, step = LOOKUP_ROWS;
      records.length < keys.length && bytes < this.#context.limits.pageBytes;
      step = 4 * LOOKUP_ROWS
    ) {
      const some = keys.slice(records.length, records.length + step)
      const rows = await this.#read(pin, query, (snapshot) => snapshot.getMany(some))
      if (!rows) return UNABLE
      for (const [at, key] of some.entries()) {
        if (bytes >= this.#context.limits.pageBytes) break
        const row = rows[at]
        records.push(row ? { key, ...recordOf(row) } : null)
        bytes += row?.length ?? 0
      }
    }
    return { type: 'lookup', records }
  }

  async page(
    { type, token, range, reverse, limit, values }: QueryOf<'page' | 'rows'>,
    query: OpenQuery,
  ): Promise<Reply> {
    const pin = this.#pins.get(token)
    if (!pin?.snapshot) return UNABLE
    const wanted = Math.max(1, Math.min(Math.floor(limit), PAGE_ROWS))
    const { pageBytes } = this.#context.limits
    const readAhead = wanted === PAGE_ROWS && !this.#reads.isLocked()
    const found = await this.#read(pin, query, (view) => view.scan(range, reverse, wanted, pageBytes, readAhead))
    if (!found) return UNABLE
    const { rest } = found
    const page = found.page.filter((at) => pin.machines.has(found.page.part(at)), values)
    return type === 'rows' ? { type, bytes: page.bytes, rest } : { type, records: page.records(), rest }
  }

  renew(tokens: number[]): void {
    for (const token of tokens) {
      const pin = this.#pins.get(token)
      if (pin) pin.renewedAt = this.#context.clock.now()
    }
  }

  release(token: number): void {
    const pin = this.#pins.get(token)
    if (!pin) return
    this.#pins.delete(token)
    pin.changed = true
    pin.stopObserving()
    pin.snapshot?.close()
    pin.snapshot = undefined
  }

  tick(stallMs: number): void {
    const { clock, timeouts, roster } = this.#context
    for (const [node, at] of this.#scanners) if (clock.now() - at > timeouts.recentPause) this.#scanners.delete(node)
    for (const [token, pin] of this.#pins) {
      pin.renewedAt += stallMs
      if (pin.owner !== roster.self && clock.now() - pin.renewedAt > timeouts.pinLease) this.release(token)
    }
  }

  async #take(pin: Pin, { token, targets, ranges, paused }: QueryOf<'pin'>): Promise<Reply> {
    const { parts, rows, clock } = this.#context
    const keys = new RangeSet(ranges)
    const observer = (key: Key) => {
      pin.changed ||= keys.has(key)
    }
    const isReleased = () => this.#pins.get(token) !== pin
    await this.#reach(targets, isReleased)
    if (isReleased()) return UNABLE
    for (const { part } of targets) {
      const machine = parts.get(part)?.machine
      if (!machine?.holdsRecords) return UNABLE
      pin.machines.set(part, machine)
    }
    pin.snapshot = rows.view(keys)
    for (const machine of pin.machines.values()) {
      // Observing every write and prepare from here on catches a key that is created and deleted again, too.
      machine.observers.add(observer)
      pin.changed ||= keys.hasAny(machine.transactions.writeLocks.keys())
      pin.changed ||= !paused && machine.records.nextExpiry <= clock.wall()
    }
    pin.stopObserving = () => {
      for (const machine of pin.machines.values()) machine.observers.delete(observer)
    }
    return { type: 'pin', versions: Array.from(pin.machines, ([part, { version }]) => ({ part, version })) }
  }

  /** `undefined` if the pin is gone or the query cancelled. */
  #read<Rows>(
    pin: Pin | undefined,
    query: OpenQuery,
    read: (snapshot: RowView) => Promise<Rows>,
  ): Promise<Rows | undefined> {
    return this.#reads.runExclusive(async () => {
      const snapshot = pin?.snapshot
      return snapshot && !query.cancelled ? read(snapshot) : undefined
    })
  }

  #reach(targets: Target[], needless: () => boolean): Promise<void> {
    const { parts, waits, timeouts } = this.#context
    const reached = ({ part, target }: Target) => {
      const applied = parts.get(part)?.machine.summary.applied
      return !applied || !isNewer(target, applied)
    }
    return waits.until(() => needless() || targets.every(reached), waits.within(timeouts.awaitEntry))
  }
}
