import { onAbort } from '../base/abort.ts'
import { ignore } from '../base/async.ts'
import type { Cancel } from '../base/clock.ts'
import type { Effect, Position, Range } from '../base/data.ts'
import type { ClusterSnapshot } from '../routing/data-plane.ts'
import { flag, ownOptions, signalOf } from './call-options.ts'
import type { Cursors } from './cursor.ts'
import { badOption, configError } from './errors.ts'
import type { Handle } from './handle.ts'
import { kHandle, type Level, lineage, type Options, optionsOf } from './level.ts'
import { refuseForeignInRange } from './option-names.ts'
import { Scope } from './scope.ts'
import type { WatchEvent, Watcher } from './types.ts'
import type { Listener } from './watching/listener.ts'
import { whenOpen } from './when-open.ts'

const PAGE = 512

type Event = WatchEvent<unknown, unknown>

interface Start {
  scope: Scope
  range: Range
  cursors: Cursors
  positions: readonly Position[]
}

/** Lists the initial entries, if asked to, and then turns the effects of one listener into events. */
export class Watch implements Watcher<unknown, unknown> {
  readonly #db: Level
  readonly #handle: Handle
  readonly #stopped = new AbortController()
  /** The caller's timeout, under our own signal. */
  readonly #limits: Options
  readonly #events: AsyncGenerator<Event, undefined>
  #cancelListener: Cancel = ignore
  #snapshot: ClusterSnapshot | undefined
  #listener: Listener | undefined
  /** That of the last event, from `synced` on. */
  #cursor: string | undefined
  /** Set while a read is waiting, which is when the cursor moves without events. */
  #movingCursor: (() => string) | undefined

  constructor(db: Level, options: unknown) {
    this.#db = db
    this.#handle = db[kHandle]
    this.#limits = { timeout: optionsOf(options).timeout, signal: this.#stopped.signal }
    const start = this.#start(options)
    start.catch(ignore)
    this.#events = this.#run(start)
  }

  get cursor(): string | undefined {
    return this.#movingCursor?.() ?? this.#cursor
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<IteratorResult<Event>> {
    return this.#events.next()
  }

  return(): Promise<IteratorResult<Event>> {
    this.#stop()
    return this.#events.return(undefined)
  }

  async close(): Promise<void> {
    this.#stop()
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #start(given: unknown): Promise<Start> {
    if (this.#db.status === 'closing' || this.#db.status === 'closed') throw this.#handle.notOpen()
    const options = ownOptions(given, 'watch')
    const { from } = options
    const initial = flag(options, 'initial', false)
    // Ignored, this slip would begin the watch at the present and miss changes.
    if (options.cursor !== undefined) throw configError('watch() takes no "cursor". Give the cursor as "from".')
    refuseForeignInRange({ ...options, from: undefined })
    if (from !== undefined && typeof from !== 'string') throw badOption('from', 'a cursor', from)
    if (from !== undefined && initial) {
      throw configError('A watch either begins with "initial" or goes on "from" a cursor. Give only one of them.')
    }
    const scope = new Scope(this.#db, options)
    const range = scope.encodeRange(options)
    const signal = signalOf(options)
    this.#db.attachResource(this)
    if (signal?.aborted) this.#stop()
    else this.#cancelListener = onAbort(signal, () => this.#stop())

    // It waits for the root alone, since a sublevel made just now is still opening when the next write is called.
    return whenOpen(lineage(this.#db).at(-1) ?? this.#db, this.#limits, async () => {
      const call = this.#handle.call(this.#limits)
      const { data, watching } = this.#handle
      let origin: string | Promise<readonly Position[]>
      if (from !== undefined) {
        origin = from
      } else if (initial) {
        this.#snapshot = data.snapshot([range], call, false)
        origin = this.#snapshot.positions()
      } else {
        origin = watching.positions(call)
        this.#handle.holdWrites(range, origin)
      }
      const [cursors, found] = await Promise.all([watching.cursors(call), origin])
      return { scope, range, cursors, positions: typeof found === 'string' ? cursors.decode(found) : found }
    })
  }

  async *#run(starting: Promise<Start>): AsyncGenerator<Event, undefined> {
    const { signal } = this.#stopped
    try {
      const { scope, range, cursors, positions } = await starting

      const scan = this.#snapshot?.scan(range, false, true)
      while (scan) {
        const page = await scan.next(PAGE, this.#handle.call(this.#limits))
        if (page.length === 0) break
        for (const record of page) {
          signal.throwIfAborted()
          yield eventOf(scope, record, cursors.midInitial)
        }
      }
      this.#releaseSnapshot()
      signal.throwIfAborted()
      this.#cursor = cursors.encode(positions)
      yield { type: 'synced', cursor: this.#cursor }

      signal.throwIfAborted()
      const listener = this.#handle.watching.listen(range, positions)
      const cursorNow = () => cursors.encode(listener.positions())
      this.#listener = listener
      while (!signal.aborted) {
        const effect = listener.take()
        if (effect) {
          const event = eventOf(scope, effect, cursorNow())
          this.#cursor = event.cursor
          yield event
        } else {
          this.#movingCursor = cursorNow
          await listener.wait()
          this.#movingCursor = undefined
          this.#cursor = cursorNow()
        }
      }
    } catch (error) {
      // A failed open closes the watcher too, but that is no clean end.
      const closedDown = signal.aborted || (this.#cursor !== undefined && !this.#handle.isOpen)
      if (!closedDown || (this.#cursor === undefined && this.#handle.failure !== undefined)) throw error
    } finally {
      this.#stop()
    }
    return undefined
  }

  #releaseSnapshot(): void {
    this.#snapshot?.release()
    this.#snapshot = undefined
  }

  #stop(): void {
    this.#stopped.abort()
    this.#cancelListener()
    this.#releaseSnapshot()
    this.#listener?.close()
    this.#listener = undefined
    this.#db.detachResource(this)
  }
}

function eventOf(scope: Scope, { key, value, version }: Omit<Effect, 'ordinal'>, cursor: string): Event {
  return value === null
    ? { type: 'del', key: scope.decodeKey(key), value: undefined, version, cursor }
    : { type: 'put', key: scope.decodeKey(key), value: scope.decodeValue(value), version, cursor }
}
