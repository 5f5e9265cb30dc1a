import { ignore } from '../base/waiting.ts'
import { EFFECTS } from './row-format.ts'

/** So much history is written between two compactions, and so about as much dead history can lie on the disk. */
const ROUND_BYTES = 32 * 1024 * 1024

/**
 * Gives back the room of trimmed history. Its rows are written at one end of their range and deleted at the other,
 * so LevelDB moves their tables down unread, and by itself would not bring the deletes to them for gigabytes.
 */
export class Reclaimer {
  readonly #compact: (first: string, last: string) => Promise<void>
  /** The first round is due at once, for what the last run has left. */
  #written = ROUND_BYTES
  #lastDeleted = ''
  #running = false

  constructor(compact: (first: string, last: string) => Promise<void>) {
    this.#compact = compact
  }

  note(key: string, row: Buffer | null): void {
    if (key >= EFFECTS.lt || key < EFFECTS.gte) return
    if (row) this.#written += row.length
    else if (key > this.#lastDeleted) this.#lastDeleted = key
  }

  /** Call once all that was noted is written. A compaction that fails makes LevelDB fail the next write. */
  startIfDue(): void {
    if (this.#running || this.#written < ROUND_BYTES || this.#lastDeleted === '') return
    const compacting = this.#compact(EFFECTS.gte, this.#lastDeleted)
    this.#written = 0
    this.#lastDeleted = ''
    this.#running = true
    compacting.catch(ignore).then(() => {
      this.#running = false
    })
  }
}
