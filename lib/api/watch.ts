import { ignore } from '../base/async.ts'
import type { Cancel } from '../base/clock.ts'
import type { Effect, Range } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { flag, ownOptions, signalOf } from './call-options.ts'
import { CallbackIterator } from './callback-iterator.ts'
import { badOption, configError } from './errors.ts'
import { kHandle, type Level, type Options, rootOf } from './level.ts'
import { refuseForeignInRange } from './option-names.ts'
import { Scope } from './scope.ts'
import type { WatchEvent, Watcher } from './types/watch.ts'
import { InitialEntries } from './watching/initial-entries.ts'
import type { Listener } from './watching/listener.ts'
import type { Start } from './watching/start-rounds.ts'
import { requireNotClosed, whenOpen } from './when-open.ts'

type Event = WatchEvent<unknown, unknown>

interface Watched {
  scope: Scope
  range: Range
  timeout: unknown
}

/** Lists the initial entries, if asked to, and then turns the effects of one listener into events. */
export class Watch extends CallbackIterator<Event> implements Watcher<unknown, unknown> {
  readonly #watched: Watched | undefined
  readonly #takesEarlyChanges: boolean
  /** For the calls that it does not share with other watchers, if it makes any. */
  #controller: AbortController | undefined
  #cancelStart: Cancel = ignore
  #start: Start | undefined
  #initial: InitialEntries | undefined
  #listener: Listener | undefined
  /** That of the last event, from `synced` on. */
  #cursor: string | undefined
  /** A read has waited for the listener since that event, so the cursor is the listener's. */
  #cursorMoves = false

  /** With `takesEarlyChanges`, changes may come before `synced`. Applications are promised that they do not. */
  constructor(db: Level, options: unknown, takesEarlyChanges = false) {
    super(db)
    this.#takesEarlyChanges = takesEarlyChanges
    try {
      requireNotClosed(db)
      const own = ownOptions(options, 'watch')
      const origin = originOf(own)
      const scope = new Scope(db, own)
      this.#watched = { scope, range: scope.encodeRange(own), timeout: own.timeout }
      this.#open(this.#watched, origin, signalOf(own))
    } catch (error) {
      this._fail(error)
    }
  }

  /** While a read is waiting, it moves without events. */
  get cursor(): string | undefined {
    return this.#cursorMoves && this.#listener ? this.#start?.cursors.encode(this.#listener.positions()) : this.#cursor
  }

  #open(watched: Watched, origin: Origin, signal: AbortSignal | undefined): void {
    this._attach(signal)
    // It waits for the root alone, since a sublevel made just now is still opening when the next write is called.
    const root = rootOf(this._db)
    if (!this._isOpen) return
    if (root.status === 'open') this.#findStart(watched, origin)
    else
      whenOpen(root, this.#limits(watched), async () => this.#findStart(watched, origin)).catch((error) =>
        this._fail(error),
      )
  }

  #findStart(watched: Watched, origin: Origin): void {
    const handle = this._db[kHandle]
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
          this._fail(badCursor)
        }
      })
    }
    if (origin === 'initial') {
      this.#initial = new InitialEntries(handle, watched.range, this.#limits(watched))
      this.#initial.positions().then(
        (positions) => this._isOpen && startAt(() => positions),
        (error) => this._fail(error),
      )
    } else {
      startAt(({ cursors }) => cursors.decode(origin.cursor))
    }
  }

  #started(start: Start | undefined, error: unknown): void {
    this.#cancelStart()
    this.#cancelStart = ignore
    this.#start = start
    if (start) this._resume()
    else this._fail(error)
  }

  protected _step(): Event | undefined {
    if (!this.#start || !this.#watched) return undefined
    const { cursors } = this.#start
    const { scope, range } = this.#watched
    if (this.#initial?.laterPositions && !this.#takesEarlyChanges) throw initialRecordsLost()
    if (this.#initial && !this.#initial.ended) {
      const record = this.#initial.take()
      if (record) return eventOf(scope, record, cursors.midInitial)
      this.#initial.fetch().then(this.#resume, (error) => this._fail(error))
      return undefined
    }
    if (this.#cursor === undefined) {
      this.#start = { cursors, positions: this.#initial?.laterPositions ?? this.#start.positions }
      this.#releaseInitial()
      this.#cursor = cursors.encode(this.#start.positions)
      return { type: 'synced', cursor: this.#cursor }
    }
    this.#listener ??= this._db[kHandle].watching.listen(range, this.#start.positions)
    const effect = this.#listener.take()
    this.#cursorMoves = effect === undefined
    if (effect) {
      const event = eventOf(scope, effect, cursors.encode(this.#listener.positions()))
      this.#cursor = event.cursor
      return event
    }
    this.#listener.wait(this.#resume)
    return undefined
  }

  readonly #resume = (): void => this._resume()

  protected _hasStarted(): boolean {
    return this.#cursor !== undefined
  }

  #limits({ timeout }: Watched): Options {
    this.#controller ??= new AbortController()
    return { timeout, signal: this.#controller.signal }
  }

  #releaseInitial(): void {
    this.#initial?.close()
    this.#initial = undefined
  }

  protected _release(): void {
    this.#controller?.abort()
    this.#cancelStart()
    this.#releaseInitial()
    this.#listener?.close()
  }
}

type Origin = 'present' | 'initial' | { cursor: string }

function originOf(options: Options): Origin {
  const { from } = options
  const initial = flag(options, 'initial', false)
  // Ignored, this mistake would begin the watch at the present and miss changes.
  if (options.cursor !== undefined) throw configError('watch() takes no "cursor". Give the cursor as "from".')
  refuseForeignInRange(from === undefined ? options : { ...options, from: undefined })
  if (from === undefined) return initial ? 'initial' : 'present'
  if (typeof from !== 'string') throw badOption('from', 'a cursor', from)
  if (initial) {
    throw configError('A watch either begins with "initial" or goes on "from" a cursor. Give only one of them.')
  }
  return { cursor: from }
}

function initialRecordsLost(): RingError {
  const cause =
    "The watcher's initial records are lost with the member that supplied them, and some have changed since."
  return new RingError('RING_TIMEOUT', `${cause} Start a new watch.`)
}

function eventOf(scope: Scope, { key, value, version }: Omit<Effect, 'ordinal'>, cursor: string): Event {
  return value === null
    ? { type: 'del', key: scope.decodeKey(key), value: undefined, version, cursor }
    : { type: 'put', key: scope.decodeKey(key), value: scope.decodeValue(value), version, cursor }
}
