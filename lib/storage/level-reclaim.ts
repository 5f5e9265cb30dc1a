import { EFFECTS } from './row-format.ts'

/** A round is due once its range has grown by this much. So this, and what the last one left alive, may be dead. */
const ROUND_BYTES = 32 * 1024 * 1024

/** Under Node, `Level` is classic-level, which has these. */
export interface Compacting {
  approximateSize(first: string, last: string): Promise<number>
  compactRange(first: string, last: string): Promise<void>
}

/** A round holds one of Node's few I/O threads while it waits for LevelDB's, which all stores of a process share. */
let roundUnderWay = false

/**
 * Gives back the room of trimmed history. Its rows are written at one end of their range and deleted at the other,
 * so LevelDB moves their tables down unread, and by itself would not bring the deletes to them for gigabytes.
 */
export class Reclaimer {
  readonly #db: Compacting
  /** What the last round left in its range: parts are trimmed apart, so some of the rows there are alive. */
  #alive = 0
  #lastDeleted = ''
  #worthMeasuring = false

  constructor(db: Compacting) {
    this.#db = db
  }

  noteDelete(key: string): void {
    if (key >= EFFECTS.lt || key < EFFECTS.gte) return
    this.#worthMeasuring = true
    if (key > this.#lastDeleted) this.#lastDeleted = key
  }

  /**
   * Call once all that was noted is written, and write nothing until it has ended: LevelDB 1.20 crashes the process if
   * a write's flush or sync fails during `compactRange`. A compaction that fails by itself fails the next write.
   */
  async runIfDue(prepare: () => Promise<void>): Promise<void> {
    if (!this.#worthMeasuring) return
    const range = [EFFECTS.gte, this.#lastDeleted] as const
    this.#worthMeasuring = (await this.#db.approximateSize(...range)) >= this.#alive + ROUND_BYTES
    if (!this.#worthMeasuring || roundUnderWay) return
    roundUnderWay = true
    try {
      await prepare()
      await this.#db.compactRange(...range)
    } finally {
      roundUnderWay = false
    }
    this.#alive = await this.#db.approximateSize(...range)
    this.#lastDeleted = ''
    this.#worthMeasuring = false
  }
}
