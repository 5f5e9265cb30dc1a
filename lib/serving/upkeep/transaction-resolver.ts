import { groupBy } from '../../base/collections.ts'
import { changeBytes } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import { ignore } from '../../base/waiting.ts'
import { unpackParties } from '../../protocol/commands.ts'
import type { Committed, Prepared } from '../../protocol/part-state.ts'
import type { Blockage } from '../../routing/routes.ts'
import type { HostContext } from '../context.ts'

const MAX_RUNNING = 256
/** A large transaction gets a millisecond more for each of these. */
const BYTES_PER_MS = 4096

/** Finishes the transactions whose caller has gone, in the parts that this node serves. */
export class TransactionResolver {
  readonly #context: HostContext
  /** When to look at each, or `Infinity` while it is being dealt with. */
  #dueAt = new Map<Prepared | Committed, number>()
  #running = 0
  /** For each transaction that is being resolved: its part, the parts that have yet to answer, and since when. */
  readonly #resolving = new Map<Prepared, { part: number; silent: Set<number>; since: number }>()

  constructor(context: HostContext) {
    this.#context = context
  }

  /** By part, the parts whose silence has kept one of its transactions from ending for longer than a takeover takes. */
  blockages(): Blockage[] {
    const { clock, suspectAfter, parts } = this.#context
    const lasting = [...this.#resolving.values()].filter(
      ({ part, silent, since }) =>
        silent.size > 0 && clock.now() - since > suspectAfter && parts.get(part)?.replica.master,
    )
    return Array.from(
      groupBy(lasting, ({ part }) => part),
      ([part, some]) => {
        return { part, waitsFor: [...new Set(some.flatMap(({ silent }) => [...silent]))] }
      },
    )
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
          rare('an abandoned commit is told to its parties')
          this.#run(outcome, router.coordinator.finish(outcome.caller, unpackParties(outcome.parties)))
        }
      }
    }
    for (const transaction of this.#resolving.keys())
      if (!this.#dueAt.has(transaction)) this.#resolving.delete(transaction)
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
  async #resolve(part: number, transaction: Prepared): Promise<void> {
    const { caller, sequence } = transaction
    const parties = unpackParties(transaction.parties)
    const others = parties.filter((party) => party.part !== part)
    const { router, suspectAfter, clock } = this.#context
    const { writer, waits } = router
    const silent = new Set(others.map((party) => party.part))
    this.#resolving.set(transaction, { part, silent, since: this.#resolving.get(transaction)?.since ?? clock.now() })
    const call = waits.within(10 * suspectAfter)
    const commit = await new Promise<boolean>((resolve, reject) => {
      const votes = others.map(async (party) => {
        const { status } = await writer.command(party.part, { type: 'resolve', caller, sequence: party.sequence }, call)
        silent.delete(party.part)
        if (status !== 'done') resolve(false)
      })
      Promise.all(votes).then(() => resolve(true), reject)
    })
    silent.clear()
    rare(commit ? 'an abandoned transaction is committed' : 'an abandoned transaction is aborted')
    if (commit) await router.coordinator.finish(caller, parties)
    else await writer.command(part, { type: 'decide', caller, sequence, commit }, call)
  }
}

/** Its other parties are taken to be as large as this one. */
function extraPatience(transaction: Prepared): number {
  const bytes = changeBytes(transaction)
  return bytes < BYTES_PER_MS ? 0 : (bytes * unpackParties(transaction.parties).length) / BYTES_PER_MS
}
