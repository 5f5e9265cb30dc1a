import { ignore } from '../base/async.ts'
import { groupBy } from '../base/collections.ts'
import { type Change, changeBytes, type Key } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import { type CommandOf, keysOf, packParties } from '../protocol/commands.ts'
import { Throttle } from './admission/throttle.ts'
import { type CommitSender, mayShareVersion } from './commit-sender.ts'
import type { Uses } from './context.ts'
import type { Call, Outcome, Reservation } from './data-plane.ts'
import { FenceQueues, fenceOf } from './fence-queues.ts'
import type { Reserver } from './reserver.ts'
import { type Answer, type Manner, outcomeOf, outcomeUnknown, type Writer } from './writer.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'routes'>

/** Transactions that have clashed try again only so many at a time, or they would spend all their time clashing. */
const MAX_RETRYING = 16
const SET_BACK_MS = 1000
/** A prepare of this size may take a good share of `abandonedPrepare` to cross a slow link. */
const SLOW_PREPARE_BYTES = 256 * 1024

type Prepares = Map<number, CommandOf<'prepare'>>
/** How a round of prepares ended. */
type Round =
  | { type: 'yes'; numbers?: number[] }
  | { type: 'no'; part: number; answer: Answer }
  | { type: 'failed'; error: RingError; definite: boolean }

/**
 * Changes across parts. One has committed exactly if every part logged "yes", so the coordinator holds no state that
 * matters: it aborts only once some part is sure never to say "yes", and if it dies the parts ask each other.
 */
export class Coordinator {
  readonly #context: Context
  readonly #writer: Writer
  readonly #reserver: Pick<Reserver, 'reserve'>
  readonly #commitSender: CommitSender
  readonly #retries: Throttle
  readonly #fences: FenceQueues
  #lastAge = 0

  constructor(context: Context, writer: Writer, reserver: Pick<Reserver, 'reserve'>, commitSender: CommitSender) {
    this.#commitSender = commitSender
    this.#context = context
    this.#writer = writer
    this.#reserver = reserver
    this.#retries = new Throttle(context.waits, context.clock, { requests: MAX_RETRYING, bytes: Infinity })
    this.#fences = new FenceQueues(context)
  }

