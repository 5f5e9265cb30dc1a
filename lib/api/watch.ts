import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import type { Cancel } from '../base/clock.ts'
import type { Effect, Range } from '../base/data.ts'
import { flag, ownOptions, signalOf } from './call-options.ts'
import { badOption, configError } from './errors.ts'
import { kHandle, type Level, lineage, type Options } from './level.ts'
import { refuseForeignInRange } from './option-names.ts'
import { Scope } from './scope.ts'
import type { WatchEvent, Watcher } from './types/watch.ts'
import { InitialEntries } from './watching/initial-entries.ts'
import type { Listener } from './watching/listener.ts'
import type { Start } from './watching/start-rounds.ts'
import { whenOpen } from './when-open.ts'

type Event = WatchEvent<unknown, unknown>
type Step = IteratorResult<Event>

interface Watched {
  scope: Scope
  range: Range
  timeout: unknown
}

/** A call of `next()` that has yet to be answered. */
interface Read {
  resolve(step: Step): void
  reject(error: unknown): void
  next: Read | undefined
}

/**
 * Lists the initial entries, if asked to, and then turns the effects of one listener into events.
 *
 * An application may open one for each of its browsers at once. An async generator, an abort signal and a chain of
 * promises for each would take several times the memory that all the rest does, so it works by callbacks.
 */
export class Watch implements Watcher<unknown, unknown> {
  readonly #db: Level
  readonly #watched: Watched | undefined
  /** For the calls that it does not share with other watchers, if it makes any. */
  #controller: AbortController | undefined
  #cancelListener: Cancel = ignore
  #cancelStart: Cancel = ignore
  #start: Start | undefined
  #initial: InitialEntries | undefined
  #listener: Listener | undefined
  #firstRead: Read | undefined
  #lastRead: Read | undefined
  /** For a page of entries, or for the listener. */
  #waiting = false
  /** That of the last event, from `synced` on. */
  #cursor: string | undefined
  /** A read has waited for the listener since that event, so the cursor is the listener's. */
  #cursorMoves = false
  /** `failed` and `closed` become `ended` with the read that tells of it. */
  #state: 'open' | 'failed' | 'closed' | 'ended' = 'open'
  #failure: unknown

  constructor(db: Level, options: unknown) {
    this.#db = db
    try {
      if (db.status === 'closing' || db.status === 'closed') throw db[kHandle].notOpen()
      const own = ownOptions(options, 'watch')
      const origin = originOf(own)
      const scope = new Scope(db, own)
      this.#watched = { scope, range: scope.encodeRange(own), timeout: own.timeout }
      this.#open(this.#watched, origin, signalOf(own))
    } catch (error) {
      this.#fail(error)
    }
  }

  /** While a read is waiting, it moves without events. */
  get cursor(): string | undefined {
    return this.#cursorMoves && this.#listener ? this.#start?.cursors.encode(this.#listener.positions()) : this.#cursor
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Step> {
    return new Promise((resolve, reject) => {
      const read: Read = { resolve, reject, next: undefined }
      if (this.#lastRead) this.#lastRead.next = read
      else this.#firstRead = read
      this.#lastRead = read
      this.#answerReads()
    })
  }

  return(): Promise<Step> {
    this.#stop('ended')
    return this.next()
  }

  async close(): Promise<void> {
    this.#stop('closed')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  #open(watched: Watched, origin: Origin, signal: AbortSignal | undefined): void {
    this.#db.attachResource(this)
    // It waits for the root alone, since a sublevel made just now is still opening when the next write is called.
    const root = lineage(this.#db).at(-1) ?? this.#db
    if (signal?.aborted) this.#stop('closed')
    else if (signal) this.#cancelListener = onAbort(signal, () => this.#stop('closed'))
    if (this.#state !== 'open') return
    if (root.status === 'open') this.#findStart(watched, origin)
    else
      whenOpen(root, this.#limits(watched), async () => this.#findStart(watched, origin)).catch((error) =>
        this.#fail(error),
      )
  }

  #findStart(watched: Watched, origin: Origin): void {
    const handle = this.#db[kHandle]
    const { startsByVote, startsWithoutVote } = handle.watching
    const { deadline } = handle.call({ timeout: watched.timeout })
    if (origin === 'present') {
      const lift = handle.holdWrites(watched.range)
      const leave = startsByVote.ask(deadline, (start, error) => this.#started(start, error))
      this.#cancelStart = () => {
        leave()
        lift()
      }
      return
    }
    const startAt = (positionsOf: (start: Start) => Start['positions']) => {
      this.#cancelStart = startsWithoutVote.ask(deadline, (start, error) => {
        try {
          this.#started(start && { cursors: start.cursors, positions: positionsOf(start) }, error)
        } catch (badCursor) {
          this.#fail(badCursor)
        }
      })
    }
    if (origin === 'initial') {
      this.#initial = new InitialEntries(handle, watched.range, this.#limits(watched))
      this.#initial.positions().then(
        (positions) => this.#state === 'open' && startAt(() => positions),
        (error) => this.#fail(error),
      )
    } else {
      startAt(({ cursors }) => cursors.decode(origin.cursor))
    }
  }

