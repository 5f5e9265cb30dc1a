import { Duplex } from 'node:stream'
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node'
import { asError } from '../base/errors.ts'
import { networkError } from '../transport/streams.ts'

/**
 * A message is its kind (1 byte), its number in the stream (4 bytes, wrapping) and a body. Its reply subject is the
 * sender's inbox, so the server tells us when nobody receives it: by a message with no bytes at all.
 */
export const Kind = { open: 1, accept: 2, data: 3, credit: 4, end: 5, close: 6, probe: 7 } as const
const HEADER_BYTES = 5

/** How much a writer may send beyond what the reader has taken. Both ends must agree on it. */
const WINDOW_BYTES = 1024 * 1024
const MAX_CHUNK_BYTES = 64 * 1024
/** Counted in beats and not in time, so that our own stall is not taken for the far end's silence. */
export const MAX_SILENT_BEATS = 5

type Done = (error?: Error) => void

/** One end of a byte stream over NATS, which may lose any message. A loss closes the stream. */
export class NatsStream extends Duplex {
  readonly #connection: NatsConnection
  readonly #inbox: string
  readonly #subscription: Subscription
  readonly #heartbeat: NodeJS.Timeout
  /** The far end's inbox, once known. */
  #peer: string | undefined
  #peerGone = false
  #dial: { subject: string; isInbox(subject: string): boolean } | undefined
  #silentBeats = 0

  #sent = 0
  #credit = WINDOW_BYTES
  #write: { rest: Buffer; done: Done } | undefined

  #received = 0
  /** Bytes received for which the far end has had no new credit. */
  #owed = 0
  #hasRoom = true
  #sawEnd = false

  constructor(connection: NatsConnection, inbox: string, heartbeatInterval: number) {
    super({ allowHalfOpen: false })
    this.#connection = connection
    this.#inbox = inbox
    this.#subscription = connection.subscribe(inbox, {
      callback: (error, message) => {
        if (error) this.destroy(error)
        else this.#receive(message)
      },
    })
    this.#heartbeat = setInterval(() => this.#beat(), heartbeatInterval)
  }

  /** The subject dialed, until a listener has answered. */
  get dialing(): string | undefined {
    return this.#peer ? undefined : this.#dial?.subject
  }

  /** Emits 'accepted' once a listener on `subject` has answered. */
  dial(subject: string, isInbox: (subject: string) => boolean): void {
    this.#dial = { subject, isInbox }
    this.#send(Kind.open, undefined, subject)
  }

  /** Answers the `open`, message 0, of the dialer whose inbox is `peer`. */
  accept(peer: string): void {
    this.#peer = peer
    this.#received = 1
    this.#send(Kind.accept)
  }

  override _writev(writes: { chunk: Buffer }[], done: Done): void {
    if (this.#peerGone) {
      done(reset('the stream is closed'))
      return
    }
    this.#write = { rest: Buffer.concat(writes.map(({ chunk }) => chunk)), done }
    this.#spendCredit()
  }

  override _read(): void {
    this.#hasRoom = true
    this.#grantOwed()
  }

  override _final(done: Done): void {
    this.#send(Kind.end)
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#send(Kind.close)
    this.#detach(error ?? reset('the stream is closed'))
    done(error)
  }

  #receive(message: Msg): void {
    const bytes = Buffer.from(message.data)
    if (bytes.length === 0) {
      this.destroy(
        this.#peer ? reset('the far end is gone') : networkError('ECONNREFUSED', 'NATS: nobody listens there'),
      )
      return
    }
    // Anyone can answer, and must not get us to publish on the application's own subjects.
    if (!this.#peer && bytes[0] === Kind.accept && this.#dial?.isInbox(message.reply ?? '')) this.#peer = message.reply
    // Should two listeners answer, the first has the stream and the second times out.
    if (!this.#peer || message.reply !== this.#peer) return
    if (bytes.length < HEADER_BYTES || bytes.readUInt32BE(1) !== this.#received) {
      this.destroy(reset('a message was lost or repeated'))
      return
    }
    this.#received = (this.#received + 1) >>> 0
    this.#silentBeats = 0
    if (!this.#handle(bytes[0], bytes.subarray(HEADER_BYTES))) this.destroy(reset('the far end broke the protocol'))
  }

  #handle(kind: number | undefined, body: Buffer): boolean {
    switch (kind) {
      case Kind.accept:
        this.emit('accepted')
        return true
      case Kind.data:
        this.#owed += body.length
        if (this.#sawEnd || this.#owed > WINDOW_BYTES) return false
        this.#hasRoom = false
        if (this.push(body)) this.#hasRoom = true
        this.#grantOwed()
        return true
      case Kind.credit:
        if (body.length !== 4) return false
        this.#credit += body.readUInt32BE()
        if (this.#credit > WINDOW_BYTES) return false
        this.#spendCredit()
        return true
      case Kind.end:
        this.#endReading()
        return true
      case Kind.close:
        this.#detach(reset('the far end closed'))
        this.#endReading()
        return true
      default:
        return false
    }
  }

  #endReading(): void {
    if (this.#sawEnd) return
    this.#sawEnd = true
    this.push(null)
    // Like a socket, it ends without a reader if nothing is left to read.
    this.read(0)
  }

  #spendCredit(): void {
    const write = this.#write
    if (!write) return
    const payloadBytes = (this.#connection.info?.max_payload ?? MAX_CHUNK_BYTES) - HEADER_BYTES
    const chunkBytes = Math.max(1, Math.min(payloadBytes, MAX_CHUNK_BYTES))
    while (write.rest.length > 0 && this.#credit > 0 && !this.#peerGone) {
      const chunk = write.rest.subarray(0, Math.min(chunkBytes, this.#credit))
      write.rest = write.rest.subarray(chunk.length)
      this.#credit -= chunk.length
      this.#send(Kind.data, chunk)
    }
    if (write.rest.length === 0) this.#finishWrite()
  }

  #finishWrite(error?: Error): void {
    const write = this.#write
    this.#write = undefined
    write?.done(error)
  }

  #grantOwed(): void {
    if (this.#hasRoom && this.#owed >= WINDOW_BYTES / 4) this.#grant(this.#owed)
  }

  #grant(bytes: number): void {
    const body = Buffer.alloc(4)
    body.writeUInt32BE(bytes)
    this.#owed -= bytes
    this.#send(Kind.credit, body)
  }

  #beat(): void {
    if (++this.#silentBeats > MAX_SILENT_BEATS) this.destroy(networkError('ETIMEDOUT', 'NATS: the far end is silent'))
    // It has a number too, which exposes the loss of the last message before a pause.
    else this.#grant(0)
  }

  #send(kind: number, body?: Buffer, subject = this.#peer): void {
    if (!subject || this.#peerGone) return
    const message = Buffer.allocUnsafe(HEADER_BYTES + (body?.length ?? 0))
    message[0] = kind
    message.writeUInt32BE(this.#sent, 1)
    body?.copy(message, HEADER_BYTES)
    this.#sent = (this.#sent + 1) >>> 0
    try {
      this.#connection.publish(subject, message, { reply: this.#inbox })
    } catch (error) {
      this.destroy(asError(error))
    }
  }

  #detach(error: Error): void {
    if (this.#peerGone) return
    this.#peerGone = true
    clearInterval(this.#heartbeat)
    this.#subscription.unsubscribe()
    this.#finishWrite(error)
  }
}

export function reset(cause: string): Error {
  return networkError('ECONNRESET', `NATS: ${cause}`)
}
