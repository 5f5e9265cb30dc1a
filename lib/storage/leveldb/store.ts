import { rm } from 'node:fs/promises'
import { dirname } from 'node:path'
import { Mutex } from 'async-mutex'
import type { ClassicLevel } from 'classic-level'
import { ignore } from '../../base/async.ts'
import { RingError } from '../../base/errors.ts'
import { type RecordSnapshot, type RecordStore, toRow } from '../disk.ts'
import { attempt, diskError, type Files, syncFolder } from '../files.ts'
import { freeBytesAt } from '../platform.ts'
import { checkClosedStore, checkOpenStore, holdsNothing } from './check.ts'
import { type CompactionLimits, Compactor } from './compactor.ts'
import { holdsLogs, openLevel } from './open.ts'
import { compactionTurn, Reclaimer } from './reclaim.ts'
import { LevelSnapshot } from './snapshot.ts'
import { AS_BYTES, getRows, TextReads } from './text.ts'

const MIB = 1024 * 1024

const OPTIONS = {
  keyEncoding: 'utf8',
  valueEncoding: 'utf8',
  writeBufferSize: 16 * MIB,
  cacheSize: 8 * MIB,
  // Open tables are mapped into memory, not held as files. The pages count as resident, but the system can take them back.
  maxOpenFiles: 1000,
}

/** A batch keeps the memory of its largest write, so it is replaced after one of this size. */
const LARGE_WRITE_BYTES = 16 * MIB

/**
 * A chained batch by the methods that abstract-level specifies for its backends. They skip the copying of options
 * for each row, and let one batch serve again and again: a spent one keeps its memory until a full collection.
 */
interface NativeBatch {
  _put(key: string, value: Buffer): void
  _del(key: string): void
  _write(options: { sync: boolean }): Promise<void>
  _clear(): void
  close(): Promise<void>
}

export class LevelStore implements RecordStore {
  readonly #folder: string
  readonly #db: ClassicLevel
  readonly #files: Files | undefined
  readonly #text = new TextReads()
  /** Snapshots that are still LevelDB's own. */
  readonly #young = new Set<Pick<LevelSnapshot, 'beforeWrite'>>()
  readonly #underWay = new Set<Promise<unknown>>()
  readonly #ending = new AbortController()
  readonly #reclaimers: Reclaimer[]
  readonly #compactor: Compactor | undefined
  /** Held by a write or a compaction: LevelDB 1.20 crashes the process if a write fails during `compactRange`. */
  readonly #changing = new Mutex()
  #batch: NativeBatch | undefined
  #longestKey = 0
  #writing = false
  #writeFailure: Error | undefined
  #closing: Promise<void> | undefined
  compacting = false

  /** Without `compaction` nothing runs in the background, as befits a store that is soon thrown away. */
  static async open(
    folder: string,
    create: boolean,
    compaction?: CompactionLimits,
    files?: Files,
  ): Promise<LevelStore> {
    // LevelDB may create a store only in an empty folder: where it finds no CURRENT, it deletes the tables.
    const fresh = create && (await holdsNothing(folder))
    if (fresh) await rm(folder, { recursive: true, force: true })
    const logs = fresh ? [] : await checkClosedStore(folder)

    const db = await openLevel<string, string>(folder, logs, { ...OPTIONS, createIfMissing: fresh }, holdsLogs)
    try {
      if (fresh) await syncFolder(dirname(folder))
    } catch (error) {
      await db.close()
      throw error
    }
    return new LevelStore(folder, db, compaction, files)
  }

  private constructor(folder: string, db: ClassicLevel, compaction: CompactionLimits | undefined, files?: Files) {
    this.#files = files
    this.#folder = folder
    this.#db = db
    this.#reclaimers = Reclaimer.of(db)
    this.#compactor = compaction && this.#startCompactor(compaction)
  }

