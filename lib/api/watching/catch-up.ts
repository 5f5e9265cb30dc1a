import { type Key, MAX_RANGES_BYTES, rangeBytes } from '../../base/data.ts'
import type { DataPlane, PartPosition } from '../../routing/data-plane.ts'
import type { Listener } from './listener.ts'

const MAX_READS = 8

interface Context {
  data: Pick<DataPlane, 'history'>
  /** Gives a trigger that runs `task` once, at the end of the turn. */
  work(task: () => void): () => void
  /** Visits the open listeners whose range holds `key`. */
  match(key: Key, visit: (listener: Listener) => void): void
}

interface Read {
  listeners: Set<Listener>
  controller: AbortController
}

/** Reads history for the listeners that are behind, a page at a time and in turn. Those at one place share each page. */
export class CatchUp {
  readonly #context: Context
  readonly #waiting = new Set<Listener>()
  readonly #reading = new Map<Listener, Read>()
  readonly #wake: () => void
  #reads = 0

  constructor(context: Context) {
    this.#context = context
    this.#wake = context.work(() => this.#startReads())
  }

  add(listener: Listener): void {
    if (this.#reading.has(listener)) return
    this.#waiting.add(listener)
    this.#wake()
  }

  delete(listener: Listener): void {
    const read = this.#reading.get(listener)
    this.#waiting.delete(listener)
    this.#reading.delete(listener)
    if (read?.listeners.delete(listener) && read.listeners.size === 0) read.controller.abort()
  }

  #startReads(): void {
    for (const first of this.#waiting) {
      if (this.#reads >= MAX_READS) return
      if (first.needsHistory) void this.#read(first.starts())
      else this.#waiting.delete(first)
    }
  }

  async #read(starts: PartPosition[]): Promise<void> {
    const { data, match } = this.#context
    const { listeners, controller } = this.#gather(starts)
    this.#reads++
    try {
      const ranges = Array.from(listeners, ({ range }) => range)
      const page = await data.history(ranges, starts, { deadline: Infinity, signal: controller.signal })
      for (const { part, effects, position } of page) {
        for (const effect of effects) match(effect.key, (one) => listeners.has(one) && one.push(part, effect))
        for (const listener of listeners) listener.advance(part, position)
      }
    } catch (error) {
      for (const listener of listeners) listener.fail(error)
    }
    this.#reads--
    for (const listener of listeners) {
      this.#reading.delete(listener)
      if (listener.needsHistory) this.#waiting.add(listener)
    }
    if (this.#waiting.size > 0) this.#wake()
  }

  #gather(starts: PartPosition[]): Read {
    const read: Read = { listeners: new Set(), controller: new AbortController() }
    let room = MAX_RANGES_BYTES
    for (const listener of this.#waiting) {
      if (!listener.needsHistory || !listener.hasStarts(starts)) continue
      this.#waiting.delete(listener)
      this.#reading.set(listener, read)
      read.listeners.add(listener)
      room -= rangeBytes(listener.range)
      if (room <= 0) break
    }
    return read
  }
}
