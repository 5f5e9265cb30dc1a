import { RingError } from '../base/errors.ts'

export function damage(what: string, cause?: unknown): RingError {
  return new RingError('LEVEL_CORRUPTION', `The store is damaged: ${what}`, { cause })
}
