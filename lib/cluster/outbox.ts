import type { Clock } from '../base/clock.ts'
import { LARGE_BYTES } from '../base/data.ts'
import { HEAD_BYTES, Sink } from '../base/sink.ts'
import { type Message, message } from '../protocol/messages.ts'
import { FrameCutter, MAX_MESSAGES, PIECE_BYTES, wholeFrame } from './frame.ts'
import { repeatNameOf, seriesOf } from './ordering.ts'
import { SendWindow } from './send-window.ts'

/** An append of this many entries carries small writes, so it counts as small while it fits into one piece. */
const MANY_ENTRIES = 64
const GATHERED_BYTES = PIECE_BYTES - HEAD_BYTES

/** A large message, which has a frame to itself. */
interface Transfer {
  cutter: FrameCutter
  series: string | undefined
  name: string | undefined
  /** It begins only once this many small frames have left, since some of them may be of its series. */
  after: number
  /** The frames of the small messages that must not overtake it. */
  followers: Buffer[]
}

/** What a link has yet to send, in two lanes. Small messages share frames, which pass between the pieces of large ones. */
export class Outbox {
  readonly #clock: Pick<Clock, 'now'>
  readonly #sink = new Sink()
  #messages = 0
  readonly #frames: Buffer[] = []
  #frameBytes = 0
  #framesSent = 0
  #sentSincePiece = 0
  readonly #transfers: Transfer[] = []
  #transferBytes = 0
  readonly #lastOfSeries = new Map<string, Transfer>()
  /** The names of the large messages that have yet to arrive. */
  readonly #names = new Set<string>()
  /** Absent if the far end sends no receipts. */
  #window: SendWindow | undefined
  /** For each piece without a receipt, the name of the message that it ends. */
  readonly #unconfirmed: (string | undefined)[] = []

  constructor(clock: Pick<Clock, 'now'>) {
    this.#clock = clock
  }

  /** What a small message waits behind. */
  get smallBytes(): number {
    return this.#frameBytes + this.#sink.size
  }

  get bytes(): number {
    return this.smallBytes + this.#transferBytes
  }

  /** Nothing waits but the frame that is being gathered. */
  get idle(): boolean {
    return this.#frames.length === 0 && this.#transfers.length === 0
  }

  expectReceipts(): void {
    this.#window = new SendWindow()
  }

  /** It is large, and it or an earlier sending of it has yet to arrive. */
  carries(one: Message): boolean {
    return this.#names.size > 0 && this.#names.has(repeatNameOf(one) ?? '')
  }

  /** Drops the message if it would wait behind more than `maxBytes`. True if that has made something ready to leave. */
  add(one: Message, maxBytes: number): boolean {
    if (this.smallBytes > maxBytes || this.carries(one)) return false
    const sink = this.#sink
    const gathered = one.type === 'append' && one.entries.length >= MANY_ENTRIES
    if (gathered) this.endFrame()
    const { size, items } = sink
    message.put(one, sink)
    if (sink.size - size > (gathered ? GATHERED_BYTES : LARGE_BYTES)) {
      const body = sink.splitOff(size, items)
      if (this.bytes > maxBytes) return false
      this.#addTransfer(one, body)
      return true
    }
    const ahead = this.#lastOfSeries.size > 0 && this.#lastOfSeries.get(seriesOf(one) ?? '')
    if (ahead) {
      const frame = wholeFrame(sink.splitOff(size, items))
      ahead.followers.push(frame)
      this.#transferBytes += frame.length
      return false
    }
    if (++this.#messages < MAX_MESSAGES && sink.size <= PIECE_BYTES / 2) return false
    this.endFrame()
    return true
  }

  endFrame(): void {
    if (this.#messages === 0) return
    const frame = wholeFrame(this.#sink.finishInChunks())
    this.#messages = 0
    this.#frames.push(frame)
    this.#frameBytes += frame.length
  }

  /** The next bytes for the stream. While both lanes are full they take turns. */
  take(): Buffer | undefined {
    const [transfer] = this.#transfers
    const isTurn = this.#frames.length === 0 || this.#sentSincePiece >= PIECE_BYTES
    return (transfer && isTurn && this.#takeFrom(transfer)) || this.#takeFrame()
  }

  /** The far end has taken this many more pieces. */
  confirm(count: number): void {
    this.#window?.confirm(count, this.#clock.now())
    for (const name of this.#unconfirmed.splice(0, count)) if (name) this.#names.delete(name)
  }

  clear(): void {
    this.#frames.length = 0
    this.#transfers.length = 0
    this.#lastOfSeries.clear()
  }

  #addTransfer(one: Message, body: Buffer[]): void {
    this.endFrame()
    const [series, name] = [seriesOf(one), repeatNameOf(one)]
    const after = this.#framesSent + this.#frames.length
    const transfer = { cutter: new FrameCutter(body), series, name, after, followers: [] }
    this.#transfers.push(transfer)
    this.#transferBytes += transfer.cutter.length
    if (series) this.#lastOfSeries.set(series, transfer)
    if (name) this.#names.add(name)
  }

  #takeFrame(): Buffer | undefined {
    const frame = this.#frames.shift()
    if (!frame) return undefined
    this.#frameBytes -= frame.length
    this.#framesSent++
    this.#sentSincePiece += frame.length
    return frame
  }

  #takeFrom(transfer: Transfer): Buffer | undefined {
    if (this.#framesSent < transfer.after) return undefined
    const { cutter, followers, series } = transfer
    const bytes = cutter.left > 0 ? this.#takePiece(transfer) : this.#takeFollower(transfer)
    if (cutter.left === 0 && followers.length === 0) {
      this.#transfers.shift()
      if (series && this.#lastOfSeries.get(series) === transfer) this.#lastOfSeries.delete(series)
    }
    return bytes
  }

  #takePiece({ cutter, name }: Transfer): Buffer | undefined {
    const window = this.#window
    if (window?.pieceBytes === 0) return undefined
    const { left } = cutter
    // Receipts count pieces, so with them no frame goes whole.
    const piece = cutter.next(window ? Math.min(window.pieceBytes, cutter.length - 1) : PIECE_BYTES)
    this.#transferBytes -= left - cutter.left
    this.#sentSincePiece = 0
    this.#unconfirmed.push(cutter.left === 0 ? name : undefined)
    if (window) window.sent(piece.length, this.#clock.now())
    else this.confirm(1)
    return piece
  }

  #takeFollower({ followers }: Transfer): Buffer | undefined {
    const frame = followers.shift()
    this.#transferBytes -= frame?.length ?? 0
    return frame
  }
}
