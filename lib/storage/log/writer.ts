import { ignore } from '../../base/async.ts'
import type { Clock, Random } from '../../base/clock.ts'
import type { Turn } from '../../base/turn.ts'
import type { Disk, LogFile } from '../disk.ts'
import { encodeGroup, type LogRecord } from './format.ts'

export const LOG_FILE = 'log'

export interface LogWriterOptions {
  disk: Disk
  clock: Clock
  random: Random
  turn: Turn
  logPosition: number
  /** The record store's last synced checkpoint. */
  checkpoint(): number
  /** All that the log must still hold, records not yet written included. */
  everything(): LogRecord[]
  /** What has to end before these records may be written, if anything. */
  before(records: LogRecord[]): Promise<void> | undefined
  onError(error: unknown): void
}

/** Writes every part's promises and entries to one file, with one sync for all that a turn has gathered. */
export class LogWriter {
  readonly #options: LogWriterOptions
  readonly #schedule: () => void
  #file: LogFile | undefined
  #marker = 0
  #records: LogRecord[] = []
  #waiting: { group: number; task: () => void }[] = []
  /** Groups are counted from this start: those begun, those synced, and those that must be for all to be safe. */
  #begun = 0
  #synced = 0
  #needed = 0
  #rewrite = false
  #sealed = true
  #stopped = false
  #writing: Promise<void> | undefined
  /** Set ahead of `rewrite`, so that every entry which the record store has yet to sync is kept for it. */
  rewriteDue = false
  logPosition: number
  /** The file's size, and its size when last rewritten. */
  bytes = 0
  firstBytes = 0
  /** When the write under way began. */
  busySince = Infinity
  /** How many writes have ended, and how long they took in all. */
  readonly timing = { writes: 0, ms: 0 }

  constructor(options: LogWriterOptions) {
    this.#options = options
    this.logPosition = options.logPosition
    this.#schedule = options.turn.flush(() => this.#start())
  }

  get rewriting(): boolean {
    return this.#file === undefined
  }

  /** Starts a fresh file, so that nothing is trusted that a killed process wrote and never synced. */
  async open(): Promise<void> {
    await this.#replaceFile(this.logPosition)
  }

  append(record: LogRecord): void {
    this.#records.push(record)
    // A bad last group cannot be told from a torn one. A promise counts only once another group follows it,
    // so recovery may be in doubt about entries but never about promises.
    this.#need(record.type === 'entries' ? 1 : 2)
  }

  /** Runs `task` once all that has been appended is synced. Tasks run in order. */
  whenSynced(task: () => void): void {
    if (this.#synced >= this.#needed && this.#waiting.length === 0) task()
    else this.#waiting.push({ group: this.#needed, task })
  }

  /** Trims the log, by replacing the file with one that holds only what is still needed. */
  rewrite(): void {
    if (!this.#file) return
    this.#rewrite = true
    this.#need(1)
  }

  /** When idle, follows the last records with an empty group, so that damage to them is known for what it is. */
  seal(): void {
    if (!this.#sealed && !this.#writing && this.#synced >= this.#needed) this.#need(1)
  }

  /** When idle, writes an empty group, to time the disk. */
  probe(): void {
    if (!this.#writing && this.#synced >= this.#needed) this.#need(1)
  }

  /** Writes what is left, and seals it. */
  async finish(): Promise<void> {
    while (!this.#stopped && (this.#synced < this.#needed || !this.#sealed)) {
      this.seal()
      this.#start()
      await this.#writing
    }
  }

  async close(): Promise<void> {
    this.#stopped = true
    await this.#writing
    await this.#file?.close().catch(ignore)
    this.#file = undefined
  }

  #need(groups: number): void {
    this.#needed = Math.max(this.#needed, this.#begun + groups)
    this.#schedule()
  }

  #start(): void {
    if (this.#writing || this.#stopped || !this.#file || this.#synced >= this.#needed) return
    this.#writing = this.#writeGroup(this.#file)
  }

  async #writeGroup(file: LogFile): Promise<void> {
    const records = this.#records
    const logPosition = this.logPosition + (records.length > 0 ? 1 : 0)
    this.#records = []
    this.#begun++
    this.#sealed = records.length === 0
    this.busySince = this.#options.clock.now()
    try {
      const before = this.#options.before(records)
      if (before) {
        await before
        if (this.#stopped) return
      }
      if (this.#rewrite) {
        // The new file covers what has come during the wait. After it, the entries of a dropped part would be damage.
        this.#records = []
        await this.#replaceFile(logPosition)
      } else {
        const bytes = encodeGroup(
          { logPosition, checkpoint: this.#options.checkpoint(), records },
          this.#marker,
          this.bytes,
        )
        await file.write(bytes).catch(async (error) => {
          // Nobody was told of this group. Half of it would look like one that was, and put every replica in doubt.
          await file.rollBack()
          throw error
        })
        this.bytes += bytes.length
      }
      this.logPosition = logPosition
      this.#synced++
      this.#writing = undefined
      this.timing.writes++
      this.timing.ms += this.#options.clock.now() - this.busySince
      this.busySince = Infinity
      if (!this.#stopped) this.#release()
    } catch (error) {
      // What a failed write left behind is unknown, so this handle never writes again.
      this.#stopped = true
      this.#options.onError(error)
    }
  }

  #release(): void {
    const pending = this.#waiting.findIndex(({ group }) => group > this.#synced)
    for (const { task } of this.#waiting.splice(0, pending === -1 ? this.#waiting.length : pending)) task()
    if (this.#synced < this.#needed) this.#schedule()
  }

  async #replaceFile(logPosition: number): Promise<void> {
    const { disk, random, checkpoint, everything } = this.#options
    this.#rewrite = false
    this.rewriteDue = false
    this.#marker = 1 + Math.floor(random() * 0xfffffffe)
    const first = encodeGroup({ logPosition, checkpoint: checkpoint(), records: everything() }, this.#marker, 0)
    const old = this.#file
    this.#file = undefined
    this.bytes = first.length
    this.firstBytes = first.length
    await old?.close()
    await disk.replace(LOG_FILE, [first])
    this.#file = await disk.append(LOG_FILE)
  }
}
