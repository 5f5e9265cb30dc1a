import type { Duplex } from 'node:stream'
import type { Clock } from '../base/clock.ts'
import { LARGE_BYTES } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import type { Turn } from '../base/turn.ts'
import type { Message } from '../protocol/messages.ts'
import { RECEIPTS_VERSION } from '../protocol/versions.ts'
import { FrameReader, MAX_FRAME_BYTES, PIECE_BYTES, receipt, writeFrame } from './frame.ts'
import { Outbox } from './outbox.ts'

const GREETING_BYTES = 64 * 1024
const CONGESTED_BYTES = 4 * 1024 * 1024
const OVERFULL_BYTES = 8 * CONGESTED_BYTES
const MAX_QUEUE_BYTES = MAX_FRAME_BYTES + OVERFULL_BYTES
/** How much the stream itself is given to hold. */
const STREAM_BYTES = 2 * PIECE_BYTES

export interface LinkListener {
  /** Bytes have arrived, which may not yet complete any message. */
  received(messages: Message[]): void
  drained(): void
  closed(error: unknown): void
}

/** Messages over one stream: the small ones as one frame a turn, and the large ones in pieces between those. */
export class Link {
  readonly #stream: Duplex
  readonly #clock: Pick<Clock, 'now'>
  readonly #listener: LinkListener
  readonly #reader = new FrameReader(GREETING_BYTES)
  readonly #outbox: Outbox
  readonly #schedule: () => void
  #sendsReceipts = false
  /** Of the reader's counts, the pieces that the far end has been told of and the receipts that the outbox has. */
  #piecesTold = 0
  #receiptsTaken = 0
  #closed = false
  /** When a piece of a large message last arrived. */
  pieceAt = -Infinity

  constructor(stream: Duplex, clock: Pick<Clock, 'now'>, turn: Turn, listener: LinkListener) {
    this.#stream = stream
    this.#clock = clock
    this.#listener = listener
    this.#outbox = new Outbox(clock)
    this.#schedule = turn.flush(() => this.flush())
    stream.on('data', (chunk: Buffer) => this.#read(chunk))
    stream.on('drain', () => this.#write())
    stream.on('error', (error) => this.close(error))
    stream.on('end', () => this.close())
    stream.on('close', () => this.close())
  }

  get overfull(): boolean {
    return this.#outbox.bytes > OVERFULL_BYTES
  }

  get closed(): boolean {
    return this.#closed
  }

  /** A message of about this size would wait behind so much that it had better not be sent yet. */
  congested(bytes: number): boolean {
    return (bytes > LARGE_BYTES ? this.#outbox.bytes : this.#outbox.smallBytes) > CONGESTED_BYTES
  }

  /** It is large, and has yet to arrive. */
  carries(one: Message): boolean {
    return this.#outbox.carries(one)
  }

  /** Frames stay small until the far end has said who it is, and which version it speaks. */
  trust(version: number): void {
    this.#reader.maxFrameBytes = MAX_FRAME_BYTES
    this.#sendsReceipts = version >= RECEIPTS_VERSION
    if (this.#sendsReceipts) this.#outbox.expectReceipts()
  }

  send(one: Message): void {
    this.#add(one, Infinity)
  }

  /** For what will be asked for again. It is dropped rather than let the link be closed for it. */
  offer(one: Message): void {
    this.#add(one, OVERFULL_BYTES)
  }

  /** Goes ahead of whatever is queued in either lane, so that nothing holds up a hello. */
  sendFirst(one: Message): void {
    if (this.#closed) return
    if (this.#outbox.idle) this.send(one)
    else if (this.#hasSpareRoom) {
      const frame = writeFrame([one])
      if (frame.length <= PIECE_BYTES) this.#stream.write(frame)
      else this.send(one)
    }
  }

  flush(): void {
    if (this.#closed) return
    const { receipts } = this.#reader
    // Once a turn, so that the window sees receipts that were read together as one.
    if (receipts > this.#receiptsTaken) this.#outbox.confirm(receipts - this.#receiptsTaken)
    this.#receiptsTaken = receipts
    this.#outbox.endFrame()
    this.#write()
  }

  close(error?: unknown): void {
    if (this.#closed) return
    this.#closed = true
    this.#outbox.clear()
    this.#stream.destroy()
    this.#listener.closed(error)
  }

  /** For hellos and receipts, which may go beyond what the stream is otherwise given. */
  get #hasSpareRoom(): boolean {
    return this.#stream.writableLength < 2 * STREAM_BYTES
  }

  #add(one: Message, maxBytes: number): void {
    if (this.#closed) return
    if (this.#outbox.add(one, maxBytes)) this.#write()
    else this.#schedule()
    if (this.#outbox.bytes > MAX_QUEUE_BYTES) this.close(new Error('The far end does not read what it is sent'))
  }

  #write(): void {
    if (this.#closed) return
    const stream = this.#stream
    const [small, large] = [this.congested(0), this.congested(Infinity)]
    while (!(stream.writableNeedDrain && stream.writableLength >= STREAM_BYTES)) {
      const bytes = this.#outbox.take()
      if (!bytes) break
      stream.write(bytes)
    }
    // It goes last. A repeat of a request that came after the receipt for its answer would be answered again.
    const untold = this.#reader.pieces - this.#piecesTold
    if (this.#sendsReceipts && untold > 0 && this.#hasSpareRoom) {
      this.#piecesTold += untold
      stream.write(receipt(untold))
    }
    if (small !== this.congested(0) || large !== this.congested(Infinity)) this.#listener.drained()
  }

  #read(chunk: Buffer): void {
    if (this.#closed) return
    const reader = this.#reader
    const { pieces, receipts } = reader
    let messages: Message[]
    try {
      messages = reader.read(chunk)
    } catch (error) {
      const tlsAlert = chunk[0] === 0x15 && chunk[1] === 0x03
      this.close(tlsAlert ? new RingError('RING_AUTH', 'The far end wants a secret or a certificate') : error)
      return
    }
    if (reader.pieces > pieces) this.pieceAt = this.#clock.now()
    if (reader.pieces > pieces || reader.receipts > receipts) this.#schedule()
    this.#listener.received(messages)
  }
}
