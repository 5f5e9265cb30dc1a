import type { AbstractSnapshot } from 'abstract-level'
import type { ClassicLevel } from 'classic-level'
import { ignore } from '../../base/async.ts'
import type { RawRow, Scan } from '../disk.ts'
import { Cursors } from './cursors.ts'
import { scanRows } from './scan.ts'
import { getRows, type TextReads } from './text.ts'

/**
 * The LevelDB that Node ships (1.20) corrupts data under its own snapshots. A compaction that has to keep two versions
 * of a key may put them in different tables; a later one moves the newer down a level, and the older is then read as
 * current (google/leveldb#320). A write reaches a table only after the next has begun. So a snapshot is safe during
 * one write, and must have given way to `Cursors` before a second, or before a `compactRange`, which counts as one.
 */
export class LevelSnapshot {
  readonly #db: ClassicLevel
  readonly #text: TextReads
  readonly #native: AbstractSnapshot
  readonly #reads = new Set<Promise<unknown>>()
  #cursors: Cursors | undefined
  #released: Promise<unknown> | undefined
  #writes: number
  closed = false

  constructor(db: ClassicLevel, text: TextReads, duringWrite: boolean) {
    this.#writes = duringWrite ? 1 : 0
    this.#db = db
    this.#text = text
    this.#native = db.snapshot()
  }

  /** It keeps, or kept, the tables of its time on the disk. */
  get holdsTables(): boolean {
    return this.#cursors !== undefined
  }

  getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    return this.#track(this.#cursors?.getMany(keys) ?? getRows(this.#db, this.#text, keys, this.#native))
  }

  scan(scan: Scan): Promise<RawRow[]> {
    return this.#track(this.#cursors?.scan(scan) ?? scanRows(this.#db, this.#native, this.#text, scan))
  }

  /** Resolves once the write may begin. True if there is no need to ask again. */
  async beforeWrite(): Promise<boolean> {
    if (this.#writes++ === 0 && !this.closed) return false
    if (!this.closed) this.#cursors = new Cursors(this.#db, this.#text, this.#native)
    await this.#release()
    return true
  }

  /** Lets reads under way finish. */
  async close(): Promise<void> {
    this.closed = true
    await Promise.allSettled([this.#release(), ...this.#reads])
    await this.#cursors?.close()
  }

  #release(): Promise<unknown> {
    this.#released ??= Promise.allSettled(this.#reads).then(() => Promise.allSettled([this.#native.close()]))
    return this.#released
  }

  #track<T>(read: Promise<T>): Promise<T> {
    const ended = read.then(ignore, ignore)
    this.#reads.add(ended)
    return read.finally(() => this.#reads.delete(ended))
  }
}
