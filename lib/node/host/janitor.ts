import { changeBytes } from '../../base/data.ts'
import { ignore } from '../../base/waiting.ts'
import { unpackParties } from '../../replication/commands.ts'
import type { Committed, Prepared } from '../../storage/part-state.ts'
import type { HostContext } from './context.ts'

const MAX_RUNNING = 256
/** A large transaction gets a millisecond more for each of these. */
const BYTES_PER_MS = 4096

/** Finishes the transactions whose caller has gone, in the parts that this node serves. */
export class Janitor {
  readonly #context: HostContext
  /** When to look at each, or `Infinity` while it is being dealt with. */
  #dueAt = new Map<Prepared | Committed, number>()
  #running = 0

  constructor(context: HostContext) {
    this.#context = context
  }

  tick(): void {
    const { parts, suspectAfter, router, clock } = this.#context
    const now = clock.now()
    const known = this.#dueAt
    this.#dueAt = new Map()
    const isDue = (transaction: Prepared | Committed, patience: number) => {
      const dueAt = known.get(transaction) ?? now + patience
      this.#dueAt.set(transaction, dueAt)
      return now >= dueAt && this.#running < MAX_RUNNING
    }
    for (const { number, machine, replica } of parts.values()) {
      // Every replica keeps the time, so a takeover does not start the wait again.
      const serving = replica.master?.established === true
      for (const transaction of machine.transactions.pending.values()) {
        const patience = known.has(transaction) ? 0 : 2 * suspectAfter + extraPatience(transaction)
        if (isDue(transaction, patience) && serving) this.#run(transaction, this.#resolve(number, transaction))
      }
      for (const outcome of machine.transactions.committed.values()) {
        if (isDue(outcome, 10 * suspectAfter) && serving) {
          this.#run(outcome, router.coordinator.finish(outcome.caller, unpackParties(outcome.parties)))
        }
      }
    }
  }

  #run(transaction: Prepared | Committed, work: Promise<void>): void {
    const { clock, helloInterval } = this.#context
    this.#running++
    this.#dueAt.set(transaction, Infinity)
    work.catch(ignore).then(() => {
      this.#running--
      this.#dueAt.set(transaction, clock.now() + 2 * helloInterval)
    })
  }

  /** Asks the other parts for their votes, making a "no" of any not yet cast. One "no" is enough. */
  async #resolve(part: number, { caller, sequence, parties: packed }: Prepared): Promise<void> {
    const parties = unpackParties(packed)
    const { router, suspectAfter } = this.#context
    const { writer, waits } = router
    const call = waits.within(10 * suspectAfter)
    const commit = await new Promise<boolean>((resolve, reject) => {
      const votes = parties
        .filter((party) => party.part !== part)
        .map(async (party) => {
          const { status } = await writer.command(
            party.part,
            { type: 'resolve', caller, sequence: party.sequence },
            call,
          )
          if (status !== 'done') resolve(false)
        })
      Promise.all(votes).then(() => resolve(true), reject)
    })
    if (commit) await router.coordinator.finish(caller, parties)
    else await writer.command(part, { type: 'decide', caller, sequence, commit }, call)
  }
}

/** Its other parties are taken to be as large as this one. */
function extraPatience(transaction: Prepared): number {
  const bytes = changeBytes(transaction)
  return bytes < BYTES_PER_MS ? 0 : (bytes * unpackParties(transaction.parties).length) / BYTES_PER_MS
}
