import { ignore } from '../../base/async.ts'
import { type Range, rangeAfter } from '../../base/data.ts'
import { rare } from '../../base/rare.ts'
import type { RawRow } from '../../storage/disk.ts'
import { MIXED_RANGES, ownRangesOf } from '../../storage/rows/format.ts'
import type { RowSnapshot } from '../../storage/rows/snapshot.ts'
import type { Uses } from '../context.ts'

type Context = Uses<'clock' | 'timeouts' | 'limits' | 'waits'>

/** How many pages one receiver may be ahead of another. */
const LEAD_PAGES = 3
/** What was not sent in so long may be made up for. */
const CREDIT_MS = 1000

/**
 * One reading of a snapshot, for the copies to several receivers. The rows of all parts lie among each other, so each copy
 * needs every page. They go in step and share those, and one that holds the others up reads the rest for itself.
 */
export class Pass {
  readonly #context: Context
  readonly snapshot: RowSnapshot
  /** For each receiver that is in step, the number of the page that it will take next. */
  readonly #inStep: Map<number, number>
  /** By number, those that some of them have yet to take. */
  readonly #pages = new Map<number, Promise<RawRow[]>>()
  /** When the bytes so far may all have been sent. */
  #sentBy: number

  constructor(context: Context, snapshot: RowSnapshot, receivers: number[]) {
    this.#context = context
    this.snapshot = snapshot
    this.#inStep = new Map(receivers.map((node) => [node, 0]))
    this.#sentBy = context.clock.now()
  }

  /** Unchecked rows, with all of these parts' among them. Each page is read while the one before is being sent. */
  async *pages(receiver: number, parts: number[]): AsyncGenerator<RawRow[]> {
    const { clock, timeouts } = this.#context
    const began = clock.now()
    let waitedMs = 0
    for (const range of MIXED_RANGES) {
      for await (const rows of this.#pagesOf(range, receiver)) {
        yield rows
        // Short waits add up, so all of them together may exceed its own time by no more than a single wait.
        const now = clock.now()
        const ownMs = now - began - waitedMs
        await this.#awaitOthers(receiver, timeouts.copyInStep - Math.max(0, waitedMs - ownMs))
        waitedMs += clock.now() - now
      }
    }
    this.leave(receiver)
    for (const range of ownRangesOf(parts)) yield* this.#pagesOf(range, receiver)
  }

  /** The others no longer wait for this receiver, and no page is kept for it. */
  leave(receiver: number): void {
    this.#inStep.delete(receiver)
    this.#dropTaken()
  }

  /** Keeps all its copies together to the rate that is allowed. */
  async restAfter(bytes: number): Promise<void> {
    const { clock, limits, waits } = this.#context
    this.#sentBy = Math.max(this.#sentBy, clock.now() - CREDIT_MS) + (1000 * bytes) / limits.copyBytesPerSecond
    const restMs = this.#sentBy - clock.now()
    if (restMs >= 1) await waits.sleep(restMs)
  }

  async *#pagesOf(range: Range, receiver: number): AsyncGenerator<RawRow[]> {
    let rows = await this.#take(range, receiver)
    for (let last = rows.at(-1); last; last = rows.at(-1)) {
      const next = this.#take(rangeAfter(range, last[0], false), receiver)
      // The caller may stop here.
      next.catch(ignore)
      yield rows
      rows = await next
    }
  }

  #take(range: Range, receiver: number): Promise<RawRow[]> {
    const read = () => this.snapshot.uncheckedPage(range, this.#context.limits.pageBytes)
    const number = this.#inStep.get(receiver)
    if (number === undefined) return read()
    const page = this.#pages.get(number) ?? read()
    this.#pages.set(number, page)
    this.#inStep.set(receiver, number + 1)
    this.#dropTaken()
    return page
  }

  async #awaitOthers(receiver: number, patienceMs: number): Promise<void> {
    const behind = () => [...this.#inStep].filter(([, next]) => next + LEAD_PAGES <= (this.#inStep.get(receiver) ?? 0))
    await this.#context.waits.atMost(patienceMs, () => behind().length === 0)
    for (const [other] of behind()) {
      rare('a copy falls out of step with the others of its pass')
      this.leave(other)
    }
  }

  #dropTaken(): void {
    const first = Math.min(...this.#inStep.values())
    for (const number of this.#pages.keys()) if (number < first) this.#pages.delete(number)
    this.#context.waits.wake()
  }
}
