import type { Key } from '../../base/data.ts'
import type { RangeSet } from '../../base/ranges.ts'
import { type CommandOf, isRequest, keysOf, type Request, type Result } from '../../replication/commands.ts'
import type { Master } from '../../replication/master.ts'
import { MAX_PAUSE_MS } from '../../routing/cuts.ts'
import type { Prepared } from '../../storage/part-state.ts'
import type { MessageOf } from '../../transport/messages.ts'
import type { HostContext } from './context.ts'
import { Holds } from './holds.ts'
import type { Part } from './part.ts'

const HOLD_MS = MAX_PAUSE_MS + 500
const MAX_HELD = 16_384

interface Submitted {
  from: number
  message: MessageOf<'write'>
  /** It waits for pauses until then: for those that it found, and not for ever for later ones. */
  passAt: number
  heldAt: number
}

interface Reserving {
  ticket: number
  keys: Key[]
  heldAt: number
  answer(granted: boolean): void
}

type Obstacle = 'none' | 'wait' | 'clash' | 'paused'

/**
 * Where a master takes commands: it proposes them, keeps back those that would only meet a lock, a pause or a
 * reservation, and answers with their results. What it keeps back is a matter of progress; the state machine judges.
 */
export class Desk {
  readonly #context: HostContext
  readonly #part: Part
  readonly master: Master
  readonly holds = new Holds()
  /** By index. */
  readonly #proposed = new Map<number, Submitted>()
  /** First come, first served, except that the oldest prepare goes before the other prepares. */
  #held: (Submitted | Reserving)[] = []
  /** Locks that proposed prepares will take, and transactions whose proposed outcome will free theirs. */
  readonly #claims = new Map<Key, Prepared>()
  /** Keys for which a prepare waits on a lock. Younger ones must not keep taking them from under it. */
  readonly #awaited = new Map<Key, Prepared>()
  readonly #deciding = new WeakSet<Prepared>()

  constructor(context: HostContext, part: Part, master: Master) {
    this.#context = context
    this.#part = part
    this.master = master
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

  reserve(ticket: number, keys: Key[], answer: (granted: boolean) => void): void {
    const reserving = { ticket, keys, heldAt: this.#context.clock.now(), answer }
    // A request that is sent again keeps its place. A second place could be granted after the release.
    const earlier = this.#held.find((held): held is Reserving => isReserving(held, ticket))
    if (earlier) earlier.answer = both(earlier.answer, answer)
    else if (this.#held.length >= MAX_HELD) answer(false)
    else if (!this.#grant(reserving)) this.#held.push(reserving)
  }

  release(token: number): void {
    if (!this.holds.any) return
    const at = this.#held.findIndex((held) => isReserving(held, token))
    if (at !== -1) for (const held of this.#held.splice(at, 1)) this.#turnAway(held, 'busy')
    this.holds.release(token)
    this.review()
  }

  /** No transaction holds, or is about to take, a write lock on these keys. */
  isClear(keys: RangeSet): boolean {
    return !keys.hasAny(this.#claims.keys()) && !keys.hasAny(this.#part.machine.transactions.writeLocks.keys())
  }

  applied(index: number, result: Result): void {
    const submitted = this.#proposed.get(index)
    if (!submitted) return
    this.#proposed.delete(index)
    const { command, id } = submitted.message
    if (command.type === 'prepare') {
      for (const key of keysOf(command)) if (this.#claims.get(key) === command) this.#claims.delete(key)
    }
    if (result.status === 'blocked') this.#hold(submitted)
    else this.#context.send(submitted.from, { type: 'written', id, result, index })
  }

  /** Looks again at all that is kept back. */
  review(): void {
    this.#awaited.clear()
    if (this.#held.length === 0) return
    const now = this.#context.clock.now()
    this.#held = oldestPrepareFirst(this.#held).filter((held) => {
      if ('message' in held ? this.#admit(held) : this.#grant(held)) return false
      if (now - held.heldAt < HOLD_MS) return true
      this.#turnAway(held, 'busy')
      return false
    })
  }

  tick(): void {
    if (this.holds.any) this.holds.expire(this.#context.clock.now())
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
    const obstacle = isRequest(command) ? this.#obstacle(submitted, command) : 'none'
    if (obstacle === 'wait') return false
    if (obstacle !== 'none' && !again) {
      this.#decline(submitted, obstacle)
      return true
    }
    this.#proposed.set(this.master.propose(command), submitted)
    if (command.type === 'prepare') this.#claim(command)
    if (command.type === 'decide') {
      const transaction = this.#part.machine.transactions.find(command)
      if (transaction) this.#deciding.add(transaction)
    }
    return true
  }

  #claim(prepare: CommandOf<'prepare'>): void {
    for (const key of keysOf(prepare)) this.#claims.set(key, prepare)
  }

  #obstacle(submitted: Submitted, request: Request): Obstacle {
    const { transactions, sessions } = this.#part.machine
    if (transactions.locks.size === 0 && this.#claims.size === 0 && !this.holds.any) return 'none'
    if (sessions.recall(request)) return 'none'
    const { manner, ticket } = submitted.message
    const keys = keysOf(request)
    // A prepare that may hold locks in other parts waits only for younger ones, so no circle of waiting can close.
    const mayWait = request.type === 'write' || manner === 'patient'
    let locked = false
    for (const key of keys) {
      const ahead = request.type === 'prepare' && ticket === 0 ? this.#awaited.get(key) : undefined
      if (ahead && request.type === 'prepare' && isOlder(ahead, request)) return mayWait ? 'wait' : 'clash'
      const holder = this.#claims.get(key) ?? transactions.locks.get(key)
      if (!holder || this.#deciding.has(holder)) continue
      if (!mayWait && isOlder(holder, request)) return 'clash'
      locked = true
    }
    if (this.holds.reservedAgainst(keys, ticket)) return mayWait ? 'wait' : 'clash'
    const pausedUntil = manner === 'urgent' ? 0 : this.holds.pausedUntil(request.writes.map(({ key }) => key))
    if (pausedUntil > 0) {
      this.holds.hinderedAt = this.#context.clock.now()
      if (!mayWait) return 'paused'
      submitted.passAt ||= pausedUntil
      if (this.#context.clock.now() < submitted.passAt) return 'wait'
    }
    if (locked && request.type === 'prepare') for (const key of keys) this.#awaited.set(key, request)
    return locked ? 'wait' : 'none'
  }

  #grant({ ticket, keys, answer }: Reserving): boolean {
    if (this.holds.reservedAgainst(keys, ticket)) return false
    this.holds.reserve(ticket, keys, this.#context.clock.now() + this.#context.suspectAfter)
    answer(true)
    return true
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

function isOlder(a: Prepared, b: Prepared): boolean {
  return a.age === b.age ? a.caller < b.caller : a.age < b.age
}