  #started(start: Start | undefined, error: unknown): void {
    this.#cancelStart()
    this.#cancelStart = ignore
    this.#start = start
    if (start) this.#answerReads()
    else this.#fail(error)
  }

  #answerReads(): void {
    for (let read = this.#firstRead; read; read = this.#firstRead) {
      if (this.#state === 'open' && this.#waiting) return
      try {
        const step = this.#state === 'open' ? this.#step() : this.#lastStep()
        if (!step) return
        read.resolve(step)
      } catch (error) {
        if (this.#state === 'open') return void this.#fail(error)
        read.reject(error)
      }
      this.#firstRead = read.next
      if (!read.next) this.#lastRead = undefined
    }
  }

  /** `undefined` if it has to wait. */
  #step(): Step | undefined {
    if (!this.#start || !this.#watched) return undefined
    const { cursors } = this.#start
    const { scope, range } = this.#watched
    if (this.#initial && !this.#initial.ended) {
      const record = this.#initial.take()
      if (record) return { done: false, value: eventOf(scope, record, cursors.midInitial) }
      this.#waiting = true
      this.#initial.fetch().then(this.#resume, (error) => this.#fail(error))
      return undefined
    }
    if (this.#cursor === undefined) {
      this.#start = { cursors, positions: this.#initial?.laterPositions ?? this.#start.positions }
      this.#releaseInitial()
      this.#cursor = cursors.encode(this.#start.positions)
      return { done: false, value: { type: 'synced', cursor: this.#cursor } }
    }
    this.#listener ??= this.#db[kHandle].watching.listen(range, this.#start.positions)
    const effect = this.#listener.take()
    this.#cursorMoves = effect === undefined
    if (effect) {
      const event = eventOf(scope, effect, cursors.encode(this.#listener.positions()))
      this.#cursor = event.cursor
      return { done: false, value: event }
    }
    this.#waiting = true
    this.#listener.wait(this.#resume)
    return undefined
  }

  readonly #resume = (): void => {
    if (this.#state !== 'open') return
    this.#waiting = false
    this.#answerReads()
  }

  #lastStep(): Step {
    const handle = this.#db[kHandle]
    const state = this.#state
    const synced = this.#cursor !== undefined
    this.#state = 'ended'
    if (state === 'failed' && (!synced || handle.isOpen)) throw this.#failure
    // A failed open closes the watcher too, but that is no clean end.
    if (state === 'closed' && !synced && handle.failure !== undefined) throw handle.notOpen()
    return { done: true, value: undefined }
  }

  #limits({ timeout }: Watched): Options {
    this.#controller ??= new AbortController()
    return { timeout, signal: this.#controller.signal }
  }

  #releaseInitial(): void {
    this.#initial?.close()
    this.#initial = undefined
  }

  #fail(error: unknown): void {
    if (this.#state !== 'open') return
    this.#failure = error
    this.#stop('failed')
  }

  #stop(state: 'failed' | 'closed' | 'ended'): void {
    if (this.#state !== 'ended') this.#state = state
    this.#controller?.abort()
    this.#cancelListener()
    this.#cancelStart()
    this.#releaseInitial()
    this.#listener?.close()
    this.#db.detachResource(this)
    this.#answerReads()
  }
}

type Origin = 'present' | 'initial' | { cursor: string }

function originOf(options: Options): Origin {
  const { from } = options
  const initial = flag(options, 'initial', false)
  // Ignored, this slip would begin the watch at the present and miss changes.
  if (options.cursor !== undefined) throw configError('watch() takes no "cursor". Give the cursor as "from".')
  refuseForeignInRange(from === undefined ? options : { ...options, from: undefined })
  if (from === undefined) return initial ? 'initial' : 'present'
  if (typeof from !== 'string') throw badOption('from', 'a cursor', from)
  if (initial) {
    throw configError('A watch either begins with "initial" or goes on "from" a cursor. Give only one of them.')
  }
  return { cursor: from }
}

function eventOf(scope: Scope, { key, value, version }: Omit<Effect, 'ordinal'>, cursor: string): Event {
  return value === null
    ? { type: 'del', key: scope.decodeKey(key), value: undefined, version, cursor }
    : { type: 'put', key: scope.decodeKey(key), value: scope.decodeValue(value), version, cursor }
}
