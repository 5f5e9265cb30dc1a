import { RingError } from '../base/errors.ts'

export function damage(what: string, cause?: unknown, subject = 'The store'): RingError {
  return new RingError('LEVEL_CORRUPTION', `${subject} is damaged: ${what}`, { cause })
}
