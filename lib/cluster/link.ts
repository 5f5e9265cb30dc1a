import type { Duplex } from 'node:stream'
import { RingError } from '../base/errors.ts'
import { Sink } from '../base/sink.ts'
import type { Turn } from '../base/turn.ts'
import { type Message, message } from '../protocol/messages.ts'
import { FrameReader, MAX_FRAME_BYTES, MAX_MESSAGES, PIECE_BYTES, toPieces, writeFrame } from './frame.ts'

const GREETING_BYTES = 64 * 1024
const CONGESTED_BYTES = 4 * 1024 * 1024
const MAX_QUEUE_BYTES = MAX_FRAME_BYTES + 32 * 1024 * 1024
/** How much the stream itself is given to hold, and so the most that a hello waits behind. */
const STREAM_BYTES = 2 * PIECE_BYTES

export interface LinkListener {
  /** Bytes have arrived, which may not yet complete any message. */
  received(messages: Message[]): void
  drained(): void
  closed(error: unknown): void
}

/** Messages over one stream, as one frame a turn. */
export class Link {
  readonly #stream: Duplex
  readonly #listener: LinkListener
  readonly #reader = new FrameReader(GREETING_BYTES)
  readonly #schedule: () => void
  readonly #sink = new Sink()
  #messages = 0
  #queue: Buffer[] = []
  #queueBytes = 0
  #closed = false

  constructor(stream: Duplex, turn: Turn, listener: LinkListener) {
    this.#stream = stream
    this.#listener = listener
    this.#schedule = turn.flush(() => this.flush())
    stream.on('data', (chunk: Buffer) => this.#read(chunk))
    stream.on('drain', () => {
      const { congested } = this
      this.#write()
      if (congested && !this.congested) listener.drained()
    })
    stream.on('error', (error) => this.close(error))
    stream.on('end', () => this.close())
    stream.on('close', () => this.close())
  }

  get congested(): boolean {
    return this.#queueBytes + this.#sink.size > CONGESTED_BYTES
  }

  /** A relay drops what it is given rather than let the link be closed for it. */
  get overfull(): boolean {
    return this.#queueBytes > 8 * CONGESTED_BYTES
  }

  get closed(): boolean {
    return this.#closed
  }

  /** Frames stay small until the far end has said who it is. */
  trust(): void {
    this.#reader.maxFrameBytes = MAX_FRAME_BYTES
  }

  send(one: Message): void {
    if (this.#closed) return
    message.put(one, this.#sink)
    if (++this.#messages === MAX_MESSAGES || this.#sink.size > PIECE_BYTES / 2) this.flush()
    else this.#schedule()
  }

  /** Goes ahead of whatever is queued, so that large values and copies never hold up a hello. */
  sendFirst(one: Message): void {
    if (this.#closed) return
    if (this.#queue.length === 0) this.send(one)
    else if (this.#stream.writableLength < 2 * STREAM_BYTES) {
      const frame = writeFrame([one])
      if (frame.length <= PIECE_BYTES) this.#stream.write(frame)
      else this.send(one)
    }
  }

  flush(): void {
    if (this.#closed || this.#messages === 0) return
    for (const piece of toPieces(this.#sink.finish())) {
      this.#queue.push(piece)
      this.#queueBytes += piece.length
    }
    this.#messages = 0
    this.#write()
    if (this.#queueBytes > MAX_QUEUE_BYTES) this.close(new Error('The far end does not read what it is sent'))
  }

  close(error?: unknown): void {
    if (this.#closed) return
    this.#closed = true
    this.#queue = []
    this.#stream.destroy()
    this.#listener.closed(error)
  }

  #write(): void {
    const stream = this.#stream
    while (!(stream.writableNeedDrain && stream.writableLength >= STREAM_BYTES)) {
      const piece = this.#queue.shift()
      if (!piece) return
      this.#queueBytes -= piece.length
      stream.write(piece)
    }
  }

  #read(chunk: Buffer): void {
    if (this.#closed) return
    let messages: Message[]
    try {
      messages = this.#reader.read(chunk)
    } catch (error) {
      const tlsAlert = chunk[0] === 0x15 && chunk[1] === 0x03
      this.close(tlsAlert ? new RingError('RING_AUTH', 'The far end wants a secret or a certificate') : error)
      return
    }
    this.#listener.received(messages)
  }
}
