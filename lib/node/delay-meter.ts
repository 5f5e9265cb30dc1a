import { type Finding, Slowness, TURNS } from '../arbitration/slowness.ts'
import { rare } from '../base/rare.ts'
import type { Delays, ReplyOf } from '../protocol/queries.ts'
import type { ReplicaHost } from '../serving/replica-host.ts'
import type { Uses } from './endpoint.ts'

type Context = Uses<'clock' | 'timeouts' | 'roster' | 'prober'>

/** Measures a member's processor, disk and links in rounds, and has it give up serving while it is slow. */
export class DelayMeter {
  readonly #context: Context
  readonly #slowness: Slowness
  #delays: Delays = { processor: 0, disk: 0, link: 0 }
  #tickedAt: number | undefined
  /** The round so far: its length, and the sum of each tick's lateness times the span that it ended. */
  #roundMs = 0
  #lateness = 0

  constructor(context: Context) {
    this.#context = context
    this.#slowness = new Slowness(context.timeouts)
  }

  get finding(): Finding | undefined {
    return this.#slowness.finding
  }

  answerProbe(): ReplyOf<'probe'> {
    return { type: 'probe', slow: this.finding !== undefined, delays: this.#delays }
  }

  tick(host: ReplicaHost | undefined): void {
    const { clock, timeouts, prober } = this.#context
    const now = clock.now()
    const spanMs = now - (this.#tickedAt ?? now)
    this.#tickedAt = now
    this.#roundMs += spanMs
    this.#lateness += Math.max(0, spanMs - timeouts.tick) * spanMs
    if (this.#roundMs < timeouts.slowRound) return

    const wasSlow = this.finding !== undefined
    const neighbors = this.#neighbors().flatMap((node) => prober.members.get(node) ?? [])
    const trips = neighbors.flatMap(({ trips }) => trips.at(-1) ?? []).sort((a, b) => a - b)
    const processor = this.#lateness / this.#roundMs
    const own = (delay = 0) => Math.max(0, delay - TURNS * processor)
    // The link that counts is the one that completes a majority.
    this.#delays = { processor, disk: own(host?.measureDisk()), link: own(trips[(trips.length - 1) >> 1]) }
    this.#roundMs = 0
    this.#lateness = 0
    const others = neighbors.flatMap(({ answer }) => answer?.delays ?? [])
    this.#slowness.judge(this.#delays, others, now)
    // Without a write, nothing would show that an idle disk is well again.
    if (this.#slowness.isBehind) host?.probeDisk()
    if (wasSlow && !this.finding) rare('a slow member is well again')
    host?.dispatcher.arbiter.setSlow(this.finding !== undefined, this.#slowness.isBehind)
    prober.probe()
  }

  /** The members that it shares a part with. */
  #neighbors(): number[] {
    const { self, placements, parts } = this.#context.roster
    const shared = placements.slice(0, parts).filter(({ seats }) => seats.some(({ node }) => node === self))
    return [...new Set(shared.flatMap(({ seats }) => seats.map(({ node }) => node)))]
  }
}
