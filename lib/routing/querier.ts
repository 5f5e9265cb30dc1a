import { invariant, type RingError } from '../base/errors.ts'
import type { Call } from '../base/waits.ts'
import type { Query, Reply, ReplyOf } from '../protocol/queries.ts'
import { QUERY_VERSIONS } from '../protocol/versions.ts'
import type { Uses } from './context.ts'
import { ATTEMPTS, type PendingRequest, type Response } from './requests.ts'
import { pollInVersion1 } from './version-1.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'relay' | 'requests'>

export function answering<Q extends Query>(query: Q, reply: Reply | undefined): ReplyOf<Q['type']> | undefined {
  return reply?.type === query.type ? (reply as ReplyOf<Q['type']>) : undefined
}

/** Queries to one given node. */
export class Querier {
  readonly #context: Context

  constructor(context: Context) {
    this.#context = context
  }

  /** `undefined` if the node is unable to answer, or is not reached. */
  async ask<Q extends Query>(to: number, query: Q, call: Call): Promise<ReplyOf<Q['type']> | undefined> {
    return answering(query, await this.exchange(to, query, call))
  }

  poll(to: number, call: Call): Promise<ReplyOf<'poll'> | undefined> {
    return this.#context.roster.clusterVersion === 1
      ? pollInVersion1(this, to, call)
      : this.ask(to, { type: 'poll' }, call)
  }

  /** Any reply, "unable" too. `undefined` only if the node is not reached, though it may be again by then. */
  exchange(to: number, query: Query, call: Call): Promise<Reply | undefined> {
    const { waits, roster } = this.#context
    // The sender of a copy may know the version from its directory, before it has the map.
    invariant(
      query.type === 'complete' || (QUERY_VERSIONS[query.type] ?? 1) <= roster.clusterVersion,
      "no query is newer than the cluster's version",
    )
    waits.check(call)
    return new Promise((resolve, reject) => new PendingQuery(this.#context, to, query, call, resolve, reject).send())
  }
}

class PendingQuery implements PendingRequest {
  readonly #context: Context
  readonly #id: number
  readonly #to: number
  readonly #query: Query
  readonly #resolve: (reply: Reply | undefined) => void
  readonly #reject: (error: RingError) => void
  /** How often the way has changed. The node takes a message with the same id for a mere repeat. */
  #reroutes = 0
  readonly call: Call
  readonly part = undefined
  retryAt = 0

  constructor(
    context: Context,
    to: number,
    query: Query,
    call: Call,
    resolve: (reply: Reply | undefined) => void,
    reject: (error: RingError) => void,
  ) {
    this.#context = context
    this.#to = to
    this.#query = query
    this.#resolve = resolve
    this.#reject = reject
    this.call = call
    this.#id = context.requests.add(this)
  }

  send(): void {
    const { clock, timeouts, detector, relay } = this.#context
    this.retryAt = clock.now() + timeouts.resend
    const id = this.#id + (this.#reroutes % ATTEMPTS)
    const sent = detector.reaches(this.#to) && relay.send(this.#to, { type: 'query', id, query: this.#query })
    if (!sent) this.#end(undefined)
  }

  retry(): void {
    if (!this.#context.relay.congested(this.#to, 0)) this.send()
  }

  rerouted(node: number): void {
    if (node !== this.#to) return
    this.#reroutes++
    this.send()
  }

  fail(error: RingError): void {
    const { roster, relay } = this.#context
    if (roster.clusterVersion > 1) relay.send(this.#to, { type: 'release', what: 'query', token: this.#id })
    this.#reject(error)
  }

  receive(from: number, response: Response): void {
    if (from === this.#to && response.type === 'reply') this.#end(response.reply)
  }

  #end(reply: Reply | undefined): void {
    this.#context.requests.delete(this.#id)
    this.#resolve(reply)
  }
}
