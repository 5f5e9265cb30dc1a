import { type Key, LARGE_BYTES } from '../../base/data.ts'
import { TransientMap } from '../../base/transient-map.ts'
import { commandBytes, isRequest, isShared, type Result } from '../../protocol/commands.ts'
import type { MessageOf } from '../../protocol/messages.ts'
import type { QueryOf } from '../../protocol/queries.ts'
import type { Master } from '../../replication/master.ts'
import type { Uses } from '../context.ts'
import { type Arrival, Contention } from './contention.ts'
import { LogQueue } from './log-queue.ts'
import type { Part } from './part.ts'
import { WriteDelay } from './write-delay.ts'

type Context = Uses<'clock' | 'timeouts' | 'limits' | 'parts' | 'send' | 'full'>

const MAX_WAITING = 16_384

interface Submitted extends Arrival {
  from: number
  arrivedAt: number
  waitingSince: number
}

interface Reserving {
  from: number
  ticket: number
  keys: Key[]
  holding: boolean
  waitingSince: number
  answer(granted: boolean): void
}

/** Where a master takes commands: it proposes them, keeps back those that have to wait, and answers with their results. */
export class Proposer {
  readonly #context: Context
  readonly #part: Part
  readonly master: Master
  readonly contention: Contention
  /** By index. */
  readonly #proposed = new TransientMap<number, Submitted>()
  /** First come, first served, except that the oldest prepare goes before the other prepares. */
  #waiting: (Submitted | Reserving)[] = []
  readonly #logQueue = new LogQueue<Submitted>()
  readonly #writeDelay = new WriteDelay()
  /** The index of the last large entry that it has proposed. */
  #lastLarge = 0

  constructor(context: Context, part: Part, master: Master) {
    this.#context = context
    this.#part = part
    this.master = master
    this.contention = new Contention(context.clock, part)
  }

