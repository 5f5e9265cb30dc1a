import type { Key, StateOperation, StoredRecord } from '../../base/data.ts'
import {
  haveSameName,
  idOfKey,
  KINDS,
  kindOfKey,
  namedPrefix,
  nameOf,
  prefixOf,
  QUEUE_SPACE,
} from '../../base/named-keys.ts'
import { decode, list } from '../../base/schema.ts'
import { kind, type WritablePart } from '../kind.ts'
import { read } from '../named-records.ts'
import { isDelivered } from './jobs.ts'
import { jobKey, queueHead, queueHeadKey, storedJob, storedWorker } from './records.ts'
import { forgetQueue, QueueState } from './state.ts'
import { ALL_LOST, isValidStep, type Step, step } from './steps.ts'

export const JOB_LOST = 'job-lost'

/**
 * Gives the number of steps that had something to do. Its key is the head's, except in a transaction. There it has one
 * step and that job's key, so that transactions on one queue do not wait for each other, nor the workers for them.
 */
export const queue = kind(
  { steps: list(step) },
  {
    isValid({ key, steps }) {
      const prefix = namedPrefix(QUEUE_SPACE, nameOf(key))
      const keyFits = (one: Step) =>
        ('id' in one && key === jobKey(prefix, one.id)) || (key === queueHeadKey(prefix) && one.type !== 'complete')
      return steps.length > 0 && steps.every((one) => isValidStep(one) && keyFits(one))
    },
    mayAlsoWrite: ({ key }, other) => haveSameName(key, other),
    check({ key, steps }, part) {
      const isLost = steps.some(
        (one) => one.type === 'complete' && !isDelivered(read(part, key, storedJob), one.serial),
      )
      return isLost ? JOB_LOST : undefined
    },
    apply({ key, steps }, part) {
      const state = new QueueState(part, prefixOf(key))
      const taken = steps.filter((one) => state.take(one)).length
      state.handOutAndSave()
      return taken
    },
  },
)

export function isByWorker(operation: StateOperation | undefined): boolean {
  return (
    operation?.type === 'queue' &&
    (operation as StateOperation & { steps: Step[] }).steps.some((one) => 'worker' in one)
  )
}

/** For the expiry of a timer, of a worker's record or of an idle queue's head. */
export function expireInQueue(key: Key, expired: StoredRecord, part: WritablePart): void {
  const prefix = prefixOf(key)
  if (kindOfKey(key) === KINDS.head) {
    forgetQueue(part, prefix, decode(queueHead, expired.value))
    return
  }
  const state = new QueueState(part, prefix)
  if (kindOfKey(key) === KINDS.worker) state.dropWorker(idOfKey(key), decode(storedWorker, expired.value), ALL_LOST)
  else state.endDelay(expired.value.toString('latin1'))
  state.handOutAndSave()
}
