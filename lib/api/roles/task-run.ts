import { controllerUnder, scoped } from '../../base/abort.ts'
import type { Check, Key } from '../../base/data.ts'
import { codeOf, RingError } from '../../base/errors.ts'
import type { Guard } from '../fence.ts'
import type { BackgroundWork } from './background-work.ts'
import type { HeldRecord } from './held-record.ts'
import { untilAborted } from './waiting.ts'

const ENDING_CODES: unknown[] = ['ABORT_ERR', 'LEVEL_ABORTED', 'RING_LOCK_LOST', 'LEVEL_DATABASE_NOT_OPEN']
// Shared, since making an error for each of many tasks would cost more than ending them.
const OVER = new RingError('RING_LOCK_LOST', 'The task that was given this lock is over.')

/** The writes under a task's lock that may yet be applied. */
interface OpenWrites {
  /** None of them rejects. */
  underWay: Set<Promise<void>>
  anyInDoubt: boolean
}

/**
 * One call of a user's task: the controller of its `signal`, and the inside of its `lock`. The held record fences it
 * against other instances. The next call on this instance has the same record, and so waits for `revoke` and `settle`.
 */
export class TaskRun extends AbortController implements Guard {
  readonly #held: HeldRecord
  /** The controller is made only when `lockSignal` is asked for, as few tasks do. */
  #lock: AbortController | 'revoked' | undefined
  #open: OpenWrites | undefined

  constructor(held: HeldRecord) {
    super()
    this.#held = held
  }

  get token(): number {
    return this.#held.token
  }

  get lockSignal(): AbortSignal {
    if (this.#lock === 'revoked') return AbortSignal.abort(OVER)
    this.#lock ??= controllerUnder(this.#held.signal)
    return this.#lock.signal
  }

  get hasOpenWrites(): boolean {
    return this.#open !== undefined
  }

  /** No write is sent under its lock from now on. */
  revoke(): void {
    const lock = this.#lock
    this.#lock = 'revoked'
    if (lock !== 'revoked') lock?.abort(OVER)
  }

  /** After `revoke`. Resolves once none of its writes can still be applied, or else once `signal` has aborted. */
  async settle(background: BackgroundWork, signal: AbortSignal): Promise<void> {
    const open = this.#open
    if (!open) return
    await scoped([signal], (signal) => Promise.race([Promise.all(open.underWay), untilAborted(signal)]))
    if (open.anyInDoubt)
      await background.retry(signal, () => background.handle.data.settleWrites(this.#held.key, background.call(signal)))
    this.#open = undefined
  }

  /** Whether the task, by throwing `error`, has merely ended as it had to. */
  hasEndedBy(error: unknown): boolean {
    return [this.signal, this.#held.signal].some(
      ({ aborted, reason }) => aborted && (error === reason || ENDING_CODES.includes(codeOf(error))),
    )
  }

  check(): Check {
    const check = this.#held.check()
    if (this.#lock === 'revoked') throw OVER
    return check
  }

  isAt(key: Key): boolean {
    return key === this.#held.key
  }

  failedIn(cluster: string): RingError {
    return this.#held.failedIn(cluster)
  }

  track(writing: Promise<unknown>): void {
    this.#open ??= { underWay: new Set(), anyInDoubt: false }
    const open = this.#open
    const end = (isInDoubt: boolean) => {
      open.underWay.delete(ended)
      open.anyInDoubt ||= isInDoubt
      if (open.underWay.size === 0 && !open.anyInDoubt) this.#open = undefined
    }
    const ended = writing.then(
      () => end(false),
      (error) => end(codeOf(error) === 'RING_OUTCOME_UNKNOWN'),
    )
    open.underWay.add(ended)
  }
}