  submit(from: number, message: MessageOf<'write'>): void {
    const submitted: Submitted = { from, message, arrivedAt: this.#context.clock.now(), passAt: 0, waitingSince: 0 }
    const hasRoom = this.#logQueue.empty && !this.#clogged
    const isDelayed = !hasRoom || this.#lastLarge > this.#part.replica.commit
    // Its changes in other parts would wait too.
    if (isDelayed && message.manner === 'shared' && !message.again) this.#decline(submitted, 'clash')
    else if (hasRoom) this.#receive(submitted)
    else if (!this.#logQueue.add(submitted, () => this.#queueRoom())) this.#decline(submitted, 'busy')
  }

  reserve(
    from: number,
    { token: ticket, keys, holding }: QueryOf<'reserve'>,
    answer: (granted: boolean) => void,
  ): void {
    const reserving = { from, ticket, keys, holding, waitingSince: this.#context.clock.now(), answer }
    // A request that is sent again keeps its place. A second place could be granted after the release.
    const earlier = this.#waiting.find((waiting): waiting is Reserving => isReserving(waiting, ticket))
    if (earlier) Object.assign(earlier, { answer: both(earlier.answer, answer), waitingSince: reserving.waitingSince })
    else if (this.#waiting.length >= MAX_WAITING) answer(false)
    else if (holding) {
      // While it waits here, its keys in other parts are of use to nobody. So it goes ahead of those that hold nothing.
      this.#waiting.splice(
        this.#waiting.findLastIndex((waiting) => 'holding' in waiting && waiting.holding) + 1,
        0,
        reserving,
      )
      this.review()
    } else if (!this.#grant(reserving)) this.#waiting.push(reserving)
  }

  release(token: number): void {
    if (!this.contention.holds.any) return
    const at = this.#waiting.findIndex((waiting) => isReserving(waiting, token))
    if (at !== -1) for (const waiting of this.#waiting.splice(at, 1)) this.#turnAway(waiting, 'busy')
    this.contention.holds.release(token)
    this.review()
  }

  /** Each of a lost node's reservations would otherwise stand unused for its whole time, one after another. */
  lost(node: number): void {
    const isLost = (waiting: Submitted | Reserving) => 'ticket' in waiting && waiting.from === node
    for (const waiting of this.#waiting.filter(isLost)) this.#turnAway(waiting, 'busy')
    this.#waiting = this.#waiting.filter((waiting) => !isLost(waiting))
    this.contention.holds.releaseAll(node)
    this.review()
  }

  applied(index: number, result: Result): void {
    const submitted = this.#proposed.get(index)
    if (!submitted) return
    this.#proposed.delete(index)
    this.contention.applied(submitted.message.command)
    if (result.status === 'blocked') this.#keepWaiting(submitted)
    else this.#answer(submitted, result, index)
  }

  /** Looks again at all that is kept back. */
  review(): void {
    this.#reviewWaiting()
    if (this.#logQueue.empty) return
    for (const queued of this.#logQueue.takeWhile(() => !this.#clogged)) this.#receive(queued)
  }

  tick(): void {
    if (this.contention.holds.any) this.contention.holds.expire(this.#context.clock.now())
    this.review()
  }

  close(): void {
    // An entry that is cut from this log may still commit elsewhere.
    for (const submitted of this.#proposed.values()) this.#decline(submitted, 'deposed')
    for (const waiting of this.#waiting) this.#turnAway(waiting, 'not-serving')
    for (const queued of this.#logQueue.takeWhile(() => true)) this.#decline(queued, 'not-serving')
  }

  /** The part's uncommitted entries have used up its share of the node's room. */
  get #clogged(): boolean {
    const { limits, parts } = this.#context
    const { log, commit } = this.#part.replica
    return log.bytes(commit) > limits.backlogBytes / parts.size
  }

  /** All of a node's parts share it. */
  #queueRoom(): number {
    const { limits, parts } = this.#context
    let room = limits.backlogBytes / 2
    for (const { proposer } of parts.values()) if (proposer) room -= proposer.#logQueue.bytes
    return room
  }

  #receive(submitted: Submitted): void {
    const { command } = submitted.message
    if (isRequest(command) && (this.#context.full() || this.#waiting.length >= MAX_WAITING)) {
      this.#decline(submitted, 'busy')
    } else if (!this.#admit(submitted)) {
      this.#keepWaiting(submitted)
    } else if (command.type === 'decide') {
      this.review()
    }
  }

  #reviewWaiting(): void {
    this.contention.reset()
    if (this.#waiting.length === 0) return
    const now = this.#context.clock.now()
    this.#waiting = oldestPrepareFirst(this.#waiting).filter((waiting) => {
      if ('message' in waiting ? this.#admit(waiting) : this.#grant(waiting)) return false
      if (now - waiting.waitingSince < this.#context.timeouts.holdWrite) return true
      this.#turnAway(waiting, 'busy')
      return false
    })
  }

  #keepWaiting(submitted: Submitted): void {
    submitted.waitingSince ||= this.#context.clock.now()
    this.#waiting.push(submitted)
  }

  /** False if it has to wait. */
  #admit(submitted: Submitted): boolean {
    const { command, again } = submitted.message
    const obstacle = isRequest(command) ? this.contention.obstacle(submitted, command) : 'none'
    if (obstacle === 'wait' && !isShared(command)) return false
    if (obstacle !== 'none' && !again) {
      this.#decline(submitted, obstacle === 'wait' ? 'clash' : obstacle)
      return true
    }
    const index = this.master.propose(command)
    if (commandBytes(command) > LARGE_BYTES) this.#lastLarge = index
    this.#proposed.set(index, submitted)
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

  #turnAway(waiting: Submitted | Reserving, reason: 'busy' | 'not-serving'): void {
    if ('message' in waiting) this.#decline(waiting, reason)
    else waiting.answer(false)
  }

  #answer({ from, message, arrivedAt, waitingSince }: Submitted, result: Result, index: number): void {
    const { clock, parts, send } = this.#context
    const now = clock.now()
    const written: MessageOf<'written'> = { type: 'written', id: message.id, result, index }
    if (message.paced) {
      const delays = Array.from(parts.values(), ({ proposer }) => (proposer ? proposer.#writeDelay.at(now) : 0))
      written.delayMs = Math.ceil(Math.max(0, ...delays))
    } else if (waitingSince === 0 && isRequest(message.command)) {
      this.#writeDelay.note(now - arrivedAt, now)
    }
    send(from, written)
  }

  #decline({ from, message }: Submitted, reason: MessageOf<'declined'>['reason']): void {
    this.#context.send(from, { type: 'declined', id: message.id, reason })
  }
}

function isReserving(waiting: Submitted | Reserving, ticket: number): boolean {
  return 'ticket' in waiting && waiting.ticket === ticket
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
  const ageOf = (waiting: Submitted | Reserving) =>
    'message' in waiting && waiting.message.command.type === 'prepare' ? waiting.message.command.age : undefined
  const prepares = all
    .filter((waiting) => ageOf(waiting) !== undefined)
    .sort((a, b) => (ageOf(a) ?? 0) - (ageOf(b) ?? 0))
  let next = 0
  return all.map((waiting) => (ageOf(waiting) === undefined ? waiting : (prepares[next++] ?? waiting)))
}
