export type Cancel = () => void

/** All that the store knows of time. The simulator passes in its own. */
export interface Clock {
  /** Milliseconds that never go back, for timeouts. */
  now(): number
  /** Milliseconds since 1970, for `ttl`. May jump. */
  wall(): number
  /** A `background` timer does not keep the process alive. */
  after(delayMs: number, task: () => void, background?: boolean): Cancel
  /** Runs `task` once this turn of the event loop has dealt with its I/O. */
  soon(task: () => void): void
}

/** A number in [0, 1) with 52 random bits. */
export type Random = () => number

/** A positive integer that no other process will draw. */
export function randomId(random: Random): number {
  return 1 + Math.floor(random() * 2 ** 52)
}
