import { type Deferred, deferred } from '../../base/async.ts'
import type { Clock } from '../../base/clock.ts'
import { isOwnerKey } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import type { Limits } from '../../base/limits.ts'
import type { RangeSet } from '../../base/ranges.ts'
import { damage } from '../damage.ts'
import type { RecordStore } from '../disk.ts'
import { RowCache } from './cache.ts'
import { Digests } from './digests.ts'
import {
  CHECKPOINTS,
  checkpointKey,
  checkRow,
  END_KEY,
  expiryOfRow,
  headerOf,
  isReadOften,
  isRecordKey,
  makeRow,
  OWN,
  partOfRow,
  payloadOf,
  START_KEY,
} from './format.ts'
import { type LargeRow, LargeRows } from './large-rows.ts'
import { RecordIndex } from './record-index.ts'
import { scrub } from './scrub.ts'
import { RowSnapshot } from './snapshot.ts'
import { RowView } from './view.ts'

/** What one trip to the store is meant to read at most, and the rows that it begins with at least. */
const READ_BYTES = 16 * 1024 * 1024
const READ_ROWS = 16

export interface RowsOptions {
  clock: Clock
  limits: Limits
}

export interface RowsListener {
  /** Called just before a flush takes the changed rows, to add those that describe them. */
  beforeFlush(): void
  afterFlush(): void
  onError(error: unknown): void
}

type Changes = Map<string, Buffer | null>

/** The record store behind a write-back buffer and a cache. Each flush is one atomic, synced checkpoint. */
export class Rows {
  readonly #store: RecordStore
  readonly #options: RowsOptions
  readonly #digests: Digests
  /** These tell what the store holds once the flush under way has ended. */
  readonly #cache: RowCache
  readonly #index: RecordIndex
  readonly #large = new LargeRows()
  #changes: Changes = new Map()
  /** Of the stored rows that changes replace: the header, or only the part, or `null` if there is no such row. */
  #replaced = new Map<string, Buffer | number | null>()
  #hasSeenOwner = false
  #flushing: Changes | undefined
  #bytes = 0
  #changedAt = Infinity
  #requests: { atFlush: () => void; done: Deferred<RowSnapshot> }[] = []
  #running: Promise<void> | undefined
  #stopped: unknown
  listener: RowsListener | undefined
  /** The number of the last checkpoint. 0 in a new store. */
  synced: number
  /** When the flush under way began. */
  busySince = Infinity
  /** The largest record's row that has been written, or read by `get`, since the start. */
  #largest = 0

  private constructor(store: RecordStore, options: RowsOptions, synced: number, digests: Digests) {
    this.#store = store
    this.#options = options
    this.synced = synced
    this.#digests = digests
    this.#cache = new RowCache(options.limits.cacheBytes)
    this.#index = new RecordIndex(options.limits.indexBytes, synced === 0)
  }

  static async open(store: RecordStore, options: RowsOptions): Promise<Rows> {
    const snapshot = new RowSnapshot(store.snapshot(), new Digests())
    const [first, second] = await snapshot.scan(CHECKPOINTS, false, 2, Infinity).finally(() => snapshot.close())
    // Each flush deletes the last one's checkpoint, so one that is left over shows a hole in LevelDB's own log.
    if (second) throw damage('the record store has lost a batch of writes')
    if (!first) return new Rows(store, options, 0, new Digests())
    return new Rows(store, options, Number.parseInt(first[0].slice(1), 16), Digests.decode(payloadOf(first[1])))
  }

  /** How many rows the store holds. */
  get size(): number {
    return this.#digests.allRows
  }

  get flushDue(): boolean {
    const { flushRows, flushBytes } = this.#options.limits
    return this.#changes.size >= flushRows || this.#bytes >= flushBytes
  }

  /** Too much waits to be written: nothing more should be until a flush has ended. */
  get backedUp(): boolean {
    const { flushRows, flushBytes } = this.#options.limits
    return this.#changes.size > 8 * flushRows || this.#bytes > 8 * flushBytes
  }

