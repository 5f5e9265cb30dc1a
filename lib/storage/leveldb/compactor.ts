import { readdir, stat } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { unlessMissing } from '../files.ts'
import { END_KEY, START_KEY } from '../rows/format.ts'
import { numbered } from './format.ts'
import { isDead, type Sample, sampleTable } from './samples.ts'

const KIB = 1024
const MIB = 1024 * KIB

export const COMPACTION_LIMITS = {
  /** Tables that one compaction is asked to cover. The next checkpoint waits for it. */
  sliceBytes: 16 * MIB,
  /** No compaction is asked for to free less. */
  deadBytes: 4 * MIB,
  /** One sample stands for this much. */
  sampleBytes: 256 * KIB,
  /** The least time between passes. */
  pauseMs: 5_000,
  /** A pass rests this many times as long as it has worked. */
  restFactor: 2,
}

export type CompactionLimits = typeof COMPACTION_LIMITS

/** Of a slice. So a compaction copies at most two living bytes of it for each that it frees. */
const DEAD_SHARE = 1 / 3
/** A larger store is sampled more thinly, down to once for each table. */
const MAX_SAMPLES = 32_768
/** What a compaction may write besides its slice: LevelDB's buffer, and 20 MiB under a table at each end. */
const BEYOND_SLICE_BYTES = 64 * MIB
const WORK_MS = 20
/** The pause after a pass, in times the rest that it took for reading. */
const PAUSE_FACTOR = 10
/** A process that was frozen seems to have worked all the while. */
const MAX_WORK_MS = 2_000
/** A pass waits while rows are deleted this fast. It looks so often in the time of a pause, and so often in all. */
const MASS_DELETES_PER_MS = 20
const [LOOKS_PER_PAUSE, LOOKS_PER_PASS] = [10, 60]

/** What the compactor needs of its store. Each fails once that is closed. */
export interface CompactedStore {
  folder: string
  /** The sizes of the tables in use, by number. */
  tables(): Map<number, number>
  get(key: string): Promise<Buffer | undefined>
  size(first: string, last: string): Promise<number>
  /** The free bytes on its disk. */
  room(): Promise<number>
  /** Runs a reading of the folder, for which closing waits. */
  read<T>(task: () => Promise<T>): Promise<T>
  compact(first: string, last: string): Promise<void>
}

/** `stuck`: dead, but a compaction left it in place, as LevelDB does on its deepest level when nothing lies above. */
type Judged = Sample & { state?: 'dead' | 'stuck' }

interface Slice {
  first: string
  last: string
  samples: Judged[]
}

/**
 * Gives back the room of deleted and overwritten rows. LevelDB compacts by the volume of new writes, and a delete has
 * next to none. So this samples the tables, and has those ranges compacted in which many samples are dead. It goes by
 * the files alone: it need not be told what a write replaced, and a restart makes it forget nothing.
 */
export class Compactor {
  readonly #store: CompactedStore
  readonly #limits: CompactionLimits
  readonly #signal: AbortSignal
  /** By table. A table never changes, so neither do its samples, and no chance is taken twice. */
  readonly #samples = new Map<number, Judged[]>()
  /** The tables at the start of the last whole pass, if nothing has been written since. */
  #surveyed: string | undefined
  /** Tables that were on the disk but out of use at the last pass, and whether LevelDB has been asked to delete them. */
  #unused = new Map<number, boolean>()
  #workingSince = 0
  #restedMs = 0
  /** Since the last look. */
  #deletes = 0
  #looks = 0

  constructor(store: CompactedStore, limits: CompactionLimits, signal: AbortSignal) {
    this.#store = store
    this.#limits = limits
    this.#signal = signal
  }

  noteWrite(deletes = 0): void {
    this.#deletes += deletes
    this.#surveyed = undefined
  }

