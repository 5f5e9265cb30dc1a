import { randomId } from '../base/clock.ts'
import { groupBy } from '../base/collections.ts'
import { type Key, partOf } from '../base/data.ts'
import { renew, type Uses } from './context.ts'
import type { Call, Reservation } from './data-plane.ts'
import type { Querier } from './querier.ts'

type Context = Uses<'random' | 'waits' | 'relay' | 'routes'>

/** Reserves keys at their parts' masters, in the order of the parts, so that two callers never wait for each other. */
export class Reserver {
  readonly #context: Context
  readonly #querier: Querier
  /** By token, the masters that have been asked for a reservation which is not yet whole. */
  readonly #gathering = new Map<number, Set<number>>()

  constructor(context: Context, querier: Querier) {
    this.#context = context
    this.#querier = querier
  }

  async reserve(keys: Key[], parts: number, call: Call): Promise<Reservation> {
    const { routes, random, relay } = this.#context
    const token = randomId(random)
    const masters = new Set<number>()
    const release = () => {
      for (const master of masters) relay.send(master, { type: 'release', what: 'reservation', token })
      masters.clear()
    }
    this.#gathering.set(token, masters)
    try {
      for (const [part, group] of [...groupBy(keys, (key) => partOf(key, parts))].sort(([a], [b]) => a - b)) {
        const holding = masters.size > 0
        // With some of its keys missing it would hold the others against their rightful next in line. But to wait for a
        // part that is down would hold them for as long as that lasts.
        for (let granted = false; !granted && routes.of(part).master !== 0; ) {
          const { master } = routes.of(part)
          masters.add(master)
          granted = !!(await this.#querier.ask(master, { type: 'reserve', token, part, keys: group, holding }, call))
          if (!granted) await this.#context.waits.pause(0, call, part)
        }
      }
    } catch (error) {
      release()
      throw error
    } finally {
      this.#gathering.delete(token)
    }
    return { ticket: token, release }
  }

  /** A reservation's time runs only once it is whole. One that lapsed while it waited would start a convoy of lapses. */
  tick(): void {
    if (this.#gathering.size === 0) return
    const held = [...this.#gathering].flatMap(([token, masters]) => Array.from(masters, (node) => ({ node, token })))
    renew(this.#context.relay, held)
  }
}
