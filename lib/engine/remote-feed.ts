import { ignore } from '../base/async.ts'
import { closedError } from '../base/errors.ts'
import { RangeIndex } from '../base/range-index.ts'
import { FOREVER } from '../base/waits.ts'
import type { Feed, FeedChanges, RangeEdit } from '../routing/data-plane.ts'
import { type NodeCalls, unlessNodeLost } from './node-calls.ts'

/** In the application's thread: a feed of the node's. It keeps its ranges, so it goes on in a restarted node. */
export class RemoteFeed implements Feed {
  readonly #calls: NodeCalls
  readonly #ranges = new RangeIndex<true>()
  #edits = 0
  /** The node's feed began with one edit for each range, and so counts `earlierEdits` fewer. */
  #held: { id: number; earlierEdits: number } | undefined
  #closed = false

  constructor(calls: NodeCalls) {
    this.#calls = calls
  }

  edit(edits: RangeEdit[]): void {
    for (const { range, wanted } of edits) {
      if (wanted) this.#ranges.set(range, true)
      else this.#ranges.delete(range)
    }
    this.#edits += edits.length
    if (this.#held) this.#calls.demand('editFeed', { feed: this.#held.id, edits }, FOREVER).catch(ignore)
  }

  async next(): Promise<FeedChanges[]> {
    while (!this.#closed) {
      const arrived = await this.#fetch().catch(unlessNodeLost)
      if (arrived) return arrived
      this.#release()
    }
    throw closedError()
  }

  close(): void {
    this.#closed = true
    this.#release()
  }

  /** `undefined` if the node that held the feed is gone. */
  async #fetch(): Promise<FeedChanges[] | undefined> {
    const calls = this.#calls
    let held = this.#held
    if (!held) {
      const edits = this.#ranges.ranges().map((range) => ({ range, wanted: true }))
      held = { id: calls.nextId(), earlierEdits: this.#edits - edits.length }
      this.#held = held
      await calls.demand('openFeed', { feed: held.id, edits }, FOREVER)
    }
    const arrived = await calls.demand('feed', held.id, FOREVER)
    for (const changes of arrived ?? []) changes.edits += held.earlierEdits
    return arrived
  }

  #release(): void {
    if (this.#held) this.#calls.release(this.#held.id)
    this.#held = undefined
  }
}
