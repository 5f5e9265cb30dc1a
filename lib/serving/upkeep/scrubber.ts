import { scrub } from '../../storage/rows/scrub.ts'
import type { HostContext } from '../context.ts'

const REST_MS = 10

/** Checks the record store's files and rows: soon after a start, every few hours, and when a vote is disputed. */
export class Scrubber {
  readonly #context: HostContext
  #dueAt: number
  #urgent = false
  #endedAt = -Infinity

  constructor(context: HostContext) {
    this.#context = context
    this.#dueAt = context.clock.now() + context.limits.firstScrubMs
  }

  disputed(): void {
    const { clock, suspectAfter } = this.#context
    if (clock.now() - this.#endedAt < 4 * suspectAfter) return
    this.#urgent = true
    this.tick()
  }

  tick(): void {
    if (this.#dueAt === Infinity || (!this.#urgent && this.#context.clock.now() < this.#dueAt)) return
    this.#dueAt = Infinity
    this.#run().catch(this.#context.fail)
  }

  async #run(): Promise<void> {
    const { rows, limits, timers, clock } = this.#context
    await rows.verifyFiles()
    const snapshot = await rows.snapshot()
    const rest = async () => (this.#urgent ? undefined : timers.sleep(REST_MS))
    await scrub(snapshot, limits.pageBytes, rest).finally(() => snapshot.close())
    if (this.#urgent) this.#endedAt = clock.now()
    this.#urgent = false
    this.#dueAt = clock.now() + limits.scrubMs
  }
}
