import { onAbort } from '../base/abort.ts'
import { DATA_SPACE, type Key, type Range } from '../base/data.ts'
import { codeOf, messageOf } from '../base/errors.ts'
import { fromKey, toKey } from './bytes.ts'
import { CALL_OPTIONS } from './call-options.ts'
import { Emitter } from './emitter.ts'
import { abortedError, configError } from './errors.ts'
import { kHandle, type Level, type Options, rootOf } from './level.ts'
import { BOUNDS, refuseForeignInRange, refuseUnknown } from './option-names.ts'
import { Scope } from './scope.ts'
import type { LiveMapChange } from './types/watch.ts'
import { Watch } from './watch.ts'

const OPTIONS = [...BOUNDS, 'keyEncoding', 'valueEncoding', ...CALL_OPTIONS]
const RETRY_MS = 250

type Listener = (change: LiveMapChange<unknown, unknown>) => void

/** A record that cannot be decoded has an `error` in place of an `entry`, and is not in the map. */
interface Item {
  version: number
  entry?: { key: unknown; value: unknown } | undefined
  error?: unknown
}

/** A range's records in memory, which a watcher keeps up to date. */
export class LiveRange extends Map<unknown, unknown> {
  readonly #db: Level
  readonly #scope: Scope
  readonly #range: Range
  readonly #timeout: unknown
  readonly #ended = new AbortController()
  readonly #emitter = new Emitter<{ change: Parameters<Listener> }>()
  /** By the stored key, since a `Map` would tell equal keys apart where they are bytes or objects. */
  readonly #items = new Map<Key, Item>()

  private constructor(db: Level, options: Options) {
    super()
    this.#db = db
    this.#scope = new Scope(db, options)
    this.#range = this.#scope.encodeRange(options)
    this.#timeout = options.timeout
  }

  static async open(db: Level, options: Options): Promise<LiveRange> {
    refuseForeignInRange(options)
    refuseUnknown(options, OPTIONS, 'liveMap')
    const { signal } = db[kHandle].call(options)
    const map = new LiveRange(db, options)
    db.attachResource(map)
    const cancel = onAbort(signal, () => void map.close())
    try {
      const watch = await map.#load()
      if (map.closed) throw signal?.aborted ? abortedError(signal) : db[kHandle].notOpen()
      void map.#follow(watch)
      return map
    } catch (error) {
      await map.close()
      throw error
    } finally {
      cancel()
    }
  }

  get closed(): boolean {
    return this.#ended.signal.aborted
  }

  override get(key: unknown): unknown {
    const item = this.#find(key)
    if (item?.error) throw item.error
    return item?.entry?.value
  }

  override has(key: unknown): boolean {
    return this.#find(key)?.entry !== undefined
  }

  override set(): never {
    throw readOnly()
  }

  override delete(): never {
    throw readOnly()
  }

  override clear(): never {
    throw readOnly()
  }

  on(name: 'change', listener: Listener): this {
    this.#emitter.on(name, listener)
    return this
  }

  once(name: 'change', listener: Listener): this {
    this.#emitter.once(name, listener)
    return this
  }

  off(name: 'change', listener: Listener): this {
    this.#emitter.off(name, listener)
    return this
  }

  /** `once` and `on` of `node:events` call this. */
  removeListener(name: 'change', listener: Listener): this {
    return this.off(name, listener)
  }

  async close(): Promise<void> {
    this.#ended.abort()
    this.#db.detachResource(this)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  #find(key: unknown): Item | undefined {
    return key === undefined || key === null ? undefined : this.#items.get(this.#scope.encodeKey(key))
  }

  /** Reads the range afresh, and then changes what differs in one step. */
  async #load(): Promise<Watch> {
    const { gte, lt } = this.#range
    const options = {
      gte: fromKey(gte, 'buffer'),
      lt: lt.startsWith(DATA_SPACE) ? fromKey(lt, 'buffer') : undefined,
      ...{ keyEncoding: 'buffer', valueEncoding: 'buffer', initial: true },
      ...{ timeout: this.#timeout, signal: this.#ended.signal },
    }
    const watch = new Watch(rootOf(this.#db), options, true)
    const items = new Map<Key, Item>()
    let step = await watch.next()
    for (; !step.done && step.value.type !== 'synced'; step = await watch.next()) {
      const key = toKey(step.value.key)
      const known = this.#items.get(key)
      if (step.value.type === 'del') items.delete(key)
      else items.set(key, known?.version === step.value.version ? known : this.#itemOf(key, step.value))
    }
    if (step.done) await this.close()
    for (const key of this.#items.keys()) if (!items.has(key)) this.#change(key, undefined)
    for (const [key, item] of items) this.#change(key, item)
    return watch
  }

  async #follow(first: Watch): Promise<void> {
    const handle = this.#db[kHandle]
    for (let watch: Watch | undefined = first; !this.closed; watch = undefined) {
      try {
        for await (const event of watch ?? (await this.#load())) {
          if (event.type === 'synced') continue
          const key = toKey(event.key)
          this.#change(key, event.type === 'put' ? this.#itemOf(key, event) : undefined)
        }
        await this.close()
      } catch (error) {
        if (codeOf(error) === 'RING_CURSOR_EXPIRED') continue
        handle.logger.warn({ error: messageOf(error) }, 'A live map is out of date, and will be read again')
        await handle.closingTimers.sleep(RETRY_MS)
      }
    }
  }

  #itemOf(key: Key, { value, version }: { value: unknown; version: number }): Item {
    try {
      return { version, entry: { key: this.#scope.decodeKey(key), value: this.#scope.decodeValue(value as Buffer) } }
    } catch (error) {
      this.#db[kHandle].logger.warn({ error: messageOf(error) }, 'A live map leaves out a record')
      return { version, error }
    }
  }

  #change(stored: Key, item: Item | undefined): void {
    const former = this.#items.get(stored)
    if (this.closed || item === former) return
    if (item) this.#items.set(stored, item)
    else this.#items.delete(stored)
    const [before, after] = [former?.entry, item?.entry]
    if (after) {
      after.key = before?.key ?? after.key
      super.set(after.key, after.value)
      this.#announce({ type: 'put', ...after, previous: before?.value })
    } else if (before) {
      super.delete(before.key)
      this.#announce({ type: 'del', key: before.key, value: undefined, previous: before.value })
    }
  }

  #announce(change: LiveMapChange<unknown, unknown>): void {
    Emitter.announce(this.#emitter, 'change', change, this.#db[kHandle].logger, this)
  }
}

function readOnly(): Error {
  return configError('A live map cannot be written to. Write to the store, and the map will follow.')
}