  /** A reader that may have kept tables on the disk has ended. */
  noteReaderEnd(): void {
    for (const table of this.#unused.keys()) this.#unused.set(table, false)
  }

  /** Until the signal. */
  async run(): Promise<void> {
    while (!this.#signal.aborted) {
      // Nothing is lost with a pass, and the next begins anew. A write reports a failing disk, and the scrub damage.
      await this.#pass().catch(() => this.noteWrite())
    }
  }

  async #pass(): Promise<void> {
    const pauseMs = Math.max(this.#limits.pauseMs, PAUSE_FACTOR * this.#restedMs)
    this.#restedMs = 0
    this.#looks = 0
    await this.#sleep(pauseMs)
    const tables = [...this.#store.tables().keys()].join()
    if (tables !== this.#surveyed) {
      this.#surveyed = tables
      for (let slice = await this.#nextDue(START_KEY); slice; slice = await this.#nextDue(slice.last)) {
        if (!(await this.#hasRoomFor(slice))) {
          this.#surveyed = undefined
          break
        }
        await this.#compact(slice)
        if (slice.last === END_KEY) break
      }
    }
    await this.#deleteUnused()
  }

  async #nextDue(from: string): Promise<Slice | undefined> {
    await this.#awaitEndOfDeletes()
    for (const slice of slicesOf(await this.#sample(), from, this.#limits.sliceBytes)) {
      for (const sample of slice.samples) {
        if (sample.state) continue
        if (sample.checksum === null || isDead(sample, await this.#store.get(sample.key))) sample.state = 'dead'
        await this.#restIfDue()
      }
      if (await this.#isDue(slice)) return slice
    }
    return undefined
  }

  /** A compaction amid a mass deletion would hold it up, and the writes behind it, to copy rows that are about to go. */
  async #awaitEndOfDeletes(): Promise<void> {
    const lookMs = this.#limits.pauseMs / LOOKS_PER_PAUSE
    for (; this.#deletes > MASS_DELETES_PER_MS * lookMs && this.#looks < LOOKS_PER_PASS; this.#looks++) {
      this.#deletes = 0
      await this.#sleep(lookMs)
    }
  }

  async #isDue({ first, last, samples }: Slice): Promise<boolean> {
    const dead = samples.filter(({ state }) => state === 'dead')
    const least = Math.max(this.#limits.deadBytes, DEAD_SHARE * bytesOf(samples))
    if (bytesOf(dead) < least) return false
    // Since the sampling, LevelDB may have compacted some of it, and the range may have grown.
    const size = await this.#store.size(first, last)
    const tables = this.#store.tables()
    return bytesOf(dead.filter(({ table }) => tables.has(table))) >= Math.max(least, DEAD_SHARE * size)
  }

  /**
   * A compaction that fills the disk fails the next write. It takes room before it frees any, and under a reader it
   * frees none. So it also leaves as much room as readers hold, and they get about half of it at most.
   */
  async #hasRoomFor({ first, last }: Slice): Promise<boolean> {
    const copied = (await this.#store.size(first, last)) + BEYOND_SLICE_BYTES
    return (await this.#store.room()) >= copied + (await this.#sizeOf(await this.#listUnused()))
  }

  async #compact({ first, last, samples }: Slice): Promise<void> {
    const began = performance.now()
    await this.#store.compact(first, last)
    // Those of the tables that it has replaced are dropped with them.
    for (const sample of samples) if (sample.state === 'dead') sample.state = 'stuck'
    await this.#sleep(this.#restFor(began))
  }

  /** The samples of all tables in use, in the order of their keys. */
  async #sample(): Promise<Judged[]> {
    const { folder } = this.#store
    const tables = this.#store.tables()
    const total = [...tables.values()].reduce((sum, size) => sum + size, 0)
    const spacing = Math.max(this.#limits.sampleBytes, total / MAX_SAMPLES)
    for (const table of this.#samples.keys()) if (!tables.has(table)) this.#samples.delete(table)
    for (const [table, size] of tables) {
      if (this.#samples.has(table)) continue
      const path = numbered(folder, table, 'ldb')
      const samples = await this.#store.read(() => unlessMissing(sampleTable(path, table, size, spacing)))
      if (samples) this.#samples.set(table, samples)
      await this.#restIfDue()
    }
    return [...tables.keys()]
      .flatMap((table) => this.#samples.get(table) ?? [])
      .sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0))
  }

  /**
   * LevelDB deletes tables only at the end of a compaction, so those that a reader held then stay until the next. A
   * table that is still being written is out of use too, but not at two passes.
   */
  async #deleteUnused(): Promise<void> {
    const unused = await this.#listUnused()
    const waiting = unused.filter((table) => this.#unused.get(table) === false)
    this.#unused = new Map(unused.map((table) => [table, this.#unused.get(table) ?? false]))
    if ((await this.#sizeOf(waiting)) < this.#limits.deadBytes) return
    for (const table of waiting) this.#unused.set(table, true)
    // No table reaches beyond the last row, so this rewrites none.
    await this.#store.compact(`${END_KEY}\0`, `${END_KEY}\0`)
  }

  async #listUnused(): Promise<number[]> {
    const names = await this.#store.read(() => readdir(this.#store.folder))
    const tables = this.#store.tables()
    return names
      .filter((name) => /^\d+\.ldb$/.test(name))
      .map((name) => Number.parseInt(name, 10))
      .filter((table) => !tables.has(table))
  }

  #sizeOf(tables: number[]): Promise<number> {
    const { folder } = this.#store
    return this.#store.read(async () => {
      let bytes = 0
      for (const table of tables) bytes += (await unlessMissing(stat(numbered(folder, table, 'ldb'))))?.size ?? 0
      return bytes
    })
  }

  async #restIfDue(): Promise<void> {
    if (performance.now() - this.#workingSince < WORK_MS) return
    const restMs = this.#restFor(this.#workingSince)
    this.#restedMs += restMs
    await this.#sleep(restMs)
  }

  #restFor(began: number): number {
    return this.#limits.restFactor * Math.min(performance.now() - began, MAX_WORK_MS)
  }

  async #sleep(delayMs: number): Promise<void> {
    await sleep(delayMs, undefined, { signal: this.#signal, ref: false })
    this.#workingSince = performance.now()
  }
}

/** Each ends at the key where the next begins, which lies beyond its own first. */
function* slicesOf(sorted: Judged[], from: string, sliceBytes: number): Generator<Slice> {
  let [first, bytes] = [from, 0]
  let samples: Judged[] = []
  for (const sample of sorted) {
    if (sample.key < from) continue
    if (bytes >= sliceBytes && sample.key !== samples.at(-1)?.key) {
      yield { first, last: sample.key, samples }
      ;[first, bytes, samples] = [sample.key, 0, []]
    }
    samples.push(sample)
    bytes += sample.bytes
  }
  yield { first, last: END_KEY, samples }
}

function bytesOf(samples: Sample[]): number {
  return samples.reduce((sum, { bytes }) => sum + bytes, 0)
}
