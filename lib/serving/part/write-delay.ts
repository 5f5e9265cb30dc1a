/** A delay counts for less as it ages, and the usual time follows slower writes, each over about this long. */
const FADING_MS = 1000
const SETTLING_MS = 30_000

/** How much longer than usual a part's small writes have lately taken at its master. */
export class WriteDelay {
  #usualMs = Infinity
  #delayMs = 0
  #notedAt = -Infinity

  note(tookMs: number, now: number): void {
    const settled = Math.min(1, (now - this.#notedAt) / SETTLING_MS)
    this.#usualMs = tookMs < this.#usualMs ? tookMs : this.#usualMs + (tookMs - this.#usualMs) * settled
    this.#delayMs = Math.max(1, this.at(now), tookMs - this.#usualMs)
    this.#notedAt = now
  }

  /** 0 only if there have been none lately. */
  at(now: number): number {
    return this.#delayMs * Math.max(0, 1 - (now - this.#notedAt) / FADING_MS)
  }
}
