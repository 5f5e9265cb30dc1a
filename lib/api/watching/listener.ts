import type { Effect, Position, Range } from '../../base/data.ts'
import { positionBefore } from '../../base/positions.ts'
import { EffectQueue } from './effect-queue.ts'
import type { Progress } from './progress.ts'

/** What a listener needs of the feed that it shares. */
export interface ListenerOwner {
  /** By part, how far the feed has come. */
  readonly heads: readonly Position[]
  startedWaiting(listener: Listener): void
  stoppedWaiting(): void
  ended(listener: Listener): void
}

/** One range's share of a handle's feed, for a watcher or for a caller that waits for a lock. */
export class Listener {
  readonly #owner: ListenerOwner
  readonly range: Range
  progress: Progress
  #queue: EffectQueue | undefined
  #onReady: (() => void) | undefined
  /** From a wait until it takes an effect, it has room for all that arrives together. */
  #expecting = false
  /** Set once it has ended: where it had come to. */
  #end: Position[] | undefined
  #failure: unknown

  constructor(owner: ListenerOwner, range: Range, progress: Progress) {
    this.#owner = owner
    this.range = range
    this.progress = progress
  }

  /** The next effect, if one has arrived. After the last, it throws what the listener has failed with. */
  take(): Effect | undefined {
    const effect = this.#queue?.shift()
    this.#expecting = false
    if (this.#queue?.size === 0) this.#queue = undefined
    if (!effect && this.#failure) throw this.#failure
    return effect
  }

  /** For when `take` has given nothing. Calls `onReady` once it will give or throw something, or on close. */
  wait(onReady: () => void): void {
    this.#onReady = onReady
    this.#expecting = true
    this.#owner.startedWaiting(this)
  }

  /** By part: past every effect that has been taken, and before every other. */
  positions(): Position[] {
    const reached = this.#end ?? this.progress.reached(this.#owner.heads)
    const queue = this.#queue
    if (!queue) return reached
    return reached.map((position, part) => {
      const first = queue.firstOf(part)
      return first ? positionBefore(first) : position
    })
  }

  close(): void {
    this.fail(undefined)
    this.#end = this.positions()
    this.#queue = undefined
  }

  // The rest is for the feed that it shares.

  get needsHistory(): boolean {
    return this.#onReady !== undefined && this.progress.behind
  }

  hasRoom(maxBytes: number): boolean {
    return this.#expecting || (this.#queue?.bytes ?? 0) < maxBytes
  }

  push(part: number, effect: Effect): void {
    this.#queue ??= new EffectQueue()
    this.#queue.push(part, effect)
    this.#stopWaiting()
  }

  fail(error: unknown): void {
    if (this.#end) return
    this.#end = this.progress.reached(this.#owner.heads)
    this.#failure = error
    this.#stopWaiting()
    this.#owner.ended(this)
  }

  #stopWaiting(): void {
    if (!this.#onReady) return
    // Not at once, since its positions are right only after all that arrives together has been handed out.
    void Promise.resolve().then(this.#onReady)
    this.#onReady = undefined
    this.#owner.stoppedWaiting()
  }
}
