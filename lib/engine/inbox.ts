import type { Clock } from '../base/clock.ts'

/** As long as between hellos. Much less would hide an overload from admission, in this queue. */
const TURN_MS = 100

/**
 * Runs tasks in order, and leaves to later turns those that would make this one long. A port hands over all its messages
 * at once, so a burst of calls would otherwise keep the node from its hellos.
 */
export class Inbox {
  readonly #clock: Clock
  readonly #waiting: (() => void)[] = []
  #turnEndsAt: number | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  add(task: () => void): void {
    this.#waiting.push(task)
    this.#run()
  }

  #run(): void {
    if (this.#turnEndsAt === undefined) {
      this.#turnEndsAt = this.#clock.now() + TURN_MS
      this.#clock.soon(() => {
        this.#turnEndsAt = undefined
        if (this.#waiting.length > 0) this.#run()
      })
    }
    while (this.#waiting.length > 0 && this.#clock.now() < this.#turnEndsAt) this.#waiting.shift()?.()
  }
}
