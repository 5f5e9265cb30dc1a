import { crc32 } from 'node:zlib'
import { MAX_BATCH_BYTES } from '../base/data.ts'
import { Sink } from '../base/sink.ts'
import { malformed, Source } from '../base/source.ts'
import { type Message, message } from '../protocol/messages.ts'

/**
 * A frame is a MessagePack array of messages. It travels in pieces, each with a header: kind, length, and the checksum of
 * the frame so far. A whole frame may pass between the pieces of a large one.
 */
export const HEADER_BYTES = 9
/** The longest piece. Version 1 takes no shorter one, except at the end of a frame. */
export const PIECE_BYTES = 256 * 1024
export const MIN_PIECE_BYTES = 16 * 1024
/** A key's bytes above 127 take two on the wire. */
export const MAX_FRAME_BYTES = 2 * MAX_BATCH_BYTES + 32 * 1024 * 1024

export const MAX_MESSAGES = 8192
/** Enough for the largest batch of the smallest records. A frame of one-byte items would otherwise fill the heap. */
const MAX_ITEMS = 2 ** 24

// No flipped bit turns one kind into another.
const WHOLE = 0xd1
const MORE = 0xd2
const LAST = 0xd4
/** No part of a frame: it tells how many more pieces of large frames have arrived. */
const RECEIPT = 0xd8
const RECEIPT_BYTES = 4

const isCut = (kind: number) => kind === MORE || kind === LAST

function toPiece(kind: number, bytes: Buffer, checksum: number): Buffer {
  const piece = Buffer.allocUnsafe(HEADER_BYTES + bytes.length)
  piece[0] = kind
  piece.writeUInt32LE(bytes.length, 1)
  piece.writeUInt32LE(checksum, 5)
  piece.set(bytes, HEADER_BYTES)
  return piece
}

/** For a body of up to `PIECE_BYTES`. */
export function wholeFrame(body: Buffer): Buffer {
  return toPiece(WHOLE, body, crc32(body))
}

export function receipt(pieces: number): Buffer {
  const count = Buffer.allocUnsafe(RECEIPT_BYTES)
  count.writeUInt32LE(pieces)
  return toPiece(RECEIPT, count, crc32(count))
}

/** Cuts a frame into pieces as they are needed. */
export class FrameCutter {
  readonly #body: Buffer
  #checksum = 0
  readonly length: number
  left: number

  constructor(body: Buffer) {
    this.#body = body
    this.length = body.length
    this.left = body.length
  }

  next(maxBytes: number): Buffer {
    const at = this.length - this.left
    const bytes = this.#body.subarray(at, at + maxBytes)
    this.left -= bytes.length
    this.#checksum = crc32(bytes, this.#checksum)
    return toPiece(this.left > 0 ? MORE : at > 0 ? LAST : WHOLE, bytes, this.#checksum)
  }
}

export function toPieces(body: Buffer): Buffer[] {
  const pieces: Buffer[] = []
  for (const cutter = new FrameCutter(body); cutter.left > 0; ) pieces.push(cutter.next(PIECE_BYTES))
  return pieces
}

export function writeFrame(messages: readonly Message[]): Buffer {
  const sink = new Sink()
  for (const one of messages) message.put(one, sink)
  return Buffer.concat(toPieces(sink.finish()))
}

/** The messages of the frames that `bytes` holds whole. */
export function readFrame(bytes: Buffer): Message[] {
  return new FrameReader(MAX_FRAME_BYTES).read(bytes)
}

/** Turns a byte stream into messages. It throws at anything garbled, and sets no memory aside on a header's word. */
export class FrameReader {
  maxFrameBytes: number
  /** How many pieces of large frames it has read, and for how many it has read receipts. */
  pieces = 0
  receipts = 0
  #unread: Buffer[] = []
  #unreadBytes = 0
  #wanted = HEADER_BYTES
  #pieces: Buffer[] = []
  #pieceBytes = 0
  #checksum = 0

  constructor(maxFrameBytes: number) {
    this.maxFrameBytes = maxFrameBytes
  }

  read(chunk: Buffer): Message[] {
    const messages: Message[] = []
    this.#unread.push(chunk)
    this.#unreadBytes += chunk.length
    if (this.#unreadBytes < this.#wanted) return messages
    const bytes = this.#unread.length === 1 ? chunk : Buffer.concat(this.#unread)

    let at = 0
    this.#wanted = HEADER_BYTES
    while (bytes.length - at >= HEADER_BYTES) {
      const kind = bytes[at]
      const length = bytes.readUInt32LE(at + 1)
      if (kind !== WHOLE && kind !== MORE && kind !== LAST && kind !== RECEIPT) malformed('a frame')
      if (length > PIECE_BYTES || (kind === MORE && length < MIN_PIECE_BYTES)) malformed('a piece of the usual size')
      if (kind === RECEIPT && length !== RECEIPT_BYTES) malformed('a receipt')
      if (length + (isCut(kind) ? this.#pieceBytes : 0) > this.maxFrameBytes) malformed('a smaller frame')
      const end = at + HEADER_BYTES + length
      if (end > bytes.length) {
        this.#wanted = end - at
        break
      }
      this.#take(kind, bytes.subarray(at + HEADER_BYTES, end), bytes.readUInt32LE(at + 5), messages)
      at = end
    }
    this.#unread = at < bytes.length ? [bytes.subarray(at)] : []
    this.#unreadBytes = bytes.length - at
    return messages
  }

  #take(kind: number, piece: Buffer, checksum: number, messages: Message[]): void {
    if (crc32(piece, isCut(kind) ? this.#checksum : 0) !== checksum) malformed('a matching checksum')
    if (kind === RECEIPT) {
      this.receipts += piece.readUInt32LE()
      return
    }
    let body = piece
    if (isCut(kind)) {
      this.pieces++
      // A piece that is kept must not keep alive the small frames that arrived around it.
      this.#pieces.push(kind === MORE && 2 * piece.length < piece.buffer.byteLength ? Buffer.from(piece) : piece)
      this.#pieceBytes += piece.length
      this.#checksum = checksum
      if (kind === MORE) return
      body = Buffer.concat(this.#pieces)
      this.#pieces = []
      this.#pieceBytes = 0
      this.#checksum = 0
    }
    const source = new Source(body, MAX_ITEMS)
    for (let count = 0; source.left > 0; count++) {
      if (count === MAX_MESSAGES) malformed('fewer messages in a frame')
      messages.push(message.take(source))
    }
    source.end()
  }
}
