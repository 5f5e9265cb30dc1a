import { onAbort, scoped } from '../../base/abort.ts'
import { ignore } from '../../base/async.ts'
import { canStartOver, closedError, codeOf, messageOf, RingError } from '../../base/errors.ts'
import type { Call } from '../../routing/data-plane.ts'
import { CALL_OPTIONS, knownOptions, signalOf } from '../call-options.ts'
import { configError, kindOf } from '../errors.ts'
import type { Handle } from '../handle.ts'
import { kHandle, type Level, type Options } from '../level.ts'
import { workTtlOf } from '../renewal.ts'
import { requireNotClosed, whenOpen } from '../when-open.ts'
import { sleep, untilAborted } from './waiting.ts'

/** How long a database that closes waits for tasks to end. */
const CLOSING_MS = 1000
/** Before a step of our own is tried again, and before a task that has failed is. Each doubles up to the longest. */
const RETRY = { first: 25, longest: 1000 }
const RESTART = { first: 100, longest: 30_000 }

/** What a call of `lead` or `supervise` does in the background, from the call until it or its database is closed. */
export class BackgroundWork {
  readonly #db: Level
  readonly #name: string
  readonly #stopping = new AbortController()
  /** Aborts once tasks are no longer waited for. */
  readonly #waitCutShort = new AbortController()
  readonly #closeSignal: AbortSignal | undefined
  #ended = Promise.resolve()
  readonly handle: Handle
  readonly ttl: number
  readonly signal: AbortSignal = this.#stopping.signal

  constructor(db: Level, name: string, task: unknown, options: Options) {
    if (typeof task !== 'function') {
      throw configError(`The task of ${JSON.stringify(name)} must be a function, but it is ${kindOf(task)}.`)
    }
    this.#db = db
    this.#name = name
    this.#closeSignal = signalOf(options)
    this.handle = db[kHandle]
    this.ttl = workTtlOf(options)
    requireNotClosed(db)
  }

  /** `run` ends soon after `signal` has aborted. */
  start(run: () => Promise<unknown>): void {
    if (this.#closeSignal?.aborted) return
    const cancel = this.#closeSignal && onAbort(this.#closeSignal, () => void this.close(undefined).catch(ignore))
    const { signal } = this
    const opened = whenOpen(this.#db, { signal, timeout: Infinity }, async () => {})
    const close = () => this.#closeWithDatabase()
    const resource = { close, [Symbol.asyncDispose]: close }
    this.#db.attachResource(resource)
    this.#ended = opened
      .then(run)
      .then(ignore, (error) => {
        if (!signal.aborted || this.handle.failure !== undefined) this.reportObstacle(error)
      })
      .finally(() => {
        cancel?.()
        this.#db.detachResource(resource)
      })
  }

  /** If the wait is cut short, the work is handed over all the same, and the logger is told. */
  async close(given: unknown): Promise<void> {
    const options = knownOptions(given, 'close', CALL_OPTIONS)
    const { handle } = this
    const signal = signalOf(options)
    const call = { ...handle.call({ timeout: options.timeout }), signal }
    const name = JSON.stringify(this.#name)
    this.#stopping.abort(new RingError('LEVEL_ABORTED', `${name} has been closed.`))
    const cutShort = () => this.#waitCutShort.abort()
    if (signal?.aborted) cutShort()
    await this.#ended.finally(handle.onInterrupt(call, `the work of ${name} to end`, cutShort))
  }

  #closeWithDatabase(): Promise<void> {
    this.#stopping.abort(closedError())
    return this.#ended.finally(this.handle.clock.after(CLOSING_MS, () => this.#waitCutShort.abort()))
  }

  /** For one step, which may take the handle's `timeout`. */
  call(signal: AbortSignal): Call {
    return { deadline: this.handle.clock.now() + this.handle.timeout, signal }
  }

  /** Runs `step` over and over until `signal` aborts. */
  async repeat(signal: AbortSignal, step: () => Promise<void>): Promise<void> {
    while (!signal.aborted) await this.retry(signal, step)
  }

  /** Runs `step` until it succeeds or `signal` aborts, with a pause after each failure. */
  async retry(signal: AbortSignal, step: () => Promise<void>): Promise<void> {
    const { clock } = this.handle
    for (let failures = 0; !signal.aborted; ) {
      const startedAt = clock.now()
      try {
        return await step()
      } catch (error) {
        if (signal.aborted) return
        this.reportObstacle(error)
        failures = this.#inARow(failures, startedAt, RETRY)
        await sleep(clock, delayAfter(failures, RETRY), signal)
      }
    }
  }

  /** For a task that has just failed, after so many `failures` in a row. */
  backoff(failures: number, startedAt: number): { failures: number; delayMs: number } {
    const inARow = this.#inARow(failures, startedAt, RESTART)
    return { failures: inARow, delayMs: delayAfter(inARow, RESTART) }
  }

  /**
   * Waits for tasks that have been told to end: for `ttl`, or for as long as a closing allows. One that does not is left
   * behind, where its fence stops it.
   */
  async awaitEnd(ending: Promise<unknown>): Promise<void> {
    const ended = await scoped([this.#waitCutShort.signal], (signal) => {
      const limit = this.signal.aborted ? untilAborted(signal) : sleep(this.handle.clock, this.ttl, signal)
      return Promise.race([ending.then(() => true), limit])
    })
    if (!ended) this.reportUnended()
  }

  reportUnended(): void {
    this.handle.logger.warn({ name: this.#name }, 'A task has not ended although its signal was aborted')
  }

  /** If that is why `held` has aborted, and it is not the closing. */
  reportLoss(held: AbortSignal): void {
    if (held.aborted && !this.signal.aborted)
      this.handle.logger.warn({ name: this.#name, error: messageOf(held.reason) }, 'Work has been lost')
  }

  reportFailure(error: unknown, key?: unknown): void {
    const fields = { name: this.#name, ...(key === undefined ? {} : { key }), error: describe(error) }
    this.handle.logger.error(fields, 'A task has failed')
  }

  /** Of a step of our own. */
  reportObstacle(error: unknown): void {
    const fields = { name: this.#name, code: codeOf(error), error: describe(error) }
    if (canStartOver(error)) this.handle.logger.warn(fields, 'Work is waiting for the cluster')
    else this.handle.logger.error(fields, 'Work cannot be started')
  }

  #inARow(failures: number, startedAt: number, { longest }: typeof RETRY): number {
    return this.handle.clock.now() - startedAt > longest ? 1 : failures + 1
  }
}

function delayAfter(failures: number, { first, longest }: typeof RETRY): number {
  return Math.min(longest, first * 2 ** (failures - 1))
}

/** A task may throw anything, also what cannot be made a string. */
function describe(error: unknown): string {
  try {
    return messageOf(error)
  } catch {
    return kindOf(error)
  }
}
