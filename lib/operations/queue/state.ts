import type { Key } from '../../base/data.ts'
import { keyInSection, SECTIONS } from '../../base/named-keys.ts'
import { rare } from '../../base/rare.ts'
import { decode } from '../../base/schema.ts'
import type { WritablePart } from '../kind.ts'
import { erase, mark, store } from '../named-records.ts'
import { type FoundJob, isDelivered, Jobs } from './jobs.ts'
import {
  newQueueHead,
  type QueueHead,
  queueHead,
  queueHeadKey,
  type StoredJob,
  type StoredWorker,
  timerKey,
  WAITLISTS,
} from './records.ts'
import type { Step, StepOf } from './steps.ts'
import { Workers } from './workers.ts'

const LOSS_ERROR = 'Its worker died, hung or was cut off.'
const MAX_BACKOFF_MS = 3_600_000
/** What one operation hands out, and how many places it looks at. A timer goes on with the rest. */
const MAX_DELIVERED_BYTES = 2 * 1024 * 1024
const MAX_PLACES = 4096
/** An idle queue's head expires after this, so its counts outlast a restart of its only worker. */
const IDLE_MS = 600_000

/**
 * One queue, while an operation or an expiry changes it. Workers do not ask for jobs: whatever makes a job ready or
 * frees a slot also hands out jobs, in the same entry.
 *
 * A prepared transaction locks only its own job's key, and nothing here heeds that lock. So `complete` has to cope with
 * whatever has happened to the job since its prepare.
 */
export class QueueState {
  readonly #part: WritablePart
  readonly #prefix: Key
  readonly #head: QueueHead
  readonly #jobs: Jobs
  readonly #workers: Workers

  constructor(part: WritablePart, prefix: Key) {
    const record = part.get(queueHeadKey(prefix))
    const head = record ? decode(queueHead, record.value) : { ...newQueueHead(), serial: part.version }
    if (!record?.expiresAt && isIdle(head)) mark(part, keyInSection(SECTIONS.names, prefix))
    this.#part = part
    this.#prefix = prefix
    this.#head = head
    this.#jobs = new Jobs(part, prefix, this.#head)
    this.#workers = new Workers(part, prefix, this.#head)
  }

