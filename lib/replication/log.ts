import { invariant } from '../base/errors.ts'
import { commandBytes, type Entry } from '../protocol/commands.ts'
import type { Timestamp } from '../quorum/timestamp.ts'
import type { ReplicaSet } from '../quorum/votes.ts'

/** The tail of one part's log, in memory: the entries after `base`. */
export class Log {
  #base: Timestamp
  #entries: Entry[] = []
  /** Running size: `#sizes[i]` is that of everything before `#entries[i]`. */
  #sizes = [0]
  /** The replica set as of `base` or later, then each later one in the log. */
  #replicaSets: ReplicaSet[]

  constructor(base: Timestamp, replicaSet: ReplicaSet) {
    this.#base = base
    this.#replicaSets = [replicaSet]
  }

  get base(): Timestamp {
    return this.#base
  }

  get lastIndex(): number {
    return this.#base.index + this.#entries.length
  }

  get last(): Timestamp {
    return this.timestampAt(this.lastIndex)
  }

  /** The set in force: the newest in the log, committed or not. */
  get replicaSet(): ReplicaSet {
    const latest = this.#replicaSets[this.#replicaSets.length - 1]
    invariant(latest, 'a log has a replica set')
    return latest
  }

  at(index: number): Entry {
    const entry = this.#entries[index - this.#base.index - 1]
    invariant(entry, 'only entries in the log are read')
    return entry
  }

  timestampAt(index: number): Timestamp {
    return index === this.#base.index ? this.#base : { epoch: this.at(index).epoch, index }
  }

  holds({ epoch, index }: Timestamp): boolean {
    if (index <= this.#base.index) return index === this.#base.index && epoch === this.#base.epoch
    return index <= this.lastIndex && this.at(index).epoch === epoch
  }

  /** The size of the entries after `from`, up to `to`. */
  bytes(from: number, to = this.lastIndex): number {
    return Math.max(0, this.#sizeAt(to) - this.#sizeAt(from))
  }

  /** The entries after `index`: at least one if there is one, and no more once they pass `maxBytes`. */
  after(index: number, maxBytes = Infinity): Entry[] {
    let end = this.lastIndex
    if (this.bytes(index) > maxBytes) for (end = index + 1; this.bytes(index, end) < maxBytes; ) end++
    return this.#entries.slice(index - this.#base.index, end - this.#base.index)
  }

  append(entry: Entry): number {
    invariant(entry.epoch >= (this.#entries.at(-1) ?? this.#base).epoch, 'epochs never fall along a log')
    this.#sizes.push(this.#sizeAt(this.lastIndex) + commandBytes(entry.command))
    this.#entries.push(entry)
    const index = this.lastIndex
    if (entry.command.type === 'reconfigure' && index > this.replicaSet.index) {
      this.#replicaSets.push({ index, sets: entry.command.sets })
    }
    return index
  }

  /** Drops the entries after `index`. */
  truncate(index: number): void {
    invariant(index >= this.#base.index && index <= this.lastIndex, 'a log is cut within its entries')
    this.#entries.length = index - this.#base.index
    this.#sizes.length = this.#entries.length + 1
    this.#replicaSets = this.#replicaSets.filter((set) => set.index <= index)
  }

  /** Drops the entries up to `index`. */
  trim(index: number): void {
    const count = index - this.#base.index
    if (count <= 0) return
    this.#base = this.timestampAt(index)
    this.#entries = this.#entries.slice(count)
    this.#sizes = this.#sizes.slice(count)
    while ((this.#replicaSets[1]?.index ?? Infinity) <= index) this.#replicaSets.shift()
  }

  #sizeAt(index: number): number {
    return this.#sizes[Math.max(0, Math.min(index - this.#base.index, this.#entries.length))] ?? 0
  }
}
