import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import type { Cancel } from '../base/clock.ts'
import { kHandle, type Level } from './level.ts'

/** A call of `next()` that has yet to be answered. */
interface Read<Value> {
  resolve(step: IteratorResult<Value>): void
  reject(error: unknown): void
  next: Read<Value> | undefined
}

/**
 * What a watcher and a subscription have in common: reads that are answered in order, and the ways in which they end.
 *
 * An application may open one for each of its browsers at once. An async generator, an abort signal and a chain of
 * promises for each would take several times the memory that all the rest does, so it works by callbacks.
 */
export abstract class CallbackIterator<Value> implements AsyncIterableIterator<Value>, AsyncDisposable {
  protected readonly _db: Level
  #cancelListener: Cancel = ignore
  #firstRead: Read<Value> | undefined
  #lastRead: Read<Value> | undefined
  /** The last step gave nothing, and no other is taken until `_resume`. */
  #waiting = false
  /** `failed` and `closed` become `ended` with the read that tells of it. */
  #state: 'open' | 'failed' | 'closed' | 'ended' = 'open'
  #failure: unknown

  constructor(db: Level) {
    this._db = db
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<Value>> {
    return new Promise((resolve, reject) => {
      const read: Read<Value> = { resolve, reject, next: undefined }
      if (this.#lastRead) this.#lastRead.next = read
      else this.#firstRead = read
      this.#lastRead = read
      this.#answerReads()
    })
  }

  return(): Promise<IteratorResult<Value>> {
    this.#stop('ended')
    return this.next()
  }

  async close(): Promise<void> {
    this.#stop('closed')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** The next value. If there is none yet, it sees to it that `_resume` or `_fail` is called later. */
  protected abstract _step(): Value | undefined

  /** Until it has, a failure is thrown even if the database has closed since. */
  protected abstract _hasStarted(): boolean

  /** It may be called more than once. */
  protected abstract _release(): void

  protected get _isOpen(): boolean {
    return this.#state === 'open'
  }

  /** From here on it closes with its database, and with `signal`. */
  protected _attach(signal: AbortSignal | undefined): void {
    this._db.attachResource(this)
    if (signal?.aborted) this.#stop('closed')
    else if (signal) this.#cancelListener = onAbort(signal, () => this.#stop('closed'))
  }

  protected _resume(): void {
    if (this.#state !== 'open') return
    this.#waiting = false
    this.#answerReads()
  }

  protected _fail(error: unknown): void {
    if (this.#state !== 'open') return
    this.#failure = error
    this.#stop('failed')
  }

  #answerReads(): void {
    for (let read = this.#firstRead; read; read = this.#firstRead) {
      if (this.#state === 'open' && this.#waiting) return
      try {
        const step = this.#state === 'open' ? this.#nextStep() : this.#lastStep()
        if (!step) return
        read.resolve(step)
      } catch (error) {
        if (this.#state === 'open') return void this._fail(error)
        read.reject(error)
      }
      this.#firstRead = read.next
      if (!read.next) this.#lastRead = undefined
    }
  }

  #nextStep(): IteratorResult<Value> | undefined {
    // Set first, since the step may be told at once that there is more.
    this.#waiting = true
    const value = this._step()
    if (value === undefined) return undefined
    this.#waiting = false
    return { done: false, value }
  }

  #lastStep(): IteratorResult<Value> {
    const handle = this._db[kHandle]
    const state = this.#state
    this.#state = 'ended'
    if (state === 'failed' && (!this._hasStarted() || handle.isOpen)) throw this.#failure
    // A failed open closes it too, but that is no clean end.
    if (state === 'closed' && !this._hasStarted() && handle.failure !== undefined) throw handle.notOpen()
    return { done: true, value: undefined }
  }

  #stop(state: 'failed' | 'closed' | 'ended'): void {
    if (this.#state !== 'ended') this.#state = state
    this.#cancelListener()
    this._release()
    this._db.detachResource(this)
    this.#answerReads()
  }
}
