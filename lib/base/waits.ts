import { ignore, Timers } from './async.ts'
import type { Clock } from './clock.ts'
import { closedError, RingError } from './errors.ts'
import type { Turn } from './turn.ts'

/** How long one operation may take. */
export interface Call {
  /** On `Clock.now()`. May be `Infinity`. */
  deadline: number
  signal: AbortSignal | undefined
  /** If it was made in another thread: when that thread's turn made its first call. A burst arrives bit by bit. */
  turnStartedAt?: number
  /** It is a step of the restore that all other calls wait for. */
  isRestore?: boolean
  /** It writes a large value, and has waited for the `Pacer`. */
  isPaced?: boolean
}

export const FOREVER: Call = { deadline: Infinity, signal: undefined }

/** For work that several calls share. Each times out by itself, so the work may last until the latest deadline. */
export function sharedCall(sharers: { call: Call }[]): Call {
  return { deadline: Math.max(...sharers.map(({ call }) => call.deadline)), signal: undefined }
}

interface Waiter {
  condition(): boolean
  call: Call
  part: number | undefined
  resolve(): void
  reject(error: unknown): void
}

export interface CallErrors {
  /** Something that waiting will not mend. */
  fatal(): RingError | undefined
  /** Why an operation on this part, or on the cluster at large, may have timed out. */
  timeout(part: number | undefined): RingError
}

/** Deadlines, aborts and retries for everything under way, on one timer. It _beats_ only while something is. */
export class Waits {
  readonly #clock: Clock
  readonly #timers: Timers
  readonly #intervalMs: number
  readonly #errors: CallErrors
  readonly #beats: ((now: number) => boolean)[] = []
  readonly #waiters = new Set<Waiter>()
  readonly #review: () => void
  /** By part, the error for the calls that time out at `#timeoutsAt`. One each, for thousands, would stall the process. */
  readonly #timeouts = new Map<number | undefined, RingError>()
  #timeoutsAt = 0
  #armed = false
  #fatal: RingError | undefined
  #closed: RingError | undefined

  constructor(clock: Clock, turn: Turn, intervalMs: number, errors: CallErrors) {
    this.#clock = clock
    this.#timers = new Timers(clock)
    this.#intervalMs = intervalMs
    this.#errors = errors
    this.#review = turn.work(() => this.#reviewWaiters(clock.now()))
    this.onBeat((now) => this.#reviewWaiters(now))
  }

  get closed(): RingError | undefined {
    return this.#closed
  }

  /** `task` runs at each beat, and tells whether it still has work under way. */
  onBeat(task: (now: number) => boolean): void {
    this.#beats.push(task)
  }

  arm(): void {
    if (this.#armed || this.#closed) return
    this.#armed = true
    this.#timers.after(this.#intervalMs, () => {
      this.#armed = false
      this.#fatal = this.#errors.fatal()
      if (this.#beat()) this.arm()
      this.#fatal = undefined
    })
  }

  /** Why this call must end now, if it must. */
  failure(call: Call, now: number, part?: number): RingError | undefined {
    if (call.signal?.aborted) {
      return new RingError('LEVEL_ABORTED', 'The operation was aborted', { cause: call.signal.reason })
    }
    return this.#closed ?? this.#fatal ?? (now >= call.deadline ? this.#timeout(part, now) : undefined)
  }

  check(call: Call, part?: number): void {
    const failure = this.failure(call, this.#clock.now(), part)
    if (failure) throw failure
  }

  /** `condition` is looked at after each `wake` and each beat. */
  until(condition: () => boolean, call: Call, part?: number): Promise<void> {
    if (this.#closed) return Promise.reject(this.#closed)
    if (condition()) return Promise.resolve()
    this.arm()
    return new Promise((resolve, reject) => this.#waiters.add({ condition, call, part, resolve, reject }))
  }

  /** The same for work that goes on either way: it never rejects, and ends after `delayMs` or on close. */
  atMost(delayMs: number, condition: () => boolean): Promise<void> {
    return this.until(condition, this.within(delayMs)).catch(ignore)
  }

  /** Does not run after a close. */
  after(delayMs: number, task: () => void): void {
    this.#timers.after(delayMs, task)
  }

  /** Waits for about `delayMs`, and at least one beat. */
  pause(delayMs: number, call: Call, part?: number): Promise<void> {
    const end = this.#clock.now() + Math.max(delayMs, this.#intervalMs / 2)
    return this.until(() => this.#clock.now() >= end, call, part).then(() => this.check(call, part))
  }

  /** Ends early on close. */
  sleep(delayMs: number): Promise<void> {
    return this.#timers.sleep(delayMs)
  }

  /** A call for work that nobody waits on. */
  within(delayMs: number): Call {
    return { deadline: this.#clock.now() + delayMs, signal: undefined }
  }

  wake(): void {
    if (this.#waiters.size > 0) this.#review()
  }

  close(): void {
    this.#closed ??= closedError()
    this.#timers.stop()
    this.#beat()
  }

  #timeout(part: number | undefined, now: number): RingError {
    if (now !== this.#timeoutsAt) this.#timeouts.clear()
    this.#timeoutsAt = now
    const error = this.#timeouts.get(part) ?? this.#errors.timeout(part)
    this.#timeouts.set(part, error)
    return error
  }

  #beat(): boolean {
    const now = this.#clock.now()
    return this.#beats.map((task) => task(now)).includes(true)
  }

  #reviewWaiters(now: number): boolean {
    for (const waiter of this.#waiters) {
      if (!this.#closed && waiter.condition()) {
        waiter.resolve()
      } else {
        const failure = this.failure(waiter.call, now, waiter.part)
        if (!failure) continue
        waiter.reject(failure)
      }
      this.#waiters.delete(waiter)
    }
    return this.#waiters.size > 0
  }
}
