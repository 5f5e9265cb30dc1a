import type { Key } from '../../base/data.ts'
import { isRequest, type Result } from '../../protocol/commands.ts'
import type { MessageOf } from '../../protocol/messages.ts'
import type { QueryOf } from '../../protocol/queries.ts'
import type { Master } from '../../replication/master.ts'
import type { Uses } from '../context.ts'
import { type Arrival, Contention } from './contention.ts'
import type { Part } from './part.ts'

type Context = Uses<'clock' | 'timeouts' | 'limits' | 'parts' | 'send' | 'full'>

const MAX_HELD = 16_384

interface Submitted extends Arrival {
  from: number
  heldAt: number
}

interface Reserving {
  from: number
  ticket: number
  keys: Key[]
  holding: boolean
  heldAt: number
  answer(granted: boolean): void
}

/** Where a master takes commands: it proposes them, keeps back those that have to wait, and answers with their results. */
export class Proposer {
  readonly #context: Context
  readonly #part: Part
  readonly master: Master
  readonly contention: Contention
  /** By index. */
  readonly #proposed = new Map<number, Submitted>()
  /** First come, first served, except that the oldest prepare goes before the other prepares. */
  #held: (Submitted | Reserving)[] = []

  constructor(context: Context, part: Part, master: Master) {
    this.#context = context
    this.#part = part
    this.master = master
    this.contention = new Contention(context.clock, part)
  }

  submit(from: number, message: MessageOf<'write'>): void {
    const { command } = message
    const submitted: Submitted = { from, message, passAt: 0, heldAt: 0 }
    const { limits, parts, full } = this.#context
    const { log, commit } = this.#part.replica
    const clogged = log.bytes(commit) > limits.backlogBytes / parts.size
    if (clogged || (isRequest(command) && (full() || this.#held.length >= MAX_HELD))) {
      this.#decline(submitted, 'busy')
    } else if (!this.#admit(submitted)) {
      this.#hold(submitted)
    } else if (command.type === 'decide') {
      this.review()
    }
  }

  reserve(
    from: number,
    { token: ticket, keys, holding }: QueryOf<'reserve'>,
    answer: (granted: boolean) => void,
  ): void {
    const reserving = { from, ticket, keys, holding, heldAt: this.#context.clock.now(), answer }
    // A request that is sent again keeps its place. A second place could be granted after the release.
    const earlier = this.#held.find((held): held is Reserving => isReserving(held, ticket))
    if (earlier) Object.assign(earlier, { answer: both(earlier.answer, answer), heldAt: reserving.heldAt })
    else if (this.#held.length >= MAX_HELD) answer(false)
    else if (holding) {
      // While it waits here, its keys in other parts are of use to nobody. So it goes ahead of those that hold nothing.
      this.#held.splice(this.#held.findLastIndex((held) => 'holding' in held && held.holding) + 1, 0, reserving)
      this.review()
    } else if (!this.#grant(reserving)) this.#held.push(reserving)
  }

  release(token: number): void {
    if (!this.contention.holds.any) return
    const at = this.#held.findIndex((held) => isReserving(held, token))
    if (at !== -1) for (const held of this.#held.splice(at, 1)) this.#turnAway(held, 'busy')
    this.contention.holds.release(token)
    this.review()
  }

  /** Each of a lost node's reservations would otherwise stand unused for its whole time, one after another. */
  lost(node: number): void {
    const isLost = (held: Submitted | Reserving) => 'ticket' in held && held.from === node
    for (const held of this.#held.filter(isLost)) this.#turnAway(held, 'busy')
    this.#held = this.#held.filter((held) => !isLost(held))
    this.contention.holds.releaseAll(node)
    this.review()
  }

  applied(index: number, result: Result): void {
    const submitted = this.#proposed.get(index)
    if (!submitted) return
    this.#proposed.delete(index)
    const { command, id } = submitted.message
    this.contention.applied(command)
    if (result.status === 'blocked') this.#hold(submitted)
    else this.#context.send(submitted.from, { type: 'written', id, result, index })
  }

  /** Looks again at all that is kept back. */
  review(): void {
    this.contention.reset()
    if (this.#held.length === 0) return
    const now = this.#context.clock.now()
    this.#held = oldestPrepareFirst(this.#held).filter((held) => {
      if ('message' in held ? this.#admit(held) : this.#grant(held)) return false
      if (now - held.heldAt < this.#context.timeouts.holdWrite) return true
      this.#turnAway(held, 'busy')
      return false
    })
  }

  tick(): void {
    if (this.contention.holds.any) this.contention.holds.expire(this.#context.clock.now())
    this.review()
  }

  close(): void {
    // An entry that is cut from this log may still commit elsewhere.
    for (const submitted of this.#proposed.values()) this.#decline(submitted, 'deposed')
    for (const held of this.#held) this.#turnAway(held, 'not-serving')
  }

  #hold(submitted: Submitted): void {
    submitted.heldAt ||= this.#context.clock.now()
    this.#held.push(submitted)
  }

  /** False if it has to wait. */
  #admit(submitted: Submitted): boolean {
    const { command, again } = submitted.message
    const obstacle = isRequest(command) ? this.contention.obstacle(submitted, command) : 'none'
    if (obstacle === 'wait') return false
    if (obstacle !== 'none' && !again) {
      this.#decline(submitted, obstacle)
      return true
    }
    this.#proposed.set(this.master.propose(command), submitted)
    this.contention.proposed(command)
    return true
  }

  #grant({ from, ticket, keys, answer }: Reserving): boolean {
    const granted = this.contention.reserve(
      from,
      ticket,
      keys,
      this.#context.clock.now() + this.#context.timeouts.reservation,
    )
    if (granted) answer(true)
    return granted
  }

  #turnAway(held: Submitted | Reserving, reason: 'busy' | 'not-serving'): void {
    if ('message' in held) this.#decline(held, reason)
    else held.answer(false)
  }

  #decline({ from, message }: Submitted, reason: MessageOf<'declined'>['reason']): void {
    this.#context.send(from, { type: 'declined', id: message.id, reason })
  }
}

function isReserving(held: Submitted | Reserving, ticket: number): boolean {
  return 'ticket' in held && held.ticket === ticket
}

function both(first: Reserving['answer'], second: Reserving['answer']): Reserving['answer'] {
  return (granted) => {
    first(granted)
    second(granted)
  }
}

/**
 * Sorts the prepares among their own places. Behind a queue of younger ones the oldest would wait so long, with its
 * locks in other parts, that it was taken for abandoned; and then no transaction would be sure to get through.
 */
function oldestPrepareFirst(all: (Submitted | Reserving)[]): (Submitted | Reserving)[] {
  const ageOf = (held: Submitted | Reserving) =>
    'message' in held && held.message.command.type === 'prepare' ? held.message.command.age : undefined
  const prepares = all.filter((held) => ageOf(held) !== undefined).sort((a, b) => (ageOf(a) ?? 0) - (ageOf(b) ?? 0))
  let next = 0
  return all.map((held) => (ageOf(held) === undefined ? held : (prepares[next++] ?? held)))
}
