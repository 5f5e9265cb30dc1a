import { MAX_RANGES_BYTES, rangeBytes } from '../../base/data.ts'
import type { DataPlane, PartChanges, PartPosition } from '../../routing/data-plane.ts'
import type { Listener } from './listener.ts'
import type { Progress } from './progress.ts'

const MAX_READS = 8

interface Context {
  data: Pick<DataPlane, 'history'>
  /** Gives a trigger that runs `task` once, at the end of the turn. */
  work(task: () => void): () => void
  deliver(listeners: Set<Listener>, page: PartChanges[]): void
}

interface Read {
  listeners: Set<Listener>
  controller: AbortController
}

/** Reads history for the listeners that are behind, a page at a time and in turn. Those at one place share each page. */
export class CatchUp {
  readonly #context: Context
  readonly #waiting = new Set<Listener>()
  readonly #reads = new Set<Read>()
  readonly #wake: () => void

  constructor(context: Context) {
    this.#context = context
    this.#wake = context.work(() => this.#startReads())
  }

  /** Takes it on if it needs history. */
  add(listener: Listener): void {
    if (!listener.needsHistory) return
    for (const { listeners } of this.#reads) if (listeners.has(listener)) return
    this.#waiting.add(listener)
    this.#wake()
  }

  delete(listener: Listener): void {
    this.#waiting.delete(listener)
    for (const { listeners, controller } of this.#reads) {
      if (listeners.delete(listener) && listeners.size === 0) controller.abort()
    }
  }

  #startReads(): void {
    for (const first of this.#waiting) {
      if (this.#reads.size >= MAX_READS) return
      if (first.needsHistory) void this.#read(first.progress.starts())
      else this.#waiting.delete(first)
    }
  }

  async #read(starts: PartPosition[]): Promise<void> {
    const { data, deliver } = this.#context
    const read = this.#gather(starts)
    const { listeners, controller } = read
    this.#reads.add(read)
    try {
      const ranges = Array.from(listeners, ({ range }) => range)
      deliver(listeners, await data.history(ranges, starts, { deadline: Infinity, signal: controller.signal }))
    } catch (error) {
      for (const listener of listeners) listener.fail(error)
    }
    this.#reads.delete(read)
    for (const listener of listeners) this.add(listener)
    if (this.#waiting.size > 0) this.#wake()
  }

  #gather(starts: PartPosition[]): Read {
    const read: Read = { listeners: new Set(), controller: new AbortController() }
    let room = MAX_RANGES_BYTES
    let fitting: Progress | undefined
    for (const listener of this.#waiting) {
      const { progress } = listener
      if (!listener.needsHistory || (progress !== fitting && !progress.hasStarts(starts))) continue
      fitting = progress
      this.#waiting.delete(listener)
      read.listeners.add(listener)
      room -= rangeBytes(listener.range)
      if (room <= 0) break
    }
    return read
  }
}
