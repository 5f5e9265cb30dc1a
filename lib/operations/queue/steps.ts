import { MAX_NAME_BYTES, MAX_PAYLOAD_BYTES } from '../../base/named-keys.ts'
import { bytes, flag, number, oneOf, type TypeOf, text, union } from '../../base/schema.ts'
import { isCount } from '../named-records.ts'
import { jobFields } from './records.ts'

export const MAX_SLOTS = 1000
export const MAX_ERROR_LENGTH = 2000
export const ALL_LOST = Number.MAX_SAFE_INTEGER

/** The queue adds to these and stores the sum, which could not be read again unless it is a safe integer. */
const ADDENDS = ['delay', 'backoff', 'failures', 'losses']
const MAX_ADDEND = 1e15
const ID = new RegExp(`^[^\\u0100-\\uffff]{1,${MAX_NAME_BYTES}}$`)

/** What an operation on a queue is made of. A step that finds nothing to do does nothing, so each may be repeated. */
export const step = union({
  add: { id: text, value: bytes, attempts: number, backoff: number, delay: number },
  /** From an export. */
  restore: { id: text, failed: flag, ...jobFields },
  /** Puts a failed job back. */
  retry: { id: text },
  /** Of any job but an active one. */
  remove: { id: text },
  /** In a transaction, which commits only if the job is active under this delivery when it is prepared. */
  complete: { id: text, serial: number },
  join: { worker: text, slots: number, ttl: number, node: number, runId: number },
  renew: { worker: text, slots: number },
  /** A handler has ended. A job that is `unusable` gets no further attempt. */
  finish: { worker: text, serial: number, ending: oneOf('completed', 'threw', 'unusable', 'unstarted'), error: text },
  /** Its jobs go to others. Those that it was given up to the version `lostUpTo` have used an attempt. */
  leave: { worker: text, lostUpTo: number },
})

export type Step = TypeOf<typeof step>
export type StepOf<Type extends Step['type']> = Extract<Step, { type: Type }>

export function isValidStep(step: Step): boolean {
  // A run's numbers are only compared, and a client's is negative.
  const counts = step.type === 'join' ? [step.slots, step.ttl] : Object.values(step)
  return (
    ID.test('id' in step ? step.id : step.worker) &&
    counts.every((value) => typeof value !== 'number' || isCount(value)) &&
    ADDENDS.every((name) => (Reflect.get(step, name) ?? 0) <= MAX_ADDEND) &&
    (!('value' in step) || step.value.length <= MAX_PAYLOAD_BYTES) &&
    (!('error' in step) || step.error.length <= MAX_ERROR_LENGTH) &&
    (!('slots' in step) || step.slots <= MAX_SLOTS)
  )
}
