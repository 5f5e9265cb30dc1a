import { rare } from '../../base/rare.ts'
import { type QueryOf, UNABLE } from '../../protocol/queries.ts'
import type { StateMachine } from '../../state/state-machine.ts'
import type { Uses } from '../context.ts'
import { Subscriber, type SubscriberContext } from './subscriber.ts'

type Context = SubscriberContext & Uses<'timeouts'>

/** The subscriptions that a host serves: at most one for each node, for as long as that node renews it. */
export class Subscribers {
  readonly #context: Context
  readonly #byNode = new Map<number, Subscriber>()

  constructor(context: Context) {
    this.#context = context
  }

  subscribe(node: number, id: number, query: QueryOf<'subscribe'>): void {
    let subscriber = this.#byNode.get(node)
    if (subscriber?.id !== id) subscriber = query.offset === 0 ? this.#open(node, id, query.parts) : undefined
    if (!subscriber?.renew(query)) this.#refuse(node, id)
  }

  release(node: number, id: number): void {
    if (this.#byNode.get(node)?.id === id) this.#close(node)
  }

  tick(): void {
    const { clock, timeouts } = this.#context
    for (const [node, { id, current, renewedAt }] of this.#byNode) {
      if (!current) {
        this.#refuse(node, id)
      } else if (clock.now() - renewedAt > timeouts.subscription) {
        rare('a subscription lapses')
        this.#close(node)
      }
    }
  }

  #open(node: number, id: number, parts: number[]): Subscriber | undefined {
    const machines = new Map<number, StateMachine>()
    for (const part of parts) {
      const machine = this.#context.parts.get(part)?.machine
      if (!machine?.holdsRecords) return undefined
      machines.set(part, machine)
    }
    this.#close(node)
    const subscriber = new Subscriber(this.#context, node, id, machines)
    this.#byNode.set(node, subscriber)
    return subscriber
  }

  #refuse(node: number, id: number): void {
    this.release(node, id)
    this.#context.send(node, { type: 'reply', id, reply: UNABLE })
  }

  #close(node: number): void {
    this.#byNode.get(node)?.close()
    this.#byNode.delete(node)
  }
}
