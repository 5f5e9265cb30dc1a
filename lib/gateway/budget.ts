import { Failure } from './failure.ts'

/** The bytes that all requests together hold. A request that finds no room is refused, so none waits on another. */
export class Budget {
  readonly #limit: number
  #held = 0

  constructor(limit: number) {
    this.#limit = limit
  }

  get held(): number {
    return this.#held
  }

  /** One body alone always fits, or a value larger than the limit could never be read. */
  take(bytes: number): void {
    if (this.#held > 0 && bytes > 0 && this.#held + bytes > this.#limit) {
      throw new Failure('RING_OVERLOADED', 'The gateway holds too many bytes for other requests. Try again.')
    }
    this.#held += bytes
  }

  give(bytes: number): void {
    this.#held -= bytes
  }
}
