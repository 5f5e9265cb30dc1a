import { ignore } from '../base/async.ts'
import type { ClusterClock, Reading } from '../cluster/cluster-clock.ts'
import type { Blockage, ReplyOf } from '../protocol/queries.ts'
import type { Uses } from './context.ts'
import type { Querier } from './querier.ts'

interface Context extends Uses<'timeouts' | 'waits' | 'roster' | 'detector'> {
  clock: ClusterClock
  /** The latest time in this node's own replicas, or 0. */
  lastLoggedTime(): number
}

/** What is known of one run of a member's process. */
interface Polled {
  runId: number
  askedAt: number
  asking: boolean
  answer: ReplyOf<'poll'> | undefined
  reading: Reading | undefined
  /** The reading agreed with this node's clock when it came. */
  agreed: boolean
}

/** Asks each member now and then for what hellos do not carry: its version, its time and its blocked transactions. */
export class PeerPoller {
  readonly #context: Context
  readonly #querier: Pick<Querier, 'poll'>
  readonly #members = new Map<number, Polled>()

  constructor(context: Context, querier: Pick<Querier, 'poll'>) {
    this.#context = context
    this.#querier = querier
  }

  /** A majority of clocks has been seen, or else every one that there is to see. */
  get knowsTime(): boolean {
    return this.#context.clock.confirmed || this.#reached().every((node) => this.#members.get(node)?.answer)
  }

  blockageOf(part: number | undefined): Blockage | undefined {
    return [...this.#members.values()].flatMap(({ answer }) => answer?.blocked ?? []).find((one) => one.part === part)
  }

  /** The other members that are not seen to speak this version just now. */
  behind(version: number): number[] {
    const { roster, detector } = this.#context
    const speaks = (node: number) =>
      detector.reaches(node) && (this.#members.get(node)?.answer?.version ?? 0) >= version
    return roster.members.flatMap(({ no }) => (no === roster.self || speaks(no) ? [] : [no]))
  }

  /** Asks the members that have just come within reach, without waiting for a tick. */
  meet(): void {
    for (const node of this.#reached()) {
      const runId = this.#context.detector.views.reached(node)?.hello.runId ?? 0
      if (this.#members.get(node)?.runId !== runId) this.#ask(node, this.#begin(node, runId))
    }
  }

  /** `stuck`: calls are waiting while some part is not served. */
  tick(stuck: boolean): void {
    const { clock, roster, detector } = this.#context
    if (stuck && roster.self > 0 && !this.#members.has(roster.self)) this.#begin(roster.self, roster.runId)
    for (const [node, member] of this.#members) {
      if (!detector.reaches(node)) this.#members.delete(node)
      else if (!member.asking && clock.now() - member.askedAt >= this.#interval(member, stuck)) this.#ask(node, member)
    }
    this.meet()
    this.#voteOnTime()
  }

  #reached(): number[] {
    const { roster, detector } = this.#context
    return roster.members.flatMap(({ no }) => (no !== roster.self && detector.reaches(no) ? [no] : []))
  }

  #begin(node: number, runId: number): Polled {
    const member = { runId, askedAt: -Infinity, asking: false, answer: undefined, reading: undefined, agreed: true }
    this.#members.set(node, member)
    return member
  }

  #interval({ answer, reading, agreed }: Polled, stuck: boolean): number {
    const { clock, timeouts } = this.#context
    const differs = reading !== undefined && !clock.agreesWith(reading)
    // This node's clock has jumped since. If the others have too, it should not be outvoted for long.
    if (!answer || (differs && agreed)) return 0
    return differs || stuck || answer.blocked.length > 0 ? timeouts.troubledPoll : timeouts.quietPoll
  }

  #ask(node: number, member: Polled): void {
    const { clock, waits, timeouts, roster } = this.#context
    if (waits.closed) return
    const askedAt = clock.now()
    member.asking = true
    const take = (answer: ReplyOf<'poll'>) => {
      const { wall, agreed } = answer
      const heardAt = clock.now()
      Object.assign(member, { askedAt, answer })
      if (wall !== null && node !== roster.self && (heardAt - askedAt < timeouts.slowestReading || !member.reading)) {
        member.reading = { wall, agreed, askedAt, heardAt }
        member.agreed = clock.agreesWith(member.reading)
      }
      this.#voteOnTime()
    }
    this.#querier
      .poll(node, waits.within(timeouts.inspect))
      .then((answer) => answer && take(answer))
      .catch(ignore)
      .then(() => {
        member.asking = false
      })
  }

  #voteOnTime(): void {
    const { clock, roster, lastLoggedTime } = this.#context
    const readings = [...this.#members.values()].flatMap(({ reading }) => reading ?? [])
    if (roster.self > 0 && roster.members.length === 1) clock.trustOwn()
    else clock.vote(readings, roster.self > 0, lastLoggedTime)
  }
}
