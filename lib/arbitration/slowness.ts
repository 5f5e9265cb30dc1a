import type { Delays } from '../protocol/queries.ts'

export type Cause = keyof Delays

/** A slow processor draws out writes and round trips as well, so it is named first. */
const CAUSES: Cause[] = ['processor', 'disk', 'link']
/** A write and a round trip each wait for about this many of a member's turns. */
export const TURNS = 2
/** A delay counts only if it is this many times the usual one. */
const FACTOR = 4
/** A member is slow once it has been behind in so many of its latest rounds. */
const [BEHIND, LATEST] = [3, 4]
/** Or in so many over a longer time, as is one that stops for a part of every second. */
const [OFTEN_BEHIND, KEPT] = [5, 12]
/** Each relapse doubles the time that a member has to be well, up to this many times the first. */
const MOST_PROBATIONS = 16

export interface SlownessLimits {
  /** No shorter delay counts. */
  slowDelay: number
  /** How long a slow member has to be well before it serves again. */
  slowProbation: number
}

/** Why a member is slow, with its delay and the usual one in milliseconds. */
export interface Finding {
  cause: Cause
  delay: number
  usual: number
}

export function standsOut(delay: number, usual: number, { slowDelay }: SlownessLimits): boolean {
  return delay > slowDelay && delay > FACTOR * usual
}

/**
 * A member's judgement of itself, from one round of measurements after another. It is slow only by comparison with most
 * of the members that it shares parts with, since nothing is gained by giving parts to those that are no quicker.
 */
export class Slowness {
  readonly #limits: SlownessLimits
  /** Whether it was behind in each. */
  readonly #rounds: boolean[] = []
  #behindAt = -Infinity
  #recoveredAt = -Infinity
  #probations = 1
  /** Present while it is slow. */
  finding: Finding | undefined

  constructor(limits: SlownessLimits) {
    this.#limits = limits
  }

  /** It was behind in the latest round, which need not make it slow. */
  get isBehind(): boolean {
    return this.#rounds.at(-1) === true
  }

  judge(own: Delays, others: Delays[], now: number): void {
    const { slowProbation } = this.#limits
    const found = this.#compare(own, others)
    if (this.#rounds.push(found !== undefined) > KEPT) this.#rounds.shift()
    const behindIn = (latest: number) => this.#rounds.slice(-latest).filter(Boolean).length
    const lasting = behindIn(LATEST) >= BEHIND || behindIn(KEPT) >= OFTEN_BEHIND
    // One bad round among good ones is a collection or a rewrite of the log, which well members have too.
    if (found && (behindIn(LATEST) > 1 || !this.finding)) this.#behindAt = now
    if (found && lasting) {
      if (!this.finding) {
        const relapsed = now - this.#recoveredAt < 2 * MOST_PROBATIONS * slowProbation
        this.#probations = relapsed ? Math.min(2 * this.#probations, MOST_PROBATIONS) : 1
      }
      this.finding = found
    } else if (this.finding && now - this.#behindAt >= this.#probations * slowProbation) {
      this.finding = undefined
      this.#recoveredAt = now
      this.#rounds.length = 0
    }
  }

  #compare(own: Delays, others: Delays[]): Finding | undefined {
    if (others.length === 0) return undefined
    const findings = CAUSES.map((cause) => {
      // A member whose processor draws out its writes is no quicker for its disk, and it draws out the round trips to it.
      const inAll = (delays: Delays) => delays[cause] + (cause === 'processor' ? 0 : TURNS * delays.processor)
      const usual = others.map(inAll).sort((a, b) => a - b)[others.length >> 1] ?? 0
      return { cause, delay: own[cause], usual }
    })
    return findings.find(({ delay, usual }) => standsOut(delay, usual, this.#limits))
  }
}
