import { MAX_RANGES_BYTES, rangeBytes } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { FOREVER } from '../../base/waits.ts'
import type { ReplyOf } from '../../protocol/queries.ts'
import type { Uses } from '../context.ts'
import type { RangeEdit } from '../data-plane.ts'
import type { PendingRequest, Response } from '../requests.ts'
import type { FeedState, Source } from './source.ts'

export type SubscriptionContext = Uses<'clock' | 'timeouts' | 'waits' | 'relay' | 'requests'>

type Push = ReplyOf<'subscribe'>

/**
 * A node's end of its subscription to one member: one query, which the member answers again whenever it has news.
 * Sending it again renews it, edits its ranges and makes room for more pushes.
 */
export class Subscription implements Source, PendingRequest {
  readonly #context: SubscriptionContext
  readonly #feed: FeedState
  readonly #member: number
  readonly #id: number
  /** Its first edits add the ranges that the feed had already. They may need several queries. */
  readonly #firstEdits: number
  /** The feed's count of edits, less this subscription's. */
  readonly #earlierEdits: number
  /** The edits after those that the member has confirmed. */
  #unconfirmed: RangeEdit[]
  #confirmed = 0
  #sent = 0
  #instance: number | undefined
  #last: Pick<Push, 'sequence' | 'sentBytes' | 'crowded'> = { sequence: 0, sentBytes: 0, crowded: false }
  /** In order. Small messages overtake large ones, and to call that a gap would have the large one sent again. */
  readonly #early: { push: Push; arrivedAt: number }[] = []
  /** Pushes that were under way at this time may have been lost. */
  #reroutedAt = -Infinity
  #takenBytes = 0
  readonly parts: number[]
  readonly call = FOREVER
  readonly part = undefined
  retryAt = 0
  ended = false

  constructor(context: SubscriptionContext, feed: FeedState, member: number, parts: number[]) {
    this.#context = context
    this.#feed = feed
    this.#member = member
    this.parts = parts
    this.#unconfirmed = feed.ranges.ranges().map((range) => ({ range, wanted: true }))
    this.#firstEdits = this.#unconfirmed.length
    this.#earlierEdits = feed.edits - this.#firstEdits
    this.#id = context.requests.add(this)
    this.#send()
  }

  edit(edits: RangeEdit[]): void {
    if (this.ended) return
    this.#unconfirmed = this.#unconfirmed.concat(edits)
    if (this.#sent === this.#confirmed) this.#send()
  }

  taken(): void {
    if (this.ended || this.#last.sentBytes === this.#takenBytes) return
    this.#takenBytes = this.#last.sentBytes
    if (this.#last.crowded) this.#send()
  }

  close(): void {
    if (this.ended) return
    this.#context.requests.delete(this.#id)
    this.#context.relay.send(this.#member, { type: 'release', what: 'subscription', token: this.#id })
    this.fail()
  }

  retry(): void {
    const { clock, timeouts, relay } = this.#context
    const { untakenSince = Infinity } = this.#feed
    this.#acceptInOrder()
    if (clock.now() - untakenSince > timeouts.unreadFeed) this.close()
    else if (!relay.congested(this.#member, 0)) this.#send()
  }

  rerouted(node: number): void {
    if (node !== this.#member) return
    this.#reroutedAt = this.#context.clock.now()
    this.#send()
  }

  receive(from: number, response: Response): void {
    if (from !== this.#member || response.type !== 'reply') return
    const { reply } = response
    if (reply.type === 'subscribe') this.#instance ??= reply.instance
    if (reply.type !== 'subscribe') {
      this.close()
    } else if (this.#instance !== reply.instance) {
      // A late copy of the first query has begun it anew, and for a time without the later ranges.
      rare('a member has begun a subscription twice')
      this.close()
    } else if (reply.sequence > this.#last.sequence) {
      const at = this.#early.findLastIndex(({ push }) => push.sequence < reply.sequence) + 1
      this.#early.splice(at, 0, { push: reply, arrivedAt: this.#context.clock.now() })
      this.#acceptInOrder()
    }
  }

  fail(): void {
    this.ended = true
    this.#context.waits.wake()
  }

  #acceptInOrder(): void {
    const { clock, timeouts } = this.#context
    const now = clock.now()
    for (let first = this.#early[0]; first; first = this.#early[0]) {
      const mayWait = now - first.arrivedAt < timeouts.overtakenPush && now - this.#reroutedAt > timeouts.watchProgress
      if (first.push.sequence > this.#last.sequence + 1 && mayWait) return
      this.#early.shift()
      this.#accept(first.push)
    }
  }

  #accept({ sequence, sentBytes, crowded, formerEdits, edits, parts }: Push): void {
    this.#last = { sequence, sentBytes, crowded }
    // What was picked without some of those ranges has to count as a gap.
    const whole = formerEdits >= this.#firstEdits
    const pushed = whole ? parts : parts.map(({ part, position }) => ({ part, from: position, effects: [], position }))
    this.#feed.receive(pushed.map((changes) => ({ ...changes, edits: this.#earlierEdits + edits })))
    if (edits <= this.#confirmed) return
    this.#unconfirmed = this.#unconfirmed.slice(edits - this.#confirmed)
    this.#confirmed = edits
    if (this.#unconfirmed.length > 0 && this.#sent <= edits) this.#send()
  }

  #send(): void {
    const { clock, timeouts, relay } = this.#context
    const edits: RangeEdit[] = []
    let room = MAX_RANGES_BYTES
    for (const edit of this.#unconfirmed) {
      edits.push(edit)
      room -= rangeBytes(edit.range)
      if (room <= 0) break
    }
    const offset = this.#confirmed
    this.#sent = offset + edits.length
    this.retryAt = clock.now() + timeouts.watchProgress
    const query = { type: 'subscribe', parts: this.parts, offset, edits, takenBytes: this.#takenBytes } as const
    relay.send(this.#member, { type: 'query', id: this.#id, query })
  }
}
