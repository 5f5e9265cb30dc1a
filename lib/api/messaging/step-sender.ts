import { deferred, ignore } from '../../base/async.ts'
import type { Key } from '../../base/data.ts'
import { messageOf } from '../../base/errors.ts'
import { queueHeadKey } from '../../operations/queue/records.ts'
import type { Step } from '../../operations/queue/steps.ts'
import { MAX_DELAY_MS } from '../call-options.ts'
import type { Handle } from '../handle.ts'
import { pause } from './common.ts'

interface Queued {
  step: Step
  applied: ((sentAt: number) => void) | undefined
}

/**
 * A worker's steps on their way to its queue: in order, a batch at a time, and again until they have been applied. A batch
 * has no deadline, since one that was given up could still be applied after later ones: a join after its leave, say.
 */
export class StepSender {
  readonly #handle: Handle
  readonly #key: Key
  readonly #givenUp = new AbortController()
  #queued: Queued[] = []
  #sending: Promise<void> | undefined

  constructor(handle: Handle, prefix: Key) {
    this.#handle = handle
    this.#key = queueHeadKey(prefix)
  }

  get isIdle(): boolean {
    return this.#sending === undefined
  }

  add(step: Step, applied?: Queued['applied']): void {
    this.#queued.push({ step, applied })
    this.#sending ??= this.#send()
  }

  /** Waits for up to `ms`. It goes on sending after that, or the queue would keep a worker that has been closed. */
  async sent(ms: number, { unlessCutOff }: { unlessCutOff: boolean }): Promise<void> {
    const handle = this.#handle
    if (this.isIdle || !handle.isOpen) return
    const { promise, resolve } = deferred<void>()
    const waited = new AbortController()
    if (unlessCutOff)
      handle.data.untilCutOff(this.#key, { deadline: Infinity, signal: waited.signal }).then(resolve, ignore)
    await Promise.race([this.#sending, promise]).finally(handle.clock.after(ms, resolve))
    waited.abort()
  }

  giveUp(): void {
    this.#givenUp.abort()
  }

  async #send(): Promise<void> {
    const handle = this.#handle
    const { signal } = this.#givenUp
    // The handlers that began together may end in this same turn.
    await new Promise<void>((resolve) => handle.clock.soon(resolve))
    while (this.#queued.length > 0 && handle.isOpen && !signal.aborted) {
      const batch = this.#queued
      this.#queued = []
      const sentAt = handle.clock.now()
      const operation = { type: 'queue', key: this.#key, steps: batch.map(({ step }) => step) }
      const warn = (error: string) => handle.logger.warn({ error }, 'A worker could not reach its queue')
      const stopTiming = handle.clock.after(
        Math.min(handle.timeout, MAX_DELAY_MS),
        () => warn('It is still trying.'),
        true,
      )
      try {
        await handle.write({ checks: [], writes: [], operations: [operation] }, { deadline: Infinity, signal })
        for (const { applied } of batch) applied?.(sentAt)
      } catch (error) {
        if (!handle.isOpen || signal.aborted) break
        warn(messageOf(error))
        this.#queued = [...batch, ...this.#queued]
        await pause(handle, error, signal)
      } finally {
        stopTiming()
      }
    }
    this.#sending = undefined
  }
}