  /** Whether the step had anything to do. */
  take(step: Step): boolean {
    switch (step.type) {
      case 'add': {
        const { id, value, attempts, backoff, delay } = step
        const addedAt = Math.floor(this.#part.time)
        const dueAt = delay > 0 ? Math.ceil(this.#part.time) + delay : 0
        return this.#add(id, { value, attempts, backoff, addedAt, dueAt, failures: 0, losses: 0, error: '' }, false)
      }
      case 'restore':
        return this.#add(step.id, step, step.failed)
      case 'retry': {
        const job = this.#takeIf(step.id, ({ state }) => state === 'failed')
        if (job) this.#runAgain(step.id, { ...job, failures: 0, losses: 0, error: '' }, 0)
        return job !== undefined
      }
      case 'remove':
        return this.#takeIf(step.id, ({ state }) => state !== 'active') !== undefined
      case 'complete': {
        const job = this.#takeIf(step.id, ({ serial }) => serial < step.serial)
        if (!isDelivered(job, step.serial)) rare('a job has moved on while its completion was prepared')
        if (job) this.#head.completed++
        return job !== undefined
      }
      case 'join':
        if (!this.#workers.get(step.worker)) this.#workers.add(step)
        return this.#renew(step)
      case 'renew':
        return this.#renew(step)
      case 'finish':
        return this.#finish(step)
      case 'leave': {
        const worker = this.#workers.get(step.worker)
        if (worker) this.dropWorker(step.worker, worker, step.lostUpTo)
        return worker !== undefined
      }
    }
  }

  endDelay(id: string): void {
    const job = this.#takeIf(id, ({ state }) => state === 'delayed')
    if (job) this.#jobs.putWaiting(id, job, WAITLISTS.due)
  }

  dropWorker(worker: string, { held }: StoredWorker, lostUpTo: number): void {
    this.#workers.delete(worker)
    for (const { id, serial } of held) {
      const isLost = this.#jobs.versionOf(id) <= lostUpTo
      const job = this.#takeIf(id, (job) => isDelivered(job, serial))
      if (job) this.#giveBack(id, isLost ? { ...job, losses: job.losses + 1, error: LOSS_ERROR } : job)
    }
  }

  /** Call it last. */
  handOutAndSave(): void {
    if (!this.#handOut()) mark(this.#part, timerKey(this.#prefix, 0), this.#part.time)
    this.#workers.save()
    const expiresAt = isIdle(this.#head) ? this.#part.time + IDLE_MS : 0
    store(this.#part, queueHeadKey(this.#prefix), queueHead, this.#head, expiresAt)
  }

  #add(id: string, given: Omit<StepOf<'restore'>, 'type' | 'id' | 'failed'>, failed: boolean): boolean {
    if (this.#jobs.get(id)) return false
    const job: StoredJob = { serial: ++this.#head.serial, state: 'waiting', waitlist: 0, place: 0, ...given }
    if (failed) this.#jobs.putFailed(id, job)
    // An imported job may be due already. Its timer puts it in order with the others.
    else if (job.dueAt > 0) this.#jobs.putDelayed(id, job, job.dueAt)
    else this.#jobs.putWaiting(id, job, WAITLISTS.fresh)
    return true
  }

  #renew({ worker: id, slots }: StepOf<'join' | 'renew'>): boolean {
    const worker = this.#workers.get(id)
    if (!worker) return false
    worker.slots = slots
    this.#workers.heardOf(worker)
    return true
  }

  #finish({ worker: workerId, serial, ending, error }: StepOf<'finish'>): boolean {
    const worker = this.#workers.get(workerId)
    const at = worker?.held.findIndex((held) => held.serial === serial) ?? -1
    const id = worker?.held[at]?.id
    if (!worker || id === undefined) return false
    worker.held.splice(at, 1)
    this.#workers.heardOf(worker)
    const job = this.#takeIf(id, (job) => isDelivered(job, serial))
    if (job && ending === 'completed') this.#head.completed++
    else if (job && ending === 'unstarted') this.#giveBack(id, job)
    else if (job) this.#fail(id, { ...job, failures: job.failures + 1, error }, ending === 'unusable')
    return true
  }

  /** A job may be what kills its workers. It is isolated after a second loss, or after the first if one attempt is left. */
  #giveBack(id: string, job: StoredJob): void {
    const left = attemptsLeft(job)
    const isolated = job.losses >= Math.min(left, 2)
    if (left <= 0) this.#jobs.putFailed(id, job)
    else this.#jobs.putWaiting(id, job, isolated ? WAITLISTS.isolated : WAITLISTS.returned)
  }

  #fail(id: string, job: StoredJob, forGood: boolean): void {
    const { backoff, failures } = job
    const delay = Math.min(backoff * 2 ** Math.min(failures - 1, 32), Math.max(backoff, MAX_BACKOFF_MS))
    if (forGood || attemptsLeft(job) <= 0) this.#jobs.putFailed(id, job)
    else this.#runAgain(id, job, delay)
  }

  #runAgain(id: string, job: StoredJob, delay: number): void {
    const dueAt = Math.ceil(this.#part.time) + delay
    if (delay > 0) this.#jobs.putDelayed(id, job, dueAt)
    else this.#jobs.putWaiting(id, { ...job, dueAt }, WAITLISTS.due)
  }

  #takeIf(id: string, isMeant: (job: StoredJob) => boolean): StoredJob | undefined {
    const job = this.#jobs.get(id)
    if (!job || !isMeant(job)) return undefined
    this.#jobs.take(id, job)
    return job
  }

  /** False if it has to break off. */
  #handOut(): boolean {
    const jobs = this.#jobs
    let places = 0
    for (const waitlists of [[WAITLISTS.isolated], [WAITLISTS.returned], [WAITLISTS.due, WAITLISTS.fresh]]) {
      const isolated = waitlists[0] === WAITLISTS.isolated
      while (waitlists.some((waitlist) => jobs.anyOn(waitlist))) {
        const worker = this.#workers.next(isolated)
        if (!worker) break
        if (++places > MAX_PLACES || this.#workers.deliveredBytes >= MAX_DELIVERED_BYTES) return false
        if (this.#workers.hasHadEnough(worker)) return false
        const first = this.#earliestOn(waitlists)
        if (!first) continue
        const [id, job] = first
        const { value, addedAt, failures, losses } = job
        jobs.take(id, job)
        const serial = jobs.putActive(id, job)
        this.#workers.deliver(worker, { serial, id, attempt: failures + losses + 1, addedAt, value }, isolated)
      }
    }
    return true
  }

  /** `undefined` if it has met an empty place. */
  #earliestOn(waitlists: number[]): FoundJob | undefined {
    let earliest: FoundJob | undefined
    for (const waitlist of waitlists) {
      if (!this.#jobs.anyOn(waitlist)) continue
      const first = this.#jobs.firstOn(waitlist)
      if (!first) return undefined
      if (!earliest || fellDueAt(first[1]) < fellDueAt(earliest[1])) earliest = first
    }
    return earliest
  }
}

/**
 * Once its head has expired. A serial must never come again, or an old delivery could complete a new job. A new head counts
 * on from the part's version, so a head that has counted further than that stays, unlisted.
 */
export function forgetQueue(part: WritablePart, prefix: Key, head: QueueHead): void {
  erase(part, keyInSection(SECTIONS.names, prefix))
  if (head.serial > part.version) store(part, queueHeadKey(prefix), queueHead, head)
}

/** It has no job, and no worker that waits for one. Any other worker is put back in turn by its own next step. */
function isIdle({ waitlists, delayed, active, failed, withRoom }: QueueHead): boolean {
  return withRoom.length + delayed + active + failed === 0 && waitlists.every(({ count }) => count === 0)
}

function attemptsLeft({ attempts, failures, losses }: StoredJob): number {
  return attempts - failures - losses
}

function fellDueAt({ dueAt, addedAt }: StoredJob): number {
  return dueAt || addedAt
}
