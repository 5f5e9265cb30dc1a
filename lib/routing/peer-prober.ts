import { standsOut } from '../arbitration/slowness.ts'
import { ignore } from '../base/async.ts'
import type { ReplyOf } from '../protocol/queries.ts'
import type { Uses } from './context.ts'
import type { Querier } from './querier.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector'>

/** One late answer says little, so a member is far only by the quickest of this many. */
const KEPT_TRIPS = 3

export interface Probed {
  asking: boolean
  /** The latest round trips, oldest first. */
  trips: number[]
  answer: ReplyOf<'probe'> | undefined
}

/** Times a round trip to each member, and learns how quick each finds itself. It needs the cluster's version 2. */
export class PeerProber {
  readonly #context: Context
  readonly #querier: Pick<Querier, 'ask'>
  readonly #changed: () => void
  readonly members = new Map<number, Probed>()
  /** The members that say they are slow, or are much further from this node than the nearest. Reads ask them last. */
  avoided: number[] = []

  constructor(context: Context, querier: Pick<Querier, 'ask'>, changed: () => void) {
    this.#context = context
    this.#querier = querier
    this.#changed = changed
  }

  probe(): void {
    const { roster, detector, waits } = this.#context
    if (roster.clusterVersion < 2 || waits.closed) return
    for (const node of this.members.keys()) if (!detector.reaches(node)) this.members.delete(node)
    for (const { no } of roster.members) {
      if (no === roster.self || !detector.reaches(no)) continue
      const member = this.members.get(no) ?? { asking: false, trips: [], answer: undefined }
      this.members.set(no, member)
      if (!member.asking) void this.#ask(no, member)
    }
  }

  async #ask(node: number, member: Probed): Promise<void> {
    const { clock, waits, timeouts } = this.#context
    const askedAt = clock.now()
    member.asking = true
    const answer = await this.#querier.ask(node, { type: 'probe' }, waits.within(timeouts.inspect)).catch(ignore)
    member.asking = false
    member.answer = answer || member.answer
    if (member.trips.push(clock.now() - askedAt) > KEPT_TRIPS) member.trips.shift()
    this.#review()
  }

  #review(): void {
    const quickest = ({ trips }: Probed) => Math.min(...trips)
    const nearest = Math.min(...Array.from(this.members.values(), quickest))
    const isFar = (member: Probed) =>
      member.trips.length === KEPT_TRIPS && standsOut(quickest(member), nearest, this.#context.timeouts)
    const avoided = [...this.members].flatMap(([node, member]) => (member.answer?.slow || isFar(member) ? [node] : []))
    if (String(avoided) === String(this.avoided)) return
    this.avoided = avoided
    this.#changed()
  }
}
