import { groupBy } from '../base/collections.ts'
import type { Position, Range } from '../base/data.ts'
import { asError, RingError } from '../base/errors.ts'
import { partsOf } from '../base/ranges.ts'
import type { Uses } from './context.ts'
import type { Call, Feed, PartChanges } from './data-plane.ts'
import type { Querier } from './querier.ts'

type Context = Uses<'waits' | 'roster' | 'routes'>

/** Follows every part by long polls, one to each source at a time. Nothing is fetched until it is asked for. */
export class PollingFeed implements Feed {
  readonly #context: Context
  readonly #querier: Querier
  readonly #range: Range
  readonly #positions: Position[]
  readonly #controller = new AbortController()
  readonly #call: Call = { deadline: Infinity, signal: this.#controller.signal }
  /** The parts that are in no poll. */
  readonly #idle: Set<number>
  #arrived: PartChanges[] = []
  #error: Error | undefined

  constructor(context: Context, querier: Querier, range: Range, from: Position[]) {
    this.#context = context
    this.#querier = querier
    this.#range = range
    this.#positions = [...from]
    this.#idle = new Set(partsOf([range], from.length))
  }

  async next(): Promise<PartChanges[]> {
    await this.#context.waits.until(() => {
      if (this.#arrived.length > 0 || this.#error) return true
      for (const [source, parts] of groupBy(this.#idle, (part) => this.#sourceOf(part))) {
        if (source !== 0 && !this.#controller.signal.aborted) void this.#poll(source, parts)
      }
      return false
    }, this.#call)
    if (this.#arrived.length === 0) throw this.#error
    return this.#arrived.splice(0)
  }

  close(): void {
    this.#controller.abort()
    this.#context.waits.wake()
  }

  /** The own copy, or else a mirror: pushing to watchers is what mirrors are for. */
  #sourceOf(part: number): number {
    const holders = this.#context.routes.holders(part)
    const best = holders.find(({ node, role }) => node === this.#context.roster.self || role === 'mirror')
    return (best ?? holders[0])?.node ?? 0
  }

  async #poll(source: number, parts: number[]): Promise<void> {
    const { waits } = this.#context
    for (const part of parts) this.#idle.delete(part)
    try {
      const from = parts.map((part) => ({ part, position: this.#positions[part] ?? { version: 0, seen: 0 } }))
      const reply = await this.#querier.ask(source, { type: 'changes', range: this.#range, from }, this.#call)
      if (!reply) await waits.pause(0, this.#call)
      if (reply?.expired) {
        const message = 'The changes after this cursor are no longer kept. Watch again with `initial: true`.'
        throw new RingError('RING_CURSOR_EXPIRED', message)
      }
      for (const changes of reply?.parts ?? []) {
        this.#positions[changes.part] = changes.position
        this.#arrived.push(changes)
      }
    } catch (error) {
      this.#error ??= asError(error)
    }
    for (const part of parts) this.#idle.add(part)
    waits.wake()
  }
}
