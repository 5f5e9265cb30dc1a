import { onAbort } from '../../base/abort.ts'
import { type Deferred, deferred, ignore } from '../../base/async.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Key } from '../../base/data.ts'
import { closedError, isError, messageOf } from '../../base/errors.ts'
import { nameOf } from '../../base/named-keys.ts'
import type { Delivery } from '../../operations/queue/records.ts'
import { MAX_ERROR_LENGTH, MAX_SLOTS } from '../../operations/queue/steps.ts'
import { CALL_OPTIONS, knownOptions, signalOf } from '../call-options.ts'
import type { Handle } from '../handle.ts'
import { kHandle, type Level, type Options, rootOf } from '../level.ts'
import { refuseUnknown } from '../option-names.ts'
import { workTtlOf } from '../renewal.ts'
import { requireNotClosed, whenOpen } from '../when-open.ts'
import { type Codec, fromName, pause, wholeNumber } from './common.ts'
import { DeliveredJob, jobLost } from './job.ts'
import { Registration } from './registration.ts'
import { StepSender } from './step-sender.ts'
import type { Job, Worker } from './types.ts'

/** An outage must not hold up `close()` for longer. */
const LEAVE_MS = 2000

/** Runs the jobs that its queue gives it. Whenever it has lost its registration, it begins another. */
export class QueueWorker implements Worker {
  readonly #db: Level
  readonly #handle: Handle
  readonly #prefix: Key
  readonly #codec: Codec
  readonly #handler: (job: Job<unknown>) => unknown
  readonly #concurrency: number
  readonly #ttl: number
  readonly #steps: StepSender
  readonly #running = new Map<DeliveredJob, Registration>()
  readonly #stopped = new AbortController()
  readonly #resource = { close: () => this.#stop(closedError()) }
  #cancelListener: Cancel = ignore
  #registration: Registration | undefined
  /** Set once it takes no more jobs. It resolves when the handlers have ended. */
  #draining: Deferred<void> | undefined
  #left: Promise<void> | undefined

  constructor(db: Level, prefix: Key, codec: Codec, handler: (job: Job<unknown>) => unknown, options: Options) {
    refuseUnknown(options, ['concurrency', 'ttl', 'signal'], 'process')
    this.#db = db
    this.#handle = db[kHandle]
    this.#prefix = prefix
    this.#codec = codec
    this.#handler = handler
    this.#concurrency = wholeNumber(options, 'concurrency', 1, 1, MAX_SLOTS)
    this.#ttl = workTtlOf(options)
    this.#steps = new StepSender(this.#handle, prefix)
    const signal = signalOf(options)
    requireNotClosed(db)
    if (signal?.aborted) return
    if (signal) this.#cancelListener = onAbort(signal, () => void this.close())
    db.attachResource(this.#resource)
    const forever = { timeout: Infinity, signal: this.#stopped.signal }
    whenOpen(db, forever, () => this.#work()).catch((error) => this.#stop(error))
  }

  async close(given?: unknown): Promise<void> {
    const options = knownOptions(given, 'close', CALL_OPTIONS)
    const { deadline } = this.#handle.call({ timeout: options.timeout ?? Infinity })
    const signal = signalOf(options)
    if (!this.#draining) {
      this.#draining = deferred()
      if (this.#running.size === 0) this.#draining.resolve()
      else this.#registration?.renew()
    }
    await this.#handle.within(this.#draining.promise, { deadline, signal }, 'the handlers').catch(ignore)
    await this.#stop(jobLost('it has been closed'))
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #work(): Promise<void> {
    const handle = this.#handle
    const owner = {
      handle,
      prefix: this.#prefix,
      ttl: this.#ttl,
      steps: this.#steps,
      run: (delivery: Delivery, registration: Registration) => void this.#run(delivery, registration),
      slots: (registration: Registration) => this.#slots(registration),
    }
    while (!this.#draining && handle.isOpen) {
      const registration = new Registration(owner)
      this.#registration = registration
      registration.signal.addEventListener('abort', () => this.#leave(registration))
      await registration.live()
      if (this.#draining) return
      const fields = { queue: fromName(nameOf(this.#prefix)), error: messageOf(registration.signal.reason) }
      handle.logger.warn(fields, 'A worker is off its queue, and joins again')
      await pause(handle, registration.signal.reason, this.#stopped.signal)
    }
  }

  /** Handlers that were begun in an earlier registration, and have not heeded their signal, still take up room. */
  #slots(registration: Registration): number {
    const earlier = [...this.#running.values()].filter((other) => other !== registration)
    return this.#draining ? 0 : Math.max(0, this.#concurrency - earlier.length)
  }

  async #run(delivery: Delivery, registration: Registration): Promise<void> {
    if (this.#draining) return registration.finish(delivery, 'unstarted')
    let job: DeliveredJob
    try {
      job = new DeliveredJob(this.#handle, this.#prefix, delivery, this.#codec.decode(delivery.value))
    } catch (error) {
      return registration.finish(delivery, 'unusable', describe(error))
    }
    this.#running.set(job, registration)
    try {
      await this.#handler(job)
      registration.finish(delivery, 'completed')
    } catch (error) {
      const fields = { queue: fromName(nameOf(this.#prefix)), id: job.id, attempt: job.attempt, error: describe(error) }
      registration.finish(delivery, 'threw', fields.error)
      if (!registration.signal.aborted) this.#handle.logger.error(fields, 'A job has failed')
    }
    this.#running.delete(job)
    if (registration !== this.#registration) this.#registration?.renew()
    if (this.#running.size === 0) (this.#draining as Deferred<void> | undefined)?.resolve()
  }

  /** The step comes first, so that an error which the abort causes counts as no attempt. */
  #leave(registration: Registration): void {
    const lostUpTo = this.#stopped.signal.aborted ? 0 : registration.receivedUpTo
    if (registration.joined) this.#steps.add({ type: 'leave', worker: registration.id, lostUpTo })
    for (const [job, owner] of this.#running)
      if (owner === registration) DeliveredJob.abort(job, registration.signal.reason)
  }

  /** Never rejects. */
  #stop(reason: unknown): Promise<void> {
    if (this.#left) return this.#left
    this.#draining ??= deferred()
    this.#draining.resolve()
    this.#cancelListener()
    this.#stopped.abort()
    const isIdle = this.#running.size === 0 && this.#steps.isIdle
    this.#left = Promise.resolve()
      .then(() => this.#steps.sent(Math.min(this.#handle.timeout, LEAVE_MS), { unlessCutOff: isIdle }))
      .then(() => {
        // The run ends with the root database, and the queue then drops its workers by itself.
        if (isIdle && rootOf(this.#db).status === 'closing') this.#steps.giveUp()
        this.#db.detachResource(this.#resource)
      })
    this.#registration?.end(reason)
    return this.#left
  }
}

/** Whatever was thrown, as a short text. */
function describe(error: unknown): string {
  try {
    const cause = isError(error) && isError(error.cause) ? ` (${error.cause.message})` : ''
    return `${String(error)}${cause}`.slice(0, MAX_ERROR_LENGTH).toWellFormed() || 'An empty error'
  } catch {
    return 'An error that has no text'
  }
}
