import { MAX_RANGES_BYTES, rangeBytes } from '../../base/data.ts'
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
  #last: Pick<Push, 'instance' | 'sentBytes' | 'crowded'> | undefined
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
    if (this.ended || !this.#last || this.#last.sentBytes === this.#takenBytes) return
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
    if (clock.now() - untakenSince > timeouts.unreadFeed) this.close()
    else if (!relay.congested(this.#member, 0)) this.#send()
  }

  rerouted(node: number): void {
    if (node === this.#member) this.#send()
  }

  receive(from: number, response: Response): void {
    if (from !== this.#member || response.type !== 'reply') return
    const { reply } = response
    // A late copy of the first query may begin a lapsed subscription anew, without the ranges that were added since.
    if (reply.type === 'subscribe' && (this.#last ?? reply).instance === reply.instance) this.#accept(reply)
    else this.close()
  }

  fail(): void {
    this.ended = true
    this.#context.waits.wake()
  }

  #accept({ instance, sentBytes, crowded, formerEdits, edits, parts }: Push): void {
    if (sentBytes >= (this.#last?.sentBytes ?? 0)) this.#last = { instance, sentBytes, crowded }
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
