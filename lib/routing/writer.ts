import { LARGE_BYTES } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import type { Call } from '../base/waits.ts'
import { type Command, commandBytes, isRequest, type Result } from '../protocol/commands.ts'
import type { MessageOf } from '../protocol/messages.ts'
import type { Uses } from './context.ts'
import type { Outcome } from './data-plane.ts'
import { ATTEMPTS, type PendingRequest, type Response } from './requests.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'relay' | 'routes' | 'requests' | 'pacer'>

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

/** The numbering of this caller's requests to one part. */
interface Sequences {
  next: number
  lowest: number
  open: Set<number>
  /** Those of the open ones that are large. */
  large: Set<number>
  /** The highest index known to have committed. */
  index: number
}

/** A write gets a millisecond more for each of these, in which its master passes it on over links that may be slow. */
const BYTES_PER_MS = 512

const CLASH: Answer = { status: 'clash', version: 0, key: '' }

export function outcomeUnknown(cause: RingError): RingError {
  const message = `The write may or may not have been applied; read the key to find out. ${cause.message}`
  return new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
}

export function outcomeOf({ status, key, version, numbers, refusal }: Result): Outcome {
  if (status === 'done') return numbers ? { applied: true, version, numbers } : { applied: true, version }
  return refusal ? { applied: false, key, version, refusal } : { applied: false, key, version }
}

/** Numbers this caller's requests, and takes commands to whichever replica serves their part. */
export class Writer {
  readonly #context: Context
  readonly #sequences: Sequences[] = []

  constructor(context: Context) {
    this.#context = context
  }

  /** Numbers a request. The part remembers its result until `end` is called. */
  begin(part: number): { caller: number; sequence: number; lowest: number; since: number } {
    const sequences = this.#sequencesOf(part)
    const sequence = sequences.next++
    sequences.open.add(sequence)
    const since = Math.max(sequences.index, this.#context.routes.of(part).floor)
    return { caller: this.#context.roster.caller, sequence, lowest: sequences.lowest, since }
  }

  end(part: number, sequence: number): void {
    const sequences = this.#sequencesOf(part)
    sequences.open.delete(sequence)
    sequences.large.delete(sequence)
    while (sequences.lowest < sequences.next && !sequences.open.has(sequences.lowest)) sequences.lowest++
  }

  /** A later request to its part would cross the link behind it. */
  hasLargeRequest(part: number): boolean {
    return this.#sequencesOf(part).large.size > 0
  }

  /** Resolves once the requests begun so far have ended. A part that logs a later one never applies those afterwards. */
  untilEnded(part: number, call: Call): Promise<void> {
    const sequences = this.#sequencesOf(part)
    const { next } = sequences
    return this.#context.waits.until(() => sequences.lowest >= next, call, part)
  }

  /**
   * Returns an id for `cancel`. A request whose call has ended is not sent: the application's thread may have given it up
   * already, and `untilEnded` would not have waited for it.
   */
  submit(submission: Submission): number {
    const { waits, clock } = this.#context
    const { command, call, part } = submission
    const failure = isRequest(command) ? waits.failure(call, clock.now(), part) : waits.closed
    if (failure) {
      submission.reject(failure)
      return 0
    }
    const write = new PendingWrite(this.#context, submission, this.#sequencesOf(part))
    write.send()
    return write.id
  }

  /** For the commands that do no harm if applied twice. */
  command(part: number, command: Command, call: Call): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.submit({ part, command, call, ticket: 0, manner: 'plain', resolve, reject })
    })
  }

  cancel(id: number): void {
    this.#context.requests.delete(id)
  }

  #sequencesOf(part: number): Sequences {
    this.#sequences[part] ??= { next: 1, lowest: 1, open: new Set(), large: new Set(), index: 0 }
    return this.#sequences[part]
  }
}

/** One command, which is sent again whenever its part's master or the way there changes, until it has a result. */
export class PendingWrite implements PendingRequest {
  readonly #context: Context
  readonly #submission: Submission
  readonly #sequences: Sequences
  /** The master that has the latest attempt, or 0, and its epoch. */
  #to = 0
  #epoch = 0
  #attempts = 0
  /** The latest attempt, and when to take it for lost. */
  #sent: MessageOf<'write'> | undefined
  #lostAt = 0
  /** The neighbor through which it went, if it is large; else 0. */
  #via = 0
  readonly #bytes: number
  /** Attempts that may have been logged. While there is one, only a committed result is definite. */
  #unanswered = 0
  readonly id: number
  readonly call: Call
  readonly part: number
  retryAt = 0

