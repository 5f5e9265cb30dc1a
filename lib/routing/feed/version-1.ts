// While the cluster has version 1, a member knows only long polls of one range. So they ask for the span of all ranges.
import { ignore } from '../../base/async.ts'
import { DATA_SPACE, type Position, type Range } from '../../base/data.ts'
import { RangeSet } from '../../base/ranges.ts'
import type { ReplyOf } from '../../protocol/queries.ts'
import type { Uses } from '../context.ts'
import type { Call, PartChanges, PartPosition } from '../data-plane.ts'
import type { Querier } from '../querier.ts'
import type { FeedState, Source } from './source.ts'

export interface PollingContext extends Uses<'timeouts' | 'waits'> {
  querier: Pick<Querier, 'ask'>
  /** Where a part is now, by a vote. */
  positionOf(part: number, call: Call): Promise<Position>
}

export function historyInVersion1(
  querier: Pick<Querier, 'ask'>,
  member: number,
  { ranges, from }: { ranges: Range[]; from: PartPosition[] },
  call: Call,
): Promise<ReplyOf<'changes'> | undefined> {
  const merged = new RangeSet(ranges).ranges
  const range = { gte: merged[0]?.gte ?? DATA_SPACE, lt: merged.at(-1)?.lt ?? DATA_SPACE }
  return querier.ask(member, { type: 'changes', range, from }, call)
}

/** Stands in for a subscription, with one poll at a time. */
export class PollingSource implements Source {
  readonly #context: PollingContext
  readonly #feed: FeedState
  readonly #controller = new AbortController()
  readonly #call: Call = { deadline: Infinity, signal: this.#controller.signal }
  readonly #positions = new Map<number, Position>()
  /** What the poll under way asks for. */
  #polled: Range | undefined
  readonly parts: number[]

  constructor(context: PollingContext, feed: FeedState, member: number, parts: number[]) {
    this.#context = context
    this.#feed = feed
    this.parts = parts
    for (const part of parts) this.#locate(part).catch(ignore)
    void this.#poll(member)
      .catch(ignore)
      .then(() => this.close())
  }

  get ended(): boolean {
    return this.#controller.signal.aborted
  }

  edit(): void {
    const span = this.#feed.ranges.span()
    if (span && this.#polled && (span.gte < this.#polled.gte || span.lt > this.#polled.lt)) this.close()
    else this.#hand([...this.#positions].map(([part, position]) => ({ part, effects: [], position })))
  }

  taken(): void {
    this.#context.waits.wake()
  }

  close(): void {
    this.#controller.abort()
    this.#context.waits.wake()
  }

  async #locate(part: number): Promise<void> {
    this.#hand([{ part, effects: [], position: await this.#context.positionOf(part, this.#call) }])
  }

  async #poll(member: number): Promise<void> {
    const { waits, timeouts, querier } = this.#context
    // A part that has no quorum is left for a later poll.
    await waits.atMost(timeouts.watchProgress, () => this.ended || this.#positions.size === this.parts.length)
    for (;;) {
      await waits.atMost(timeouts.unreadFeed, () => this.ended || this.#feed.untakenSince === undefined)
      const range = this.#feed.ranges.span()
      if (!range || this.#feed.untakenSince !== undefined) return
      const from = [...this.#positions].map(([part, position]) => ({ part, position }))
      this.#polled = range
      const reply = await querier.ask(member, { type: 'changes', range, from }, this.#call)
      this.#polled = undefined
      if (!reply || reply.expired) return
      // An answer without news is handed on too, which shows whether the feed is still read.
      this.#hand(reply.parts)
    }
  }

  #hand(parts: PartChanges[]): void {
    if (this.ended) return
    const { edits } = this.#feed
    const startOf = ({ part, position }: PartChanges) => this.#positions.get(part) ?? position
    this.#feed.receive(parts.map((changes) => ({ ...changes, from: startOf(changes), edits })))
    for (const { part, position } of parts) this.#positions.set(part, position)
  }
}