  get(key: string, isLarge = false): Buffer | undefined {
    this.#requireOpen()
    try {
      if (key.length > this.#longestKey) this.#growKeyBuffer(key.length)
      if (!isLarge && this.#text.worthTrying()) {
        const text = this.#db.getSync(key)
        const row = text === undefined ? undefined : this.#text.bytesOf(text)
        if (row !== null) return row
      }
      return this.#db.getSync<string, Buffer>(key, AS_BYTES)
    } catch (error) {
      throw diskError('read', this.#folder, error)
    }
  }

  getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    return this.#readPresent(() => getRows(this.#db, this.#text, keys, undefined))
  }

  write(rows: ReadonlyMap<string, Buffer | null>): Promise<void> {
    return this.#change('write', async () => {
      try {
        this.#writing = true
        const deletes = await this.#write(rows)
        this.#writing = false
        this.#compactor?.noteWrite(deletes)
      } catch (error) {
        this.#writeFailure = diskError('write', this.#folder, error)
        throw this.#writeFailure
      }
    })
  }

  snapshot(): RecordSnapshot {
    this.#requireOpen()
    const snapshot = new LevelSnapshot(this.#db, this.#text, this.#writing)
    this.#young.add(snapshot)
    const read = <T>(task: () => Promise<T>) =>
      this.#run('read', () => (snapshot.closed ? Promise.reject(this.#closedError('A snapshot of')) : task()))
    const scanRaw: RecordSnapshot['scanRaw'] = (range, reverse, limit, maxBytes) =>
      read(() => snapshot.scan({ range, reverse, limit, maxBytes }))
    return {
      getMany: (keys) => read(() => snapshot.getMany(keys)),
      scan: async (...scan) => (await scanRaw(...scan)).map(toRow),
      scanRaw,
      close: () =>
        void snapshot.close().then(() => {
          this.#young.delete(snapshot)
          if (snapshot.holdsTables) this.#compactor?.noteReaderEnd()
        }),
    }
  }

  verify(): Promise<void> {
    return this.#run('check', () => checkOpenStore(this.#folder, this.#ending.signal))
  }

  close(): Promise<void> {
    this.#ending.abort()
    this.#closing ??= attempt('close', this.#folder, async () => {
      await Promise.allSettled(this.#underWay)
      await this.#db.close()
    })
    return this.#closing
  }

  /** Tells how many of them were deletes. */
  async #write(rows: ReadonlyMap<string, Buffer | null>): Promise<number> {
    if (rows.size === 0) return 0
    await this.#ageSnapshots()
    const batch = this.#batch ?? (this.#db.batch() as unknown as NativeBatch)
    this.#batch = undefined
    let [bytes, deletes] = [0, 0]
    for (const [key, value] of rows) {
      if (value === null) batch._del(key)
      else batch._put(key, value)
      bytes += key.length + (value?.length ?? 0)
      if (value !== null) continue
      deletes++
      for (const reclaimer of this.#reclaimers) reclaimer.noteDelete(key)
    }
    await batch._write({ sync: true })
    // The write may have gone to a new log file, whose name LevelDB does not sync.
    await syncFolder(this.#folder, this.#files)
    batch._clear()
    if (bytes < LARGE_WRITE_BYTES) this.#batch = batch
    else await batch.close()
    // A compaction on request puts this write into a table at once, as otherwise only the next write could.
    for (const reclaimer of this.#reclaimers) await reclaimer.runIfDue((first, last) => this.#compactNow(first, last))
    return deletes
  }

  #startCompactor(limits: CompactionLimits): Compactor {
    const db = this.#db
    const compactor = new Compactor(
      {
        folder: this.#folder,
        tables: () => this.#tables(),
        get: (key) => this.#readPresent(() => db.get<string, Buffer>(key, { ...AS_BYTES, fillCache: false })),
        size: (first, last) => this.#run('read', () => db.approximateSize(first, last)),
        room: () => this.#run('read', () => freeBytesAt(this.#folder)),
        read: (task) => this.#run('read', task),
        compact: (first, last) => this.#compact(first, last),
      },
      limits,
      this.#ending.signal,
    )
    void compactor.run()
    return compactor
  }

  #tables(): Map<number, number> {
    this.#requireOpen()
    // A line for each table, in which the keys are escaped.
    const lines = this.#db.getProperty('leveldb.sstables').matchAll(/^ (\d+):(\d+)\[/gm)
    return new Map(Array.from(lines, ([, number, size]) => [Number(number), Number(size)]))
  }

  /** The turn is taken first, so that neither writes nor closing wait for another store. */
  #compact(first: string, last: string): Promise<void> {
    return compactionTurn.runExclusive(() => this.#change('compact', () => this.#compactNow(first, last)))
  }

  async #compactNow(first: string, last: string): Promise<void> {
    await this.#ageSnapshots()
    this.compacting = true
    await this.#db.compactRange(first, last).finally(() => {
      this.compacting = false
    })
  }

  #change(action: string, task: () => Promise<void>): Promise<void> {
    return this.#run(action, () =>
      this.#changing.runExclusive(() => {
        // After a failed write LevelDB accepts more, and loses them when it next opens.
        if (this.#writeFailure) throw this.#writeFailure
        return task()
      }),
    )
  }

  /** The binding takes a snapshot for such a read. Like any other, that must not outlive a second write. */
  #readPresent<T>(task: () => Promise<T>): Promise<T> {
    let writes = this.#writing ? 1 : 0
    const read = this.#run('read', task)
    const ended = read.then(ignore, ignore)
    const young = { beforeWrite: async () => writes++ > 0 && ended.then(() => true) }
    this.#young.add(young)
    return read.finally(() => this.#young.delete(young))
  }

  async #ageSnapshots(): Promise<void> {
    await Promise.all(
      Array.from(this.#young, async (young) => (await young.beforeWrite()) && this.#young.delete(young)),
    )
  }

  /**
   * `getSync` copies a key into a buffer that it enlarges only when that is filled to the last byte. A two-byte
   * character may leave one byte free, and the key is then cut short unnoticed. An ASCII key always fills it.
   */
  #growKeyBuffer(length: number): void {
    this.#db.getSync('\0'.repeat(4 * length))
    this.#longestKey = 2 * length - 1
  }

  async #run<T>(action: string, task: () => Promise<T>): Promise<T> {
    this.#requireOpen()
    const running = attempt(action, this.#folder, task)
    // A set keeps what has left it for a while, as `TransientMap` explains. So it gets no promise that holds rows.
    const ended = running.then(ignore, ignore)
    this.#underWay.add(ended)
    try {
      return await running
    } finally {
      this.#underWay.delete(ended)
    }
  }

  #requireOpen(): void {
    if (this.#closing) throw this.#closedError('The record store in')
  }

  #closedError(what: string): RingError {
    return new RingError('LEVEL_IO_ERROR', `${what} ${this.#folder} is closed. Open it again to use it.`)
  }
}
