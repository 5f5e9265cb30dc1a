import type { Key } from '../base/data.ts'
import { RingError } from '../base/errors.ts'

/** An `ifVersion` did not hold. */
export class ConflictError extends RingError {
  /** As the caller wrote it. */
  key: unknown
  /** The version that the key was at, or 0 if it was absent. */
  readonly version: number
  readonly #stored: Key

  constructor(stored: Key, version: number) {
    const found = version === 0 ? 'is absent' : `is at version ${version}`
    super('RING_CONFLICT', `Nothing was written: the key ${found}, not at its ifVersion. Read it and try again.`)
    this.key = Buffer.from(stored.slice(1), 'latin1').toString()
    this.version = version
    this.#stored = stored
  }

  /** Static, so that it is no part of the error that a user holds. */
  static storedKey(conflict: ConflictError): Key {
    return conflict.#stored
  }
}

/** A range or an expiry that a transaction read has changed. It runs again, so no caller sees this. */
export class StaleReadError extends ConflictError {}

const REFUSALS: Record<string, string> = {
  'not-an-integer':
    'the key holds something other than a whole number in decimal digits. Delete it, or use another key',
  overflow: 'the sum would be beyond 2^53, where numbers cease to be exact',
}

/** An operation has failed its change. */
export class RefusedError extends RingError {
  readonly refusal: string

  constructor(refusal: string) {
    super('RING_CONFIG', `Nothing was written: ${REFUSALS[refusal] ?? refusal}.`)
    this.refusal = refusal
  }
}

export function configError(message: string): RingError {
  return new RingError('RING_CONFIG', message)
}

/** Strings are not shown: one in the wrong place may be a secret. */
export function badOption(name: string, expected: string, value: unknown): RingError {
  return configError(`The option "${name}" must be ${expected}, but it is ${kindOf(value)}.`)
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined || typeof value === 'number' || typeof value === 'boolean') {
    return String(value)
  }
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list'
  if (value === '') return 'an empty string'
  if (Buffer.isBuffer(value)) return value.length === 0 ? 'an empty Buffer' : 'a Buffer'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

export function abortedError(signal: AbortSignal): RingError {
  return new RingError('LEVEL_ABORTED', 'The operation was aborted through its signal.', { cause: signal.reason })
}