  get(key: string): Buffer | undefined {
    let row = this.#changes.get(key)
    if (row === undefined) row = this.#flushing?.get(key)
    if (row === undefined) row = this.#cache.get(key)
    if (row !== undefined) return row ?? undefined
    if (isRecordKey(key) && this.#index.expiryOf(key) === null) return undefined
    const stored = this.#store.get(key, this.#large.get(key) !== undefined)
    if (stored) this.#noteSize(key, checkRow(key, stored))
    if (stored && isReadOften(key)) this.#cache.set(key, stored)
    return stored
  }

  /** Of a record that is known to be large, and that `get` would have to read from the store. */
  large(key: string): LargeRow | undefined {
    const large = this.#large.get(key)
    return large && !this.#changes.has(key) ? large : undefined
  }

  /** When a record expires, or 0, or `null` if there is none. As a rule that takes no read. */
  expiryOf(key: string): number | null {
    const indexed = this.#changes.has(key) ? undefined : this.#index.expiryOf(key)
    if (indexed !== undefined) return indexed
    const row = this.get(key)
    return row ? expiryOfRow(row) : null
  }

  /** False only if no key here is ephemeral, which spares every delete the search for an owner. */
  get mayHoldOwners(): boolean {
    return this.#hasSeenOwner || !this.#index.isComplete
  }

  /** `null` deletes. */
  set(key: string, row: Buffer | null): void {
    this.#changes.set(key, row)
    this.#hasSeenOwner ||= isOwnerKey(key)
    this.#bytes += key.length + (row?.length ?? 0)
    this.touch()
  }

  /**
   * The same, for a caller that knows the header of the stored row, or that there is none. That spares a read, and
   * LevelDB compacts a table early once many reads have passed it by.
   */
  replace(key: string, header: Buffer | null, row: Buffer | null): void {
    if (!this.#changes.has(key)) this.#replaced.set(key, header)
    this.set(key, row)
  }

  /** `row` is the key's present row, or its header. Only a copy of the header is kept until the flush. */
  delete(key: string, row: Buffer): void {
    this.replace(key, Buffer.from(headerOf(row)), null)
  }

  /** For a record of this part. The index knows the rest of its header. */
  deleteRecord(key: string, part: number): void {
    if (!this.#changes.has(key)) this.#replaced.set(key, part)
    this.set(key, null)
  }

  /** Something has changed that `beforeFlush` will write. */
  touch(): void {
    if (this.#changedAt === Infinity) this.#changedAt = this.#options.clock.now()
  }

  flushIfDue(): void {
    const { limits, clock } = this.#options
    if (this.flushDue || clock.now() - this.#changedAt >= limits.flushMs) this.#start()
  }

  /** The store as it is at the moment when `atFlush` is called, which is now or soon. The caller closes it. */
  snapshot(atFlush: () => void = () => {}): Promise<RowSnapshot> {
    if (this.#stopped) return Promise.reject(this.#stopped)
    const done = deferred<RowSnapshot>()
    this.#requests.push({ atFlush, done })
    this.#start()
    return done.promise
  }

  /** These keys as they are now, at no cost to the disk. It tells nothing true of other keys. The caller closes it. */
  view(keys: RangeSet): RowView {
    if (this.#stopped) throw this.#stopped
    const unflushed: Changes = new Map()
    for (const changes of [this.#flushing, this.#changes]) {
      for (const [key, row] of changes ?? []) if (keys.has(key)) unflushed.set(key, row)
    }
    return new RowView(this.#store.snapshot(), unflushed)
  }

  async flush(): Promise<void> {
    const snapshot = await this.snapshot()
    snapshot.close()
  }

  /** Checks the store's files and then its rows, and fills the index. `rest` is awaited between pages. */
  async scrub(rest: () => Promise<void>): Promise<void> {
    await this.#store.verify()
    this.#index.beginFilling()
    const snapshot = await this.snapshot()
    await scrub(snapshot, this.#options.limits.pageBytes, (rows) => {
      for (const [key, row] of rows) {
        if (isRecordKey(key)) this.#index.fill(key, row)
        this.#hasSeenOwner ||= isOwnerKey(key)
      }
      return rest()
    }).finally(() => snapshot.close())
    this.#index.endFilling()
  }

  get compacting(): boolean {
    return this.#store.compacting === true
  }

  async close(): Promise<void> {
    this.#stop(new RingError('LEVEL_DATABASE_NOT_OPEN', 'The record store is closed'))
    await this.#running
    await this.#store.close()
  }

  #start(): void {
    if (this.#running || this.#stopped) return
    // Never in the caller's own stack, where an entry may be half applied.
    this.#running = Promise.resolve().then(() => this.#flush())
  }

  async #flush(): Promise<void> {
    const requests = this.#requests
    this.#requests = []
    try {
      if (this.#stopped) throw this.#stopped
      this.listener?.beforeFlush()
      for (const { atFlush } of requests) atFlush()
      this.#changedAt = Infinity
      if (this.#changes.size > 0 || this.synced === 0) await this.#write()
      if (this.#stopped) throw this.#stopped
      for (const { done } of requests) done.resolve(new RowSnapshot(this.#store.snapshot(), this.#digests.clone()))
      this.#running = undefined
      this.listener?.afterFlush()
      if (this.#requests.length > 0) this.#start()
      else this.flushIfDue()
    } catch (error) {
      for (const { done } of requests) done.reject(error)
      if (!this.#stopped) this.listener?.onError(error)
      this.#stop(error)
    }
  }

  async #write(): Promise<void> {
    const changes = this.#changes
    this.#flushing = changes
    this.#changes = new Map()
    this.#bytes = 0
    this.busySince = this.#options.clock.now()

    await this.#count(changes)
    if (this.#stopped) return
    const key = checkpointKey(this.synced + 1)
    changes.set(checkpointKey(this.synced), null).set(key, makeRow(key, OWN, this.#digests.encode()))
    if (this.synced === 0)
      for (const edge of [START_KEY, END_KEY]) changes.set(edge, makeRow(edge, OWN, Buffer.alloc(0)))
    await this.#store.write(changes)

    this.synced++
    this.#flushing = undefined
    this.busySince = Infinity
  }

  /** Brings the digests, the index and the cache up to date. For the digests it has to know the rows that are replaced. */
  async #count(changes: Changes): Promise<void> {
    const digests = this.#digests
    const subtract = (bytes: Buffer, at: number) => digests.count(bytes, -1, at)
    const unknown: string[] = []
    for (const [key, row] of changes) {
      const old = isRecordKey(key) ? this.#index.replace(key, row) : undefined
      // A record stays in its part, so its new row tells which digest the old one was in.
      const part = typeof old !== 'number' ? undefined : row ? partOfRow(row) : this.#replaced.get(key)
      if (typeof old === 'number' && typeof part === 'number') digests.add(part, old, -1)
      const indexed = old === null || typeof part === 'number'
      // A record that is known to be new comes from a copy, and would only push others out of the cache.
      const copied = isRecordKey(key) && typeof old !== 'number' && this.#replaced.get(key) === null
      const cached = !copied && isReadOften(key) && this.#cache.set(key, row, indexed ? undefined : subtract)
      const header = indexed || cached ? null : this.#replaced.get(key)
      if (Buffer.isBuffer(header)) subtract(header, 0)
      else if (header !== null) unknown.push(key)
      if (row) digests.count(row, 1)
      this.#noteSize(key, row)
    }
    this.#replaced = new Map()
    await this.#readEach(unknown, (row) => subtract(row, 0))
  }

  #noteSize(key: string, row: Buffer | null): void {
    if (!isRecordKey(key)) return
    this.#large.set(key, row)
    if (row && row.length > this.#largest) this.#largest = row.length
  }

  /** Sizes are unknown until read. Where there are large rows the steps begin short, and lengthen over small ones. */
  async #readEach(keys: string[], visit: (row: Buffer) => void): Promise<void> {
    let step = Math.max(READ_ROWS, Math.floor(READ_BYTES / this.#largest))
    for (let from = 0; from < keys.length; ) {
      const some = keys.slice(from, from + step)
      const stored = await this.#store.getMany(some)
      let bytes = 0
      for (const [at, key] of some.entries()) {
        const row = stored[at]
        if (row) visit(checkRow(key, row))
        bytes += row?.length ?? 0
      }
      from += step
      step = Math.ceil(step * Math.min(8, READ_BYTES / bytes))
    }
  }

  #stop(reason: unknown): void {
    this.#stopped ??= reason
    for (const { done } of this.#requests.splice(0)) done.reject(reason)
  }
}
