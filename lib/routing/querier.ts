import type { MessageOf } from '../protocol/messages.ts'
import type { Query, Reply, ReplyOf } from '../protocol/queries.ts'
import { firstId, type RoutingContext } from './context.ts'
import type { Call } from './data-plane.ts'

interface Pending {
  to: number
  query: Query
  call: Call
  resendAt: number
  resolve(reply: Reply | undefined): void
  reject(error: unknown): void
}

export function answering<Q extends Query>(query: Q, reply: Reply | undefined): ReplyOf<Q['type']> | undefined {
  return reply?.type === query.type ? (reply as ReplyOf<Q['type']>) : undefined
}

/** Queries to one given node. */
export class Querier {
  readonly #context: RoutingContext
  readonly #pending = new Map<number, Pending>()
  #lastId: number

  constructor(context: RoutingContext) {
    this.#context = context
    this.#lastId = firstId(context)
    context.waits.onSweep((now) => this.#sweep(now))
  }

  /** `undefined` if the node is unable to answer, or is not reached. */
  async ask<Q extends Query>(to: number, query: Q, call: Call): Promise<ReplyOf<Q['type']> | undefined> {
    return answering(query, await this.exchange(to, query, call))
  }

  /** Any reply, "unable" too. `undefined` only if the node is not reached, though it may be again by then. */
  exchange(to: number, query: Query, call: Call): Promise<Reply | undefined> {
    const { waits } = this.#context
    waits.check(call)
    return new Promise((resolve, reject) => {
      const pending = { to, query, call, resendAt: 0, resolve, reject }
      this.#pending.set(++this.#lastId, pending)
      this.#send(this.#lastId, pending)
      waits.arm()
    })
  }

  onReply(from: number, { id, reply }: MessageOf<'reply'>): void {
    const pending = this.#pending.get(id)
    if (pending?.to !== from) return
    this.#pending.delete(id)
    pending.resolve(reply)
  }

  rerouted(node: number): void {
    for (const [id, pending] of this.#pending) if (pending.to === node) this.#send(id, pending)
  }

  #send(id: number, pending: Pending): void {
    const { mesh, clock, suspectAfter } = this.#context
    pending.resendAt = clock.now() + 2 * suspectAfter
    if (mesh.reaches(pending.to) && mesh.send(pending.to, { type: 'query', id, query: pending.query })) return
    this.#pending.delete(id)
    pending.resolve(undefined)
  }

  #sweep(now: number): boolean {
    for (const [id, pending] of this.#pending) {
      const failure = this.#context.waits.failure(pending.call, now)
      if (failure) {
        this.#pending.delete(id)
        pending.reject(failure)
      } else if (now >= pending.resendAt && !this.#context.mesh.congested(pending.to)) {
        this.#send(id, pending)
      }
    }
    return this.#pending.size > 0
  }
}
