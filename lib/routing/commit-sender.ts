import { type Deferred, deferred, ignore } from '../base/async.ts'
import { type Change, DATA_SPACE } from '../base/data.ts'
import type { Turn } from '../base/turn.ts'
import type { CommandOf, Party } from '../protocol/commands.ts'
import { SHARING_VERSION } from '../protocol/versions.ts'
import type { Uses } from './context.ts'
import type { Writer } from './writer.ts'

type Context = Uses<'timeouts' | 'waits' | 'roster'>

/**
 * Whether it may be applied in one entry with other changes, and so at their version. An operation may write keys that it
 * has not locked, and an import takes all records with the version of its fence for its own.
 */
export function mayShareVersion({ writes, operations }: Change): boolean {
  return !operations && writes.every(({ key }) => key[0] === DATA_SPACE)
}

/** Tells the parties of a transaction that it has committed, and then that they need not remember it. */
export class CommitSender {
  readonly #context: Context
  readonly #writer: Writer
  readonly #schedule: () => void
  /** By part, this caller's transactions that have committed in this turn. */
  readonly #gathered = new Map<number, { sequences: number[]; logged: Deferred<unknown> }>()
  /** By part, the commits that every party has logged. */
  #forgettable = new Map<number, CommandOf<'forget'>['requests']>()

  constructor(context: Context, turn: Turn, writer: Writer) {
    this.#context = context
    this.#writer = writer
    this.#schedule = turn.work(() => this.sendGathered())
    context.waits.onBeat(() => this.#forget())
  }

  get hasGathered(): boolean {
    return this.#gathered.size > 0
  }

  /** `mayShare`: the transaction is this caller's own, and `mayShareVersion` holds in each part. */
  async send(caller: number, parties: Party[], mayShare = false): Promise<void> {
    const shares = mayShare && this.#context.roster.clusterVersion >= SHARING_VERSION
    await Promise.all(
      parties.map(({ part, sequence }) =>
        shares ? this.#gather(part, sequence) : this.#decide(part, { type: 'decide', caller, sequence, commit: true }),
      ),
    )
    for (const { part, sequence } of parties) {
      const requests = this.#forgettable.get(part) ?? []
      requests.push({ caller, sequence })
      this.#forgettable.set(part, requests)
    }
    this.#context.waits.arm()
  }

  /** Before any later write, which would otherwise meet their locks. */
  sendGathered(): void {
    if (!this.hasGathered) return
    const { caller } = this.#context.roster
    for (const [part, { sequences, logged }] of this.#gathered) {
      const [sequence = 0, ...others] = sequences
      const command: CommandOf<'decide'> = { type: 'decide', caller, sequence, commit: true }
      if (others.length > 0) command.others = others
      this.#decide(part, command).then(logged.resolve, logged.reject)
    }
    this.#gathered.clear()
  }

  #gather(part: number, sequence: number): Promise<unknown> {
    const gathered = this.#gathered.get(part) ?? { sequences: [], logged: deferred<unknown>() }
    gathered.sequences.push(sequence)
    this.#gathered.set(part, gathered)
    this.#schedule()
    return gathered.logged.promise
  }

  #decide(part: number, command: CommandOf<'decide'>): Promise<unknown> {
    const { waits, timeouts } = this.#context
    return this.#writer.command(part, command, waits.within(timeouts.finishTransaction))
  }

  #forget(): boolean {
    if (this.#forgettable.size === 0) return false
    const call = this.#context.waits.within(this.#context.timeouts.finishTransaction)
    for (const [part, requests] of this.#forgettable) {
      this.#writer.command(part, { type: 'forget', requests }, call).catch(ignore)
    }
    this.#forgettable = new Map()
    return true
  }
}