  async commit(changes: Map<number, Change>, call: Call, ticket: number): Promise<Outcome> {
    const { clock, roster, routes, timeouts, waits } = this.#context
    const age = this.#nextAge()
    const fence = ticket === 0 ? fenceOf(changes.values()) : undefined
    let contended: number | undefined
    let pauses = 0
    let retrying = false
    let reserveAt: number | undefined
    let reservation: Reservation | undefined
    try {
      for (;;) {
        for (const part of changes.keys()) {
          if (routes.of(part).master === 0) await waits.until(() => routes.of(part).master !== 0, call, part)
        }
        waits.check(call, contended)
        const manner = pauses < 2 ? 'plain' : 'urgent'
        const attempt = () => this.#attempt(changes, age, contended, manner, call, reservation?.ticket ?? ticket)
        // A later attempt may wait in another part before it locks the fence, and must not hold up the others meanwhile.
        const round = await (fence && contended === undefined ? this.#inTurn(fence, changes, call, attempt) : attempt())
        if (!round) continue
        if (round.type === 'yes') return { applied: true, version: 0, ...(round.numbers && { numbers: round.numbers }) }
        if (round.type === 'failed') {
          if (!round.definite) throw outcomeUnknown(round.error)
          // A part has forgotten a prepare that cannot have committed, so it is safe to start again.
          if (round.error.code === 'RING_TIMEOUT' && clock.now() < call.deadline) continue
          throw round.error
        }
        const { answer, part } = round
        if (answer.status === 'conflict') return outcomeOf(answer)
        contended = part
        if (answer.status === 'paused') {
          pauses++
          continue
        }
        if (!retrying && ticket === 0) {
          await this.#retries.enter(1, 0, call)
          retrying = true
        }
        // Its age does not help against reservations, which may follow each other without a gap in two of its parts.
        // By this time any that it came with has lapsed.
        reserveAt ??= clock.now() + timeouts.reservation
        if (clock.now() < reserveAt) continue
        rare('a change that keeps clashing reserves its keys')
        reservation?.release()
        reservation = await this.#reserver.reserve([...changes.values()].flatMap(keysOf), roster.parts, call)
        reserveAt = undefined
      }
    } finally {
      reservation?.release()
      if (retrying) this.#retries.leave(1, 0)
    }
  }

  /** One attempt, which waits for no other transaction and no large write. False if it is sure never to commit. */
  async commitShared(changes: Map<number, Change>, call: Call): Promise<boolean> {
    for (const part of changes.keys()) if (this.#writer.hasLargeRequest(part)) return false
    this.#commitSender.sendGathered()
    const round = await this.#attempt(changes, this.#nextAge(), undefined, 'shared', call, 0)
    if (round.type === 'failed' && !round.definite) throw outcomeUnknown(round.error)
    return round.type === 'yes'
  }

  /** Each of this caller's transactions is younger than its last, unless its clock has been set back by much. */
  #nextAge(): number {
    const wall = this.#context.clock.wall()
    this.#lastAge = wall > this.#lastAge || wall < this.#lastAge - SET_BACK_MS ? wall : this.#lastAge + 0.001
    return this.#lastAge
  }

  /** Gives nothing if a part has lost its master meanwhile, since the fence would stay locked until it had another. */
  #inTurn(fence: Key, changes: Map<number, Change>, call: Call, attempt: () => Promise<Round>) {
    const { routes } = this.#context
    return this.#fences.run(fence, call, async () => {
      this.#commitSender.sendGathered()
      return [...changes.keys()].every((part) => routes.of(part).master !== 0) ? attempt() : undefined
    })
  }

  async #attempt(
    changes: Map<number, Change>,
    age: number,
    contended: number | undefined,
    manner: Manner,
    call: Call,
    ticket: number,
  ): Promise<Round> {
    // Every `since` is fixed before anything is sent, so a "no" logged in any part lies above that part's.
    const requests = Array.from(changes, ([part, change]) => ({ part, change, id: this.#writer.begin(part) }))
    const parties = requests.map(({ part, id }) => ({ part, sequence: id.sequence }))
    const packed = packParties(parties)
    const prepares: Prepares = new Map()
    for (const { part, change, id } of requests) {
      const { caller, sequence, lowest, since } = id
      const { checks, writes } = change
      const prepare: CommandOf<'prepare'> = {
        type: 'prepare',
        caller,
        sequence,
        lowest,
        since,
        checks,
        writes,
        age,
        parties: packed,
      }
      if (change.operations) prepare.operations = change.operations
      prepares.set(part, prepare)
    }
    const sent: number[] = []
    let round: Round = { type: 'yes' }
    for (const parts of stagesOf(changes, contended)) {
      sent.push(...parts)
      const earlier: Round = round
      round = await this.#prepare(prepares, parts, parts[0] === contended ? 'patient' : manner, call, ticket)
      if (round.type === 'yes') round = { ...earlier, ...round }
      if (round.type === 'failed' && sent.length < parties.length) round.definite = true
      if (round.type !== 'yes') break
    }

    const caller = this.#context.roster.caller
    if (round.type === 'yes') {
      const mayShare = requests.every(({ change }) => mayShareVersion(change))
      this.#commitSender.send(caller, parties, mayShare).catch(ignore)
    } else if (round.type === 'no' || round.definite) {
      const background = this.#context.waits.within(this.#context.timeouts.finishTransaction)
      for (const { part, sequence } of parties) {
        if (!sent.includes(part) || (round.type === 'no' && round.part === part)) continue
        this.#writer.command(part, { type: 'decide', caller, sequence, commit: false }, background).catch(ignore)
      }
    }
    for (const { part, sequence } of parties) this.#writer.end(part, sequence)
    return round
  }

  /** Ends at the first vote that is sure not to be "yes". */
  #prepare(prepares: Prepares, parts: number[], manner: Manner, call: Call, ticket: number): Promise<Round> {
    return new Promise((resolve) => {
      const ids: number[] = []
      let open = parts.length
      let result: Round = { type: 'yes' }
      const counted = () => --open === 0 && resolve(result)
      const refused = (round: Round) => {
        for (const id of ids) this.#writer.cancel(id)
        resolve(round)
      }
      for (const [part, command] of prepares) {
        if (!parts.includes(part)) continue
        const onAnswer = (answer: Answer) => {
          if (answer.status !== 'done') return refused({ type: 'no', part, answer })
          if (answer.numbers && result.type === 'yes') result = { type: 'yes', numbers: answer.numbers }
          return counted()
        }
        const onError = (error: RingError) => {
          if (error.code !== 'RING_OUTCOME_UNKNOWN') return refused({ type: 'failed', error, definite: true })
          result = { type: 'failed', error: error.cause instanceof RingError ? error.cause : error, definite: false }
          return counted()
        }
        ids.push(this.#writer.submit({ part, command, call, ticket, manner, resolve: onAnswer, reject: onError }))
      }
    })
  }
}

/**
 * The parts in groups, each of which is prepared once the last has said "yes". The part that turned the transaction away
 * goes first, alone: holding no lock, the prepare can queue there without deadlock. The others go by size, largest
 * first, since a part judges by its own prepare how long those still on the wire may take.
 */
function stagesOf(changes: Map<number, Change>, contended: number | undefined): number[][] {
  const rankOf = ([part, change]: [number, Change]) =>
    part === contended ? Infinity : Math.max(0, Math.ceil(Math.log2(changeBytes(change) / SLOW_PREPARE_BYTES)))
  return [...groupBy([...changes], rankOf)].sort(([a], [b]) => b - a).map(([, stage]) => stage.map(([part]) => part))
}
