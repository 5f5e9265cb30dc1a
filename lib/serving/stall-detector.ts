/**
 * Tells a write that the disk has not returned from one that a busy or paused event loop has been slow to take up.
 * Each of a write's calls to the system waits for a turn of the loop, and a turn brings one tick at most.
 */
export class StallDetector {
  readonly #patienceMs: number
  #since = Infinity
  #ticks = 0

  constructor(patienceMs: number) {
    this.#patienceMs = patienceMs
  }

  /** Whether the write under way, begun at `since` and of no more than so many `calls`, has stalled. */
  tick(now: number, since: number, calls: number): boolean {
    this.#ticks = since === this.#since ? this.#ticks + 1 : 1
    this.#since = since
    return now - since > this.#patienceMs && this.#ticks > calls
  }
}
