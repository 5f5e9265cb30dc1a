import { onAbort } from '../base/abort.ts'
import { ignore, refuseSoon } from '../base/async.ts'
import type { Cancel, Clock } from '../base/clock.ts'
import { LARGE_BYTES } from '../base/data.ts'
import { codeOf, RingError } from '../base/errors.ts'
import { TransientMap } from '../base/transient-map.ts'
import { FOREVER } from '../base/waits.ts'
import { hasRoom, overloaded } from '../routing/admission/admission.ts'
import type { Call } from '../routing/data-plane.ts'
import { outcomeUnknown } from '../routing/writer.ts'
import { Allowance } from './allowance.ts'
import type { Outbox } from './channel.ts'
import { unpackError } from './errors.ts'
import type { InputOf, Method, OutputOf, ToApplication, ToNode } from './messages.ts'

/** The node times its calls out itself, and names the cause. These looks are for when it hangs, or is restarting. */
const SWEEP_MS = 250
const SWEEPS_OF_GRACE = 4

/** They may have taken effect although they failed. */
const CHANGING: Method[] = ['write']

/** Not a literal. After a burst V8 would make those in its old generation, with their promises and so every result. */
class Pending {
  readonly id: number
  readonly method: Method
  /** Kept only until it is sent. */
  input: unknown
  sent = false
  readonly call: Call
  /** Absent unless it counts toward what may be under way. */
  readonly bytes: number | undefined
  /** Sweeps that have found it past its deadline or aborted. Between any two, answers have had their turn. */
  overdue = 0
  stopListening: Cancel = ignore
  resolve: (output: never) => void = ignore
  reject: (error: unknown) => void = ignore

  constructor(id: number, method: Method, input: unknown, call: Call, bytes: number | undefined) {
    this.id = id
    this.method = method
    this.input = input
    this.call = call
    this.bytes = bytes
  }
}

/** In the application's thread: the calls that the node has yet to answer. They wait here while there is no node. */
export class NodeCalls {
  readonly #clock: Clock
  readonly #pending = new TransientMap<number, Pending>()
  /** Numbers that were released while there was no node. Calls that name them are still to be sent. */
  readonly #released: number[] = []
  #outbox: Outbox<ToNode> | undefined
  #lastId = 0
  #counted = 0
  #small = 0
  #bytes = 0
  #lastError: unknown
  #refusal: Promise<never> | undefined
  #stopSweeping: Cancel | undefined
  #closed: RingError | undefined
  /** Why there is no node. */
  #trouble = ''
  readonly allowance: Allowance

  constructor(clock: Clock) {
    this.#clock = clock
    this.allowance = new Allowance(clock, (refused) => this.demand('allowance', refused, FOREVER))
  }

  /** For a call, or for something that the node is to hold. No number is used twice, whatever restarts. */
  nextId(): number {
    return ++this.#lastId
  }

