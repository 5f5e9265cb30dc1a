import type { Clock } from '../base/clock.ts'
import { number, type Schema } from '../base/schema.ts'
import { copyInto, lengthOf, Sink } from '../base/sink.ts'
import { Source } from '../base/source.ts'

/** A batch this large leaves before the turn ends, so that the other thread can begin on it. */
const BATCH_BYTES = 64 * 1024

export interface Batch {
  /** On the sender's clock, whose zero the receiver does not know. */
  sentAt: number
  /** On the same clock, when the first message of this batch's turn was sent. */
  turnStartedAt: number
  bytes: Uint8Array
}

interface Port {
  postMessage(batch: Batch, transfer: ArrayBuffer[]): void
}

/** Gathers what one turn has for another thread into one message. */
export class Outbox<Message> {
  readonly #port: Port
  readonly #clock: Clock
  readonly #schema: Schema<Message>
  readonly #sink = new Sink()
  #scheduled = false
  #turnStartedAt = 0

  constructor(port: Port, clock: Clock, schema: Schema<Message>) {
    this.#port = port
    this.#clock = clock
    this.#schema = schema
  }

  send(message: Message): void {
    if (!this.#scheduled) this.#turnStartedAt = this.#clock.now()
    this.#schema.put(message, this.#sink)
    if (this.#sink.size >= BATCH_BYTES) this.#flush()
    if (this.#scheduled) return
    this.#scheduled = true
    this.#clock.soon(() => {
      this.#scheduled = false
      this.#flush()
    })
  }

  #flush(): void {
    if (this.#sink.size === 0) return
    const chunks = this.#sink.finishInChunks()
    const bytes = copyInto(new Uint8Array(lengthOf(chunks)), 0, chunks)
    this.#port.postMessage({ sentAt: this.#clock.now(), turnStartedAt: this.#turnStartedAt, bytes }, [bytes.buffer])
  }
}

/** The buffers in its messages share the batch's memory. */
export function forEachIn<Message>({ bytes }: Batch, schema: Schema<Message>, take: (message: Message) => void): void {
  const source = new Source(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
  while (source.left > 0) take(schema.take(source))
}

/** A moment that may be `Infinity`. */
export const deadline: Schema<number> = {
  put(value, sink) {
    sink.flag(value < Number.MAX_SAFE_INTEGER)
    if (value < Number.MAX_SAFE_INTEGER) number.put(value, sink)
  },
  take: (source) => (source.flag() ? number.take(source) : Infinity),
}
