const STEP_MS = 80
const GROWING_STEPS = 4
/** Growth that has paused for so long is forgotten. */
const PAUSE_MS = 1000
/** In shares of a lane's room: how many must wait, and by how many a step must pass the most so far. */
const MANY = 2
const LEAST_RISE = 1 / 16

/**
 * Sees early that very many calls wait, and ever more, since they take much memory. Only steps count in which calls have
 * ended and new ones were made, so that neither a standstill nor a burst passes for growth.
 */
export class Growth {
  readonly #room: number
  #step = { start: 0, ended: false, fresh: false }
  #most = 0
  #rises = 0
  #roseAt = -Infinity

  constructor(room: number) {
    this.#room = room
  }

  arrive(turnStartedAt = Infinity): void {
    if (turnStartedAt >= this.#step.start) this.#step.fresh = true
  }

  leave(): void {
    this.#step.ended = true
  }

  /** True at the step that shows the growth. */
  beat(now: number, waiting: number): boolean {
    const { start, ended, fresh } = this.#step
    if (now - start < STEP_MS) return false
    this.#step = { start: now, ended: false, fresh: false }
    if (waiting === 0 || now - this.#roseAt > PAUSE_MS) {
      this.#rises = 0
      this.#most = Math.min(this.#most, waiting)
    }
    if (!ended || waiting <= this.#most + LEAST_RISE * this.#room) return false
    this.#most = waiting
    this.#roseAt = now
    if (!fresh || ++this.#rises < GROWING_STEPS || waiting <= MANY * this.#room) return false
    this.#rises = 0
    return true
  }
}
