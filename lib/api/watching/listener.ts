import type { Effect, Position, Range } from '../../base/data.ts'
import { comesAfter, isBefore, later, ORIGIN, positionAfter, positionBefore } from '../../base/positions.ts'
import { mayHold, partsOf } from '../../base/ranges.ts'
import { rare } from '../../base/rare.ts'
import type { PartPosition } from '../../routing/data-plane.ts'
import { EffectQueue } from './effect-queue.ts'

/** What a listener needs of the feed that it shares. */
export interface ListenerOwner {
  /** By part, how far the feed has come. */
  readonly heads: readonly Position[]
  /** How much a listener may hold while it is not read. */
  readonly queueBytes: number
  startedWaiting(): void
  stoppedWaiting(): void
  /** It waits, and needs history to go on. */
  behind(listener: Listener): void
  closed(listener: Listener): void
}

/** The feed has yet to say from where on it covers the listener's range. */
const UNCONFIRMED: Position = { version: Infinity, seen: 0 }

/**
 * One range's share of a handle's feed, for a watcher or for a caller that waits for a lock.
 *
 * In each part it is either _in step_ or _behind_. In step, it is handed the feed's effects, and its position is the
 * feed's with no work of its own. Behind, it has a _goal_, after which the feed has had nothing for it, and it reads
 * history up to there.
 */
export class Listener {
  readonly #owner: ListenerOwner
  readonly range: Range
  /** How many edits the feed has had with the one that adds this range. */
  readonly edits: number
  /** By part, all its effects up to here have been queued. Others share the array until it is `#copied`. */
  #queued: readonly Position[]
  #copied: Position[] | undefined
  #goals: (Position | undefined)[] | undefined
  #goalCount = 0
  #unconfirmed: number
  #queue: EffectQueue | undefined
  #wake: (() => void) | undefined
  /** From a wait until it takes an effect, it has room for all that arrives together. */
  #expecting = false
  #ended = false
  #failure: unknown

  constructor(owner: ListenerOwner, range: Range, from: readonly Position[], edits: number) {
    this.#owner = owner
    this.range = range
    this.edits = edits
    this.#queued = from
    for (const part of partsOf([range], from.length)) this.#setGoal(part, UNCONFIRMED)
    this.#unconfirmed = this.#goalCount
  }

  get confirmed(): boolean {
    return this.#unconfirmed === 0
  }

  get needsHistory(): boolean {
    return this.#wake !== undefined && this.#goalCount > this.#unconfirmed
  }

  /** The next effect, if one has arrived. After the last, it throws what the listener has failed with. */
  take(): Effect | undefined {
    const effect = this.#queue?.shift()
    this.#expecting = false
    if (this.#queue?.size === 0) this.#queue = undefined
    if (!effect && this.#failure) throw this.#failure
    return effect
  }

  /** For when `take` has given nothing. Resolves once it will give or throw something, or on close. */
  wait(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve
      this.#expecting = true
      this.#owner.startedWaiting()
      if (this.#ended) this.#stopWaiting()
      else if (this.needsHistory) this.#owner.behind(this)
    })
  }

  /** By part: past every effect that has been taken, and before every other. */
  positions(): Position[] {
    return this.#queued.map((_, part) => {
      const first = this.#queue?.firstOf(part)
      return first ? positionBefore(first) : this.#reached(part)
    })
  }

  close(): void {
    this.fail(undefined)
    this.#queued = this.positions()
    this.#queue = undefined
  }

  // The rest is for the feed that it shares.

  fail(error: unknown): void {
    if (this.#ended) return
    this.#queued = this.#queued.map((_, part) => this.#reached(part))
    this.#ended = true
    this.#failure = error
    this.#stopWaiting()
    this.#owner.closed(this)
  }

  /** The feed covers its range in this part after `head`. */
  confirm(part: number, head: Position): void {
    if (this.#goals?.[part] !== UNCONFIRMED) return
    this.#unconfirmed--
    this.#setGoal(part, head)
  }

  /** The feed has an effect in its range. */
  offer(part: number, effect: Effect): void {
    const goal = this.#goals?.[part]
    if (goal === UNCONFIRMED || !comesAfter(effect, this.#queuedIn(part))) return
    if (!goal && (this.#expecting || (this.#queue?.bytes ?? 0) < this.#owner.queueBytes)) {
      this.push(part, effect)
      return
    }
    if (!goal) {
      rare('a watcher that is not read falls behind')
      this.#setQueued(part, positionBefore(effect))
    }
    this.#setGoal(part, positionAfter(effect))
  }

  /** The feed is about to pass over this part's effects from its head up to `end`. */
  miss(part: number, end: Position): void {
    if (this.#goals?.[part] === UNCONFIRMED || !mayHold(part, this.range, this.#queued.length)) return
    this.#setQueued(part, this.#reached(part))
    this.#setGoal(part, end)
  }

  /** Where history has to be read from, in the parts in which it is behind. */
  starts(): PartPosition[] {
    return this.#queued.flatMap((position, part) => (this.#isBehind(part) ? [{ part, position }] : []))
  }

  hasStarts(starts: PartPosition[]): boolean {
    const same = ({ part, position: { version, seen } }: PartPosition) =>
      this.#isBehind(part) && this.#queuedIn(part).version === version && this.#queuedIn(part).seen === seen
    return starts.length === this.#goalCount - this.#unconfirmed && starts.every(same)
  }

  push(part: number, effect: Effect): void {
    this.#queue ??= new EffectQueue()
    this.#queue.push(part, effect)
    this.#stopWaiting()
  }

  /** All its effects in this part's history up to `position` have been pushed. */
  advance(part: number, position: Position): void {
    const goal = this.#goals?.[part]
    this.#setQueued(part, position)
    if (goal) this.#setGoal(part, goal)
  }

  #isBehind(part: number): boolean {
    const goal = this.#goals?.[part]
    return goal !== undefined && goal !== UNCONFIRMED
  }

  #queuedIn(part: number): Position {
    return this.#queued[part] ?? ORIGIN
  }

  #reached(part: number): Position {
    const inStep = !this.#ended && !this.#goals?.[part]
    return inStep ? later(this.#queuedIn(part), this.#owner.heads[part] ?? ORIGIN) : this.#queuedIn(part)
  }

  #setQueued(part: number, position: Position): void {
    this.#copied ??= [...this.#queued]
    this.#copied[part] = position
    this.#queued = this.#copied
  }

  /** A goal that it has reached already puts it in step. */
  #setGoal(part: number, goal: Position): void {
    const behind = isBefore(this.#queuedIn(part), goal)
    this.#goals ??= new Array(this.#queued.length)
    this.#goalCount += Number(behind) - Number(this.#goals[part] !== undefined)
    this.#goals[part] = behind ? goal : undefined
    if (this.#goalCount === 0) this.#goals = undefined
    else if (behind && this.needsHistory) this.#owner.behind(this)
  }

  #stopWaiting(): void {
    if (!this.#wake) return
    this.#wake()
    this.#wake = undefined
    this.#owner.stoppedWaiting()
  }
}
