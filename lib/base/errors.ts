import { types } from 'node:util'

/** The `code` of a `RingError`, where each is explained. */
export type ErrorCode =
  | 'RING_TIMEOUT'
  | 'RING_OUTCOME_UNKNOWN'
  | 'RING_CONFLICT'
  | 'RING_LOCK_LOST'
  | 'RING_TOO_LARGE'
  | 'RING_OVERLOADED'
  | 'RING_CURSOR_EXPIRED'
  | 'RING_AUTH'
  | 'RING_CONFIG'
  | 'LEVEL_ABORTED'
  | 'LEVEL_CORRUPTION'
  | 'LEVEL_DATABASE_NOT_OPEN'
  | 'LEVEL_DECODE_ERROR'
  | 'LEVEL_IO_ERROR'
  | 'LEVEL_LOCKED'

/** An error whose message gives the cause and the next step. */
export class RingError extends Error {
  /**
   * Only `RING_OUTCOME_UNKNOWN` means that a write may have been applied.
   *
   * - `RING_OUTCOME_UNKNOWN`: a write was cut off after it had been sent.
   * - `RING_TIMEOUT`: the call's `timeout` has passed.
   * - `RING_CONFLICT`: an `ifVersion` did not hold, or another import took over.
   * - `RING_LOCK_LOST`: a lock, a role, a record's task or a job is no longer this caller's.
   * - `RING_TOO_LARGE`: something is over a limit on its size.
   * - `RING_OVERLOADED`: too many calls are waiting.
   * - `RING_CURSOR_EXPIRED`: the changes after a watch's cursor, or the messages after a topic's offset, are not kept.
   * - `RING_AUTH`: a secret or certificate was turned down.
   * - `RING_CONFIG`: a bad option or argument, or a store in the wrong state for the call.
   * - Those that begin with `LEVEL_` mean what they do in Level.
   */
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = code === 'LEVEL_ABORTED' ? 'AbortError' : 'RingError'
    this.code = code
  }
}

export function closedError(): RingError {
  return new RingError('LEVEL_DATABASE_NOT_OPEN', 'The database is closed, or was closed before the operation ended.')
}

/** The mark is a field, since no class survives the way from a worker. */
export function lostSnapshotError(message: string): RingError {
  return Object.assign(new RingError('RING_TIMEOUT', message), { isSnapshotLost: true })
}

/** A snapshot has gone with the node that held it, so a later one may do. */
export function isLostSnapshot(error: unknown): boolean {
  return isError(error) && 'isSnapshotLost' in error
}

/** Also of another realm. In Jest's sandbox, Node's own errors are such. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value) || value instanceof DOMException
}

export function codeOf(error: unknown): unknown {
  return isError(error) && 'code' in error ? error.code : undefined
}

const TRANSIENT: unknown[] = ['RING_TIMEOUT', 'RING_OUTCOME_UNKNOWN', 'RING_OVERLOADED']

/** Of an outage or an overload, so that the same call may succeed later. */
export function isTransient(error: unknown): boolean {
  return TRANSIENT.includes(codeOf(error))
}

/** Whether one who follows changes may get past it by reading the present state anew. */
export function canStartOver(error: unknown): boolean {
  return isTransient(error) || codeOf(error) === 'RING_CURSOR_EXPIRED'
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error)
}

export function asError(error: unknown): Error {
  return isError(error) ? error : new Error(String(error))
}

/** A broken invariant stops this node's replicas; it never takes the host process down. */
export function invariant(condition: unknown, rule: string): asserts condition {
  if (!condition) throw new Error(`Invariant broken: ${rule}`)
}
