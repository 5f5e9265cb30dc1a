import { RingError } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import { type Command, isRequest, type Result } from '../protocol/commands.ts'
import type { MessageOf } from '../protocol/messages.ts'
import { firstId, type RoutingContext } from './context.ts'
import type { Call } from './data-plane.ts'

export type Manner = MessageOf<'write'>['manner']
/** `paused`: a prepare was turned away, unlogged, because of a scan. */
export type Answer = Result | { status: 'paused' }

export interface Submission {
  part: number
  command: Command
  call: Call
  ticket: number
  manner: Manner
  resolve(answer: Answer): void
  reject(error: RingError): void
}

interface Pending {
  id: number
  submission: Submission
  /** The master that has the latest attempt, or 0, and its epoch. */
  to: number
  epoch: number
  attempts: number
  /** Attempts that may have been logged. While there is one, only a committed result is definite. */
  unanswered: number
  resendAt: number
}

/** This caller's requests to one part. */
interface Sequences {
  next: number
  lowest: number
  open: Set<number>
  /** The highest index known to have committed. */
  index: number
}

/** A message's id is the request's and, in its low digits, the attempt's. */
const ATTEMPTS = 64
const CLASH: Answer = { status: 'clash', version: 0, key: '' }

export function outcomeUnknown(cause: RingError): RingError {
  const message = `The write may or may not have been applied; read the key to find out. ${cause.message}`
  return new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
}

/** Takes commands to whichever replica serves their part, again and again, until one has a result. */
export class Writer {
  readonly #context: RoutingContext
  readonly #pending = new Map<number, Pending>()
  readonly #sequencesByPart: Sequences[] = []
  #lastId: number

  constructor(context: RoutingContext) {
    this.#context = context
    this.#lastId = firstId(context)
    context.waits.onSweep((now) => this.#sweep(now))
  }

  get pending(): number {
    return this.#pending.size
  }

  /** Numbers a request. The part remembers its result until `end` is called. */
  begin(part: number): { caller: number; sequence: number; lowest: number; since: number } {
    const sequences = this.#sequences(part)
    const sequence = sequences.next++
    sequences.open.add(sequence)
    const since = Math.max(sequences.index, this.#context.routes.of(part).floor)
    return { caller: this.#context.mesh.caller, sequence, lowest: sequences.lowest, since }
  }

  end(part: number, sequence: number): void {
    const sequences = this.#sequences(part)
    sequences.open.delete(sequence)
    while (sequences.lowest < sequences.next && !sequences.open.has(sequences.lowest)) sequences.lowest++
  }

  /** Returns an id for `cancel`. */
  submit(submission: Submission): number {
    const { waits } = this.#context
    const id = ++this.#lastId
    if (waits.closed) {
      submission.reject(waits.closed)
      return id
    }
    const pending: Pending = { id, submission, to: 0, epoch: 0, attempts: 0, unanswered: 0, resendAt: 0 }
    this.#pending.set(id, pending)
    this.#send(pending)
    waits.arm()
    return id
  }

  /** For the commands that do no harm if applied twice. */
  command(part: number, command: Command, call: Call): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.submit({ part, command, call, ticket: 0, manner: 'plain', resolve, reject })
    })
  }

  cancel(id: number): void {
    this.#pending.delete(id)
  }

  onWritten({ id, result, index }: MessageOf<'written'>): void {
    const pending = this.#pending.get(Math.floor(id / ATTEMPTS))
    if (!pending) return
    const { submission } = pending
    const sequences = this.#sequences(submission.part)
    sequences.index = Math.max(sequences.index, index)
    this.#pending.delete(pending.id)
    if (result.status !== 'forgotten') submission.resolve(result)
    else if (pending.unanswered === 1) submission.resolve(CLASH)
    else {
      rare('a retry finds that its part has forgotten it')
      submission.reject(outcomeUnknown(new RingError('RING_TIMEOUT', 'It was retried after its part forgot it.')))
    }
  }

  onDeclined({ id, reason }: MessageOf<'declined'>): void {
    const pending = this.#pending.get(Math.floor(id / ATTEMPTS))
    // Only the latest attempt is struck off, and only once. An older one stays unanswered, which errs on the safe side.
    if (!pending || pending.to === 0 || id % ATTEMPTS !== pending.attempts % ATTEMPTS) return
    if (reason !== 'deposed') pending.unanswered--
    pending.to = 0
    pending.resendAt = 0
    if (pending.unanswered === 0 && (reason === 'clash' || reason === 'paused')) {
      this.#pending.delete(pending.id)
      pending.submission.resolve(reason === 'clash' ? CLASH : { status: 'paused' })
    } else if (this.#context.routes.of(pending.submission.part).epoch !== pending.epoch) {
      this.#send(pending)
    }
  }

  /** Sends again whatever has a new master, or went by way of `rerouted`. */
  review(rerouted?: number): void {
    for (const pending of this.#pending.values()) {
      const { epoch } = this.#context.routes.of(pending.submission.part)
      if (epoch !== pending.epoch || pending.to === rerouted) this.#send(pending)
    }
  }

  #send(pending: Pending): void {
    const { mesh, routes, clock, suspectAfter } = this.#context
    const { part, command, ticket, manner } = pending.submission
    const { master, epoch } = routes.of(part)
    pending.to = 0
    pending.epoch = epoch
    pending.resendAt = 0
    if (master === 0 || mesh.congested(master)) return
    const id = pending.id * ATTEMPTS + (++pending.attempts % ATTEMPTS)
    if (!mesh.send(master, { type: 'write', id, part, command, ticket, manner, again: pending.unanswered > 0 })) return
    pending.to = master
    // Only a relay loses a message without a link closing, so this is seldom what mends it.
    const lossless = master === mesh.self
    pending.resendAt = lossless ? Infinity : clock.now() + 2 * suspectAfter * 2 ** Math.min(pending.unanswered, 2)
    pending.unanswered++
  }

  #sweep(now: number): boolean {
    for (const pending of this.#pending.values()) {
      const { call, part, command, reject } = pending.submission
      const failure = this.#context.waits.failure(call, now, part)
      if (failure) {
        this.#pending.delete(pending.id)
        reject(pending.unanswered > 0 && isRequest(command) ? outcomeUnknown(failure) : failure)
      } else if (now >= pending.resendAt) {
        this.#send(pending)
      }
    }
    return this.#pending.size > 0
  }

  #sequences(part: number): Sequences {
    this.#sequencesByPart[part] ??= { next: 1, lowest: 1, open: new Set(), index: 0 }
    return this.#sequencesByPart[part]
  }
}
