import type { Clock } from '../../base/clock.ts'
import { inRange, type Key, type Range } from '../../base/data.ts'
import type { RangeSet } from '../../base/ranges.ts'
import { TransientMap } from '../../base/transient-map.ts'
import { rangesReadBy, writtenBy } from '../../operations/operations.ts'
import { type Command, keysOf, type Request } from '../../protocol/commands.ts'
import type { MessageOf } from '../../protocol/messages.ts'
import type { Prepared } from '../../protocol/part-state.ts'
import { Holds } from './holds.ts'
import type { Part } from './part.ts'

/** For how long a transaction that keeps losing its range to other writers has them wait. */
const RANGE_HOLD_MS = 500

export type Obstacle = 'none' | 'wait' | 'clash' | 'paused'

export interface Arrival {
  message: MessageOf<'write'>
  /** It waits for pauses until then: for those that it found, and not for ever for later ones. */
  passAt: number
}

/**
 * Says which requests would only meet a lock, a pause or a reservation if they were proposed now.
 * That is a matter of progress alone: the state machine judges whatever gets through.
 */
export class Contention {
  readonly #clock: Clock
  readonly #part: Part
  readonly holds = new Holds()
  /** Locks that proposed prepares will take, and transactions whose proposed outcome will free theirs. */
  readonly #claims = new TransientMap<Key, Prepared>()
  readonly #rangeClaims = new Map<Prepared, Range[]>()
  readonly #deciding = new WeakSet<Prepared>()
  /** Keys for which a prepare waits on a lock. Younger ones must not keep taking them from under it. */
  readonly #awaited = new Map<Key, Prepared>()
  /** The same for keys that someone waits to reserve. */
  readonly #wanted = new Set<Key>()

  constructor(clock: Clock, part: Part) {
    this.#clock = clock
    this.#part = part
  }

  /** All who wait are about to be looked at again, in order. */
  reset(): void {
    if (this.#awaited.size > 0) this.#awaited.clear()
    if (this.#wanted.size > 0) this.#wanted.clear()
  }

  /** No transaction holds, or is about to take, a write lock on these keys. */
  isClear(keys: RangeSet): boolean {
    return !keys.hasAny(this.#claims.keys()) && !keys.hasAny(this.#part.machine.transactions.writeLocks.keys())
  }

  proposed(command: Command): void {
    if (command.type === 'prepare') for (const key of keysOf(command)) this.#claims.set(key, command)
    const ranges = command.type === 'prepare' ? rangesReadBy(command) : []
    if (command.type === 'prepare' && ranges.length > 0) this.#rangeClaims.set(command, ranges)
    if (command.type !== 'decide') return
    for (const transaction of this.#part.machine.transactions.endedBy(command)) this.#deciding.add(transaction)
  }

  applied(command: Command): void {
    if (command.type !== 'prepare') return
    this.#rangeClaims.delete(command)
    for (const key of keysOf(command)) if (this.#claims.get(key) === command) this.#claims.delete(key)
  }

  /** False if it has to wait. */
  reserve(owner: number, ticket: number, keys: Key[], until: number): boolean {
    if (this.holds.has(ticket)) return true
    const taken = this.holds.reservedAgainst(keys, ticket) || keys.some((key) => this.#wanted.has(key))
    if (taken) for (const key of keys) this.#wanted.add(key)
    else this.holds.reserve(owner, ticket, keys, until)
    return !taken
  }

  obstacle(arrival: Arrival, request: Request): Obstacle {
    const { transactions, requests, trackedRanges } = this.#part.machine
    const hasRanges = trackedRanges.any || transactions.rangeLocks.size > 0
    if (transactions.locks.size === 0 && this.#claims.size === 0 && !this.holds.any && !hasRanges) return 'none'
    if (requests.recall(request)) return 'none'
    const { manner, ticket } = arrival.message
    const keys = keysOf(request)
    // A prepare that may hold locks in other parts waits only for younger ones, so no circle of waiting can close.
    const mayWait = request.type === 'write' || manner === 'patient'
    const givesWay = (holder: Prepared) => manner === 'shared' || (!mayWait && isOlder(holder, request))
    let locked = false
    for (const key of keys) {
      const ahead = ticket === 0 ? this.#awaited.get(key) : undefined
      if (ahead && request.type === 'prepare' && isOlder(ahead, request)) return mayWait ? 'wait' : 'clash'
      const holder = this.#claims.get(key) ?? transactions.locks.get(key)
      if (!holder || this.#deciding.has(holder)) continue
      if (givesWay(holder)) return 'clash'
      locked = true
    }
    for (const holder of hasRanges || request.operations ? this.#meetingInRanges(request, keys) : []) {
      if (this.#deciding.has(holder)) continue
      if (givesWay(holder)) return 'clash'
      locked = true
    }
    if (hasRanges && this.#isHeldForRange(request)) return mayWait ? 'wait' : 'clash'
    if (this.holds.reservedAgainst(keys, ticket)) {
      // One that is bound to fail disturbs nobody, and the sooner it does, the sooner its caller can queue in earnest.
      if (!locked && this.#isStale(request)) return 'none'
      return mayWait ? 'wait' : 'clash'
    }
    const pausedUntil = manner === 'urgent' ? 0 : this.holds.pausedUntil(writtenBy(request).map(({ key }) => key))
    if (pausedUntil > 0) {
      this.holds.hinderedAt = this.#clock.now()
      if (!mayWait) return 'paused'
      arrival.passAt ||= pausedUntil
      if (this.#clock.now() < arrival.passAt) return 'wait'
    }
    if (locked && request.type === 'prepare') for (const key of keys) this.#awaited.set(key, request)
    return locked ? 'wait' : 'none'
  }

  /** The transactions that lock a range around one of its keys, or a key within one of its ranges. */
  *#meetingInRanges(request: Request, keys: Key[]): Generator<Prepared> {
    const { rangeLocks, writeLocks } = this.#part.machine.transactions
    for (const [holder, ranges] of [...rangeLocks, ...this.#rangeClaims]) {
      if (ranges.some((range) => keys.some((key) => inRange(range, key)))) yield holder
    }
    for (const range of rangesReadBy(request)) {
      for (const [key, holder] of [...writeLocks, ...this.#claims]) if (inRange(range, key)) yield holder
    }
  }

  /** Those that have read a range themselves pass, so that two of them never wait for each other. */
  #isHeldForRange(request: Request): boolean {
    const { trackedRanges } = this.#part.machine
    const now = this.#clock.wall()
    const isHeld = ({ key }: { key: Key }) => trackedRanges.holds(key, now, RANGE_HOLD_MS)
    return writtenBy(request).some(isHeld) && rangesReadBy(request).length === 0
  }

  #isStale({ checks }: Request): boolean {
    const { records } = this.#part.machine
    return checks.some(({ key, version, value }) => !value && (records.get(key)?.version ?? 0) > version)
  }
}

function isOlder(a: Prepared, b: Prepared): boolean {
  return a.age === b.age ? a.caller < b.caller : a.age < b.age
}
