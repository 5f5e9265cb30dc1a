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
export const PIECE_BYTES = 256 * 1024
/** A key's bytes above 127 take two on the wire. */
export const MAX_FRAME_BYTES = 2 * MAX_BATCH_BYTES + 32 * 1024 * 1024

export const MAX_MESSAGES = 8192
/** Enough for the largest batch of the smallest records. A frame of one-byte items would otherwise fill the heap. */
const MAX_ITEMS = 2 ** 24

// No flipped bit turns one kind into another.
const WHOLE = 0xd1
const MORE = 0xd2
const LAST = 0xd4

export function toPieces(body: Buffer): Buffer[] {
  const pieces: Buffer[] = []
  let checksum = 0
  for (let at = 0; at < body.length; at += PIECE_BYTES) {
    const whole = body.length <= PIECE_BYTES
    const slice = whole ? body : body.subarray(at, at + PIECE_BYTES)
    const piece = Buffer.allocUnsafe(HEADER_BYTES + slice.length)
    checksum = crc32(slice, checksum)
    piece[0] = whole ? WHOLE : at + PIECE_BYTES < body.length ? MORE : LAST
    piece.writeUInt32LE(slice.length, 1)
    piece.writeUInt32LE(checksum, 5)
    piece.set(slice, HEADER_BYTES)
    pieces.push(piece)
  }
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
      if (kind !== WHOLE && kind !== MORE && kind !== LAST) malformed('a frame')
      if (length > PIECE_BYTES || (kind === MORE && length < PIECE_BYTES)) malformed('a piece of the usual size')
      if (length + (kind === WHOLE ? 0 : this.#pieceBytes) > this.maxFrameBytes) malformed('a smaller frame')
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
    if (crc32(piece, kind === WHOLE ? 0 : this.#checksum) !== checksum) malformed('a matching checksum')
    let body = piece
    if (kind !== WHOLE) {
      this.#pieces.push(piece)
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