  constructor(context: Context, submission: Submission, sequences: Sequences) {
    this.#context = context
    this.#submission = submission
    this.#sequences = sequences
    this.#bytes = commandBytes(submission.command)
    if (this.#bytes > LARGE_BYTES && isRequest(submission.command)) sequences.large.add(submission.command.sequence)
    this.call = submission.call
    this.part = submission.part
    this.id = context.requests.add(this)
  }

  send(): void {
    const { roster, detector, relay, routes, clock, timeouts } = this.#context
    const { part, command, ticket, manner } = this.#submission
    const { master, epoch } = routes.of(part)
    this.#to = 0
    this.#via = 0
    this.#epoch = epoch
    this.retryAt = 0
    if (master === 0 || relay.congested(master, this.#bytes)) return
    const id = this.id + (++this.#attempts % ATTEMPTS)
    this.#sent = { type: 'write', id, part, command, ticket, manner, again: this.#unanswered > 0 }
    if (this.call.isPaced) this.#sent.paced = true
    if (!relay.send(master, this.#sent)) return
    this.#to = master
    const hop = this.#bytes > LARGE_BYTES ? detector.views.reached(master)?.hop : undefined
    this.#via = hop && hop !== master ? hop : 0
    this.#unanswered++
    const now = clock.now()
    this.#lostAt = now + this.#patience
    // Only a relay loses a message without a link closing, so this is seldom what mends it.
    this.retryAt = master === roster.self ? Infinity : now + timeouts.resend
  }

  retry(): void {
    const { relay, clock, timeouts } = this.#context
    const now = clock.now()
    if (this.#unanswered === 0 && this.#submission.manner === 'shared') {
      this.#resolve(CLASH)
      return
    }
    if (this.#sent && relay.carries(this.#to, this.#sent)) this.#lostAt = now + timeouts.resend + this.#patience
    if (this.#to === 0 || now >= this.#lostAt) this.send()
    else this.retryAt = Math.min(this.#lostAt, now + timeouts.resend)
  }

  routesChanged(): void {
    const dropped = this.#to !== 0 && this.#via !== 0 && !this.#isStillRelayed
    if (dropped || this.#context.routes.of(this.part).epoch !== this.#epoch) this.send()
  }

  rerouted(node: number): void {
    if ((node === this.#to || node === this.#via) && !this.#isStillRelayed) this.send()
    else this.routesChanged()
  }

  receive(_from: number, response: Response): void {
    if (response.type === 'written') this.#written(response)
    else if (response.type === 'declined') this.#declined(response)
  }

  fail(error: RingError): void {
    const { command, reject } = this.#submission
    reject(this.#unanswered > 0 && isRequest(command) ? outcomeUnknown(error) : error)
  }

  /** A node that has just started often finds a way through a neighbor a moment before its own link works. */
  get #isStillRelayed(): boolean {
    const neighbor = this.#context.detector.views.reached(this.#via)
    return neighbor?.hop === this.#via && neighbor.hello.links.includes(this.#to)
  }

  /** How long the latest attempt may go unanswered once it has crossed the link. */
  get #patience(): number {
    return this.#context.timeouts.resend * 2 ** Math.min(this.#unanswered - 1, 2) + this.#bytes / BYTES_PER_MS
  }

  #written({ result, index, delayMs }: MessageOf<'written'>): void {
    if (delayMs !== undefined) this.#context.pacer.noteDelay(delayMs)
    this.#sequences.index = Math.max(this.#sequences.index, index)
    if (result.status !== 'forgotten') this.#resolve(result)
    else if (this.#unanswered === 1) this.#resolve(CLASH)
    else {
      rare('a retry finds that its part has forgotten it')
      this.#context.requests.delete(this.id)
      this.#submission.reject(outcomeUnknown(new RingError('RING_TIMEOUT', 'It was retried after its part forgot it.')))
    }
  }

  #declined({ id, reason }: MessageOf<'declined'>): void {
    // Only the latest attempt is struck off, and only once. An older one stays unanswered, which errs on the safe side.
    if (this.#to === 0 || id % ATTEMPTS !== this.#attempts % ATTEMPTS) return
    if (reason !== 'deposed') this.#unanswered--
    this.#to = 0
    this.retryAt = 0
    if (this.#unanswered === 0 && reason === 'clash') this.#resolve(CLASH)
    else if (this.#unanswered === 0 && reason === 'paused') this.#resolve({ status: 'paused' })
    else this.routesChanged()
  }

  #resolve(answer: Answer): void {
    this.#context.requests.delete(this.id)
    this.#submission.resolve(answer)
  }
}