  /** Refuses the call if too much is under way. `bytes` is the size of its input, where that may be large. */
  ask<Name extends Method>(method: Name, input: InputOf<Name>, call: Call, bytes = 0): Promise<OutputOf<Name>> {
    if (call.isRestore || this.#hasRoom(bytes)) return this.#begin(method, input, call, bytes)
    this.#refusal ??= refuseSoon(this.#clock, overloaded(this.#counted, this.#bytes)).finally(() => {
      this.#refusal = undefined
    })
    return this.#refusal
  }

  /** The same, however much is under way. It takes no room from other calls. */
  demand<Name extends Method>(method: Name, input: InputOf<Name>, call: Call): Promise<OutputOf<Name>> {
    return this.#begin(method, input, call)
  }

  /** The node admits no more than this, so more would only wait in the channel to be refused. */
  #hasRoom(bytes: number): boolean {
    if (!hasRoom(this.#counted, this.#bytes, bytes)) return false
    return bytes > LARGE_BYTES || !this.allowance.refuses('small', this.#small)
  }

  #begin<Name extends Method>(method: Name, input: InputOf<Name>, call: Call, bytes?: number): Promise<OutputOf<Name>> {
    if (this.#closed) return Promise.reject(this.#closed)
    return new Promise((resolve, reject) => {
      const id = this.nextId()
      const pending = new Pending(id, method, input, call, bytes)
      pending.resolve = resolve
      pending.reject = reject
      this.#pending.set(id, pending)
      this.#count(pending, 1)
      this.#stopSweeping ??= this.#clock.after(SWEEP_MS, () => this.#sweep())
      if (this.#outbox) this.#send(this.#outbox, pending)
    })
  }

  release(id: number): void {
    if (this.#outbox) this.#outbox.send({ type: 'release', id })
    else if (!this.#closed) this.#released.push(id)
  }

  beginClosing(): void {
    this.#outbox?.send({ type: 'beginClosing' })
  }

  connect(outbox: Outbox<ToNode>): void {
    this.#outbox = outbox
    this.#trouble = ''
    for (const pending of this.#pending.values()) this.#send(outbox, pending)
    for (const id of this.#released.splice(0)) this.release(id)
  }

  /** The node's thread has ended, or has failed to start again. */
  disconnect(trouble: string): void {
    this.#outbox = undefined
    this.#trouble = trouble
    this.#failAll(new NodeLostError(trouble), ({ sent }) => sent)
  }

  close(error: RingError): void {
    this.#outbox = undefined
    this.#closed = error
    this.#stopSweeping?.()
    this.allowance.close()
    this.#failAll(error, () => true)
  }

  receive(message: Extract<ToApplication, { type: 'done' | 'failed' }>): void {
    const pending = this.#pending.get(message.id)
    if (message.type === 'done') {
      pending?.resolve(message.output.value as never)
    } else {
      if (message.error) this.#lastError = unpackError(message.error, pending?.call.signal)
      if (codeOf(this.#lastError) === 'RING_OVERLOADED') this.allowance.follow()
      pending?.reject(this.#lastError)
    }
    if (pending) this.#forget(pending)
  }

  #send(outbox: Outbox<ToNode>, pending: Pending): void {
    const { id, method, input, call } = pending
    const signal = call.signal ? (call.signal.aborted ? 'aborted' : 'live') : 'none'
    outbox.send({
      type: 'call',
      id,
      deadline: call.deadline,
      signal,
      isRestore: call.isRestore === true,
      input: { method, value: input },
    })
    pending.sent = true
    pending.input = undefined
    if (signal === 'live') pending.stopListening = onAbort(call.signal, () => outbox.send({ type: 'abort', id }))
  }

  #count({ bytes }: Pending, sign: 1 | -1): void {
    if (bytes === undefined) return
    this.#counted += sign
    if (bytes <= LARGE_BYTES) this.#small += sign
    this.#bytes += sign * bytes
  }

  #forget(pending: Pending): void {
    this.#pending.delete(pending.id)
    this.#count(pending, -1)
    pending.stopListening()
  }

  #fail(pending: Pending, error: RingError, unknown = () => outcomeUnknown(error)): void {
    pending.reject(pending.sent && CHANGING.includes(pending.method) ? unknown() : error)
    this.#forget(pending)
  }

  #failAll(error: RingError, applies: (pending: Pending) => boolean): void {
    let unknown: RingError | undefined
    for (const pending of this.#pending.values()) {
      if (applies(pending)) this.#fail(pending, error, () => (unknown ??= outcomeUnknown(error)))
    }
  }

  #sweep(): void {
    const now = this.#clock.now()
    const isDue = ({ sent, overdue }: Pending) => overdue > (sent ? SWEEPS_OF_GRACE : 0)
    let anyDue = false
    for (const pending of this.#pending.values()) {
      const { deadline, signal } = pending.call
      if (now >= deadline || signal?.aborted) pending.overdue++
      if (!isDue(pending)) continue
      anyDue = true
      if (signal?.aborted)
        this.#fail(pending, new RingError('LEVEL_ABORTED', 'The operation was aborted', { cause: signal.reason }))
    }
    const cause = this.#trouble || "The node's thread does not answer. Check its disk and the processor's load."
    if (anyDue) this.#failAll(new RingError('RING_TIMEOUT', `Timed out. ${cause}`), isDue)
    this.#stopSweeping = this.#pending.size > 0 ? this.#clock.after(SWEEP_MS, () => this.#sweep()) : undefined
  }
}

/** Ends the calls that the node's thread took with it. As with any `RING_TIMEOUT`, they may be tried again. */
export class NodeLostError extends RingError {
  constructor(message: string) {
    super('RING_TIMEOUT', message)
  }
}

export function unlessNodeLost(error: unknown): undefined {
  if (!(error instanceof NodeLostError)) throw error
}
