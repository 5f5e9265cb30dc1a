import { type Change, changeBytes, LARGE_BYTES, type Write } from '../base/data.ts'
import type { RingError } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import { TransientMap } from '../base/transient-map.ts'
import type { Turn } from '../base/turn.ts'
import type { CommandOf } from '../protocol/commands.ts'
import { SHARING_VERSION } from '../protocol/versions.ts'
import type { Uses } from './context.ts'
import type { Call, Outcome } from './data-plane.ts'
import { type Answer, outcomeOf, type Writer } from './writer.ts'

type Context = Uses<'timeouts' | 'roster'>

/** A shared request stays a small message, and one whose keys a vote still looks through. */
export const MAX_SHARED_BYTES = LARGE_BYTES / 2
export const MAX_SHARED_KEYS = 64

interface Waiting {
  change: Change
  call: Call
  ticket: number
  resolve(outcome: Outcome): void
  reject(error: RingError): void
}

/** The changes that have gathered for one part. */
interface Gathered {
  changes: Waiting[]
  writes: Write[]
  bytes: number
  /** That of the first. */
  deadline: number
}

/**
 * Writes the changes that lie in one part. Those of one turn that have no condition share a request, and so an entry and
 * a version. A shared request never waits for a key: it is refused, and its changes then go one by one.
 */
export class PartWriter {
  readonly #context: Context
  readonly #writer: Writer
  readonly #gathered = new TransientMap<number, Gathered>()
  readonly #schedule: () => void

  constructor(context: Context, turn: Turn, writer: Writer) {
    this.#context = context
    this.#writer = writer
    this.#schedule = turn.work(() => this.sendGathered())
  }

  write(part: number, change: Change, call: Call, ticket: number): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const waiting = { change, call, ticket, resolve, reject }
      const bytes = changeBytes(change)
      const mayShare = this.#mayShare(waiting, bytes)
      let gathered = this.#gathered.get(part)
      if (gathered && !(mayShare && this.#fits(waiting, bytes, gathered))) {
        this.#sendTogether(part, gathered)
        gathered = undefined
      }
      if (!mayShare) return this.#sendAlone(part, waiting)
      if (!gathered) {
        gathered = { changes: [], writes: [], bytes: 0, deadline: call.deadline }
        this.#gathered.set(part, gathered)
        this.#schedule()
      }
      gathered.changes.push(waiting)
      for (const write of change.writes) gathered.writes.push(write)
      gathered.bytes += bytes
    })
  }

  /** Before any other write, so that a handle's writes leave in the order of their calls. */
  sendGathered(): void {
    for (const [part, gathered] of this.#gathered) this.#sendTogether(part, gathered)
  }

  #mayShare({ change, call, ticket }: Waiting, bytes: number): boolean {
    if (change.checks.length > 0 || change.operations || ticket !== 0 || call.signal) return false
    const isSmall = bytes <= MAX_SHARED_BYTES && change.writes.length < MAX_SHARED_KEYS
    return isSmall && this.#context.roster.clusterVersion >= SHARING_VERSION
  }

  #fits({ change: { writes }, call }: Waiting, bytes: number, gathered: Gathered): boolean {
    if (gathered.bytes + bytes > MAX_SHARED_BYTES || gathered.writes.length + writes.length > MAX_SHARED_KEYS)
      return false
    if (Math.abs(call.deadline - gathered.deadline) > this.#context.timeouts.callerBeat) return false
    // Of two writes to one key in an entry, watchers would see only the later.
    return !writes.some(({ key }) => gathered.writes.some((earlier) => earlier.key === key))
  }

  #sendTogether(part: number, { changes, writes }: Gathered): void {
    this.#gathered.delete(part)
    const [first] = changes
    if (first && changes.length === 1) {
      this.#sendAlone(part, first)
      return
    }
    const call = { deadline: Math.max(...changes.map(({ call }) => call.deadline)), signal: undefined }
    const onAnswer = (answer: Answer) => {
      if (answer.status === 'done') {
        const outcome = outcomeOf(answer)
        for (const { resolve } of changes) resolve(outcome)
      } else {
        rare('a shared request is refused')
        for (const waiting of changes) this.#sendAlone(part, waiting)
      }
    }
    const onError = (error: RingError) => {
      for (const { reject } of changes) reject(error)
    }
    this.#submit(part, { checks: [], writes }, true, call, 0, onAnswer, onError)
  }

  #sendAlone(part: number, waiting: Waiting): void {
    const { change, call, ticket, resolve, reject } = waiting
    const onAnswer = (answer: Answer) => {
      if (answer.status === 'done' || answer.status === 'conflict') resolve(outcomeOf(answer))
      else this.#sendAlone(part, waiting)
    }
    this.#submit(part, change, false, call, ticket, onAnswer, reject)
  }

  #submit(
    part: number,
    { checks, writes, operations }: Change,
    shared: boolean,
    call: Call,
    ticket: number,
    onAnswer: (answer: Answer) => void,
    onError: (error: RingError) => void,
  ): void {
    const writer = this.#writer
    const { caller, sequence, lowest, since } = writer.begin(part)
    const command: CommandOf<'write'> = { type: 'write', caller, sequence, lowest, since, checks, writes }
    if (operations) command.operations = operations
    if (shared) command.shared = true
    writer.submit({
      part,
      command,
      call,
      ticket,
      manner: 'plain',
      resolve(answer) {
        writer.end(part, sequence)
        onAnswer(answer)
      },
      reject(error) {
        writer.end(part, sequence)
        onError(error)
      },
    })
  }
}
