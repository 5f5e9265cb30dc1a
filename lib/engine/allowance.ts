import { ignore, Timers } from '../base/async.ts'
import type { Clock } from '../base/clock.ts'
import type { LaneCounts } from '../routing/data-plane.ts'

const ASK_EVERY_MS = 50
const UNLIMITED: LaneCounts = { small: Infinity, scans: Infinity }

/**
 * In the application's thread: how many calls an overloaded node lets it have under way. Any more would wait in the
 * channel only to be refused, and take the node's time from the calls that it has accepted.
 */
export class Allowance {
  readonly #timers: Timers
  readonly #ask: (refused: LaneCounts) => Promise<LaneCounts>
  #allowed = UNLIMITED
  /** Since it last asked. The node judges by these when the overload has ended. */
  #refused: LaneCounts = { small: 0, scans: 0 }
  #following = false

  constructor(clock: Clock, ask: (refused: LaneCounts) => Promise<LaneCounts>) {
    this.#timers = new Timers(clock)
    this.#ask = ask
  }

  refuses(lane: keyof LaneCounts, underWay: number): boolean {
    if (underWay < this.#allowed[lane]) return false
    this.#refused[lane]++
    return true
  }

  /** The node has refused a call. It is asked again and again until it sets no limit. */
  follow(): void {
    if (this.#following) return
    this.#following = true
    void this.#follow()
      .catch(ignore)
      .then(() => {
        this.#allowed = UNLIMITED
        this.#following = false
      })
  }

  /** `ask` must fail from now on. */
  close(): void {
    this.#timers.stop()
  }

  async #follow(): Promise<void> {
    do {
      const refused = this.#refused
      this.#refused = { small: 0, scans: 0 }
      this.#allowed = await this.#ask(refused)
      await this.#timers.sleep(ASK_EVERY_MS)
    } while (Math.min(this.#allowed.small, this.#allowed.scans) < Infinity)
  }
}
