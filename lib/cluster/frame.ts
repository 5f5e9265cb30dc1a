import { crc32 } from 'node:zlib'
import { MAX_BATCH_BYTES } from '../base/data.ts'
import { joinAfter, lengthOf, Sink } from '../base/sink.ts'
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

/** Chunks that are smaller on average take more memory apart than joined. */
const MIN_CHUNK_BYTES = 1024

interface Piece {
  kind: number
  length: number
  checksum: number
  /** What has arrived, and how many bytes have not. */
  chunks: Buffer[]
  left: number
}

const isCut = (kind: number) => kind === MORE || kind === LAST

/** Its checksum goes on from `checksum`. */
function toPiece(kind: number, chunks: readonly Buffer[], checksum = 0): Buffer {
  const piece = joinAfter(HEADER_BYTES, chunks)
  piece[0] = kind
  piece.writeUInt32LE(piece.length - HEADER_BYTES, 1)
  piece.writeUInt32LE(crc32(piece.subarray(HEADER_BYTES), checksum), 5)
  return piece
}

/** For a body of up to `PIECE_BYTES`. */
export function wholeFrame(body: readonly Buffer[]): Buffer {
  return toPiece(WHOLE, body)
}

export function receipt(pieces: number): Buffer {
  const count = Buffer.allocUnsafe(RECEIPT_BYTES)
  count.writeUInt32LE(pieces)
  return toPiece(RECEIPT, [count])
}

/** Cuts a frame into pieces as they are needed. */
export class FrameCutter {
  /** The chunks that are left, with the next at the end. */
  readonly #chunks: Buffer[]
  #checksum = 0
  readonly length: number
  left: number

  constructor(body: readonly Buffer[]) {
    this.#chunks = body.toReversed()
    this.length = lengthOf(body)
    this.left = this.length
  }

  next(maxBytes: number): Buffer {
    const isFirst = this.left === this.length
    const taken: Buffer[] = []
    for (let room = Math.min(maxBytes, this.left); room > 0; ) {
      const chunk = this.#chunks.pop() as Buffer
      if (chunk.length > room) this.#chunks.push(chunk.subarray(room))
      taken.push(chunk.subarray(0, room))
      room -= chunk.length
    }
    this.left -= lengthOf(taken)
    const piece = toPiece(this.left > 0 ? MORE : isFirst ? WHOLE : LAST, taken, this.#checksum)
    this.#checksum = piece.readUInt32LE(5)
    return piece
  }
}

export function toPieces(body: Buffer): Buffer[] {
  const pieces: Buffer[] = []
  for (const cutter = new FrameCutter([body]); cutter.left > 0; ) pieces.push(cutter.next(PIECE_BYTES))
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
  /** The beginning of a header, or else a piece whose bytes have yet to arrive in full. */
  #header: Buffer | undefined
  #piece: Piece | undefined
  /** Of the large frame that is arriving. */
  #chunks: Buffer[] = []
  #chunkBytes = 0
  #checksum = 0

  constructor(maxFrameBytes: number) {
    this.maxFrameBytes = maxFrameBytes
  }

  read(chunk: Buffer): Message[] {
    const messages: Message[] = []
    const bytes = this.#header ? Buffer.concat([this.#header, chunk]) : chunk
    let at = 0
    while (bytes.length - at >= (this.#piece ? 1 : HEADER_BYTES)) {
      if (!this.#piece) {
        this.#piece = this.#readHeader(bytes, at)
        at += HEADER_BYTES
      }
      const piece = this.#piece
      const some = bytes.subarray(at, at + piece.left)
      if (some.length > 0) piece.chunks.push(some)
      piece.left -= some.length
      at += some.length
      if (piece.left > 0) break
      this.#piece = undefined
      this.#take(piece, messages)
    }
    this.#header = at < bytes.length ? bytes.subarray(at) : undefined
    return messages
  }

  #readHeader(bytes: Buffer, at: number): Piece {
    const kind = bytes[at]
    const length = bytes.readUInt32LE(at + 1)
    if (kind !== WHOLE && kind !== MORE && kind !== LAST && kind !== RECEIPT) malformed('a frame')
    if (length > PIECE_BYTES || (kind === MORE && length < MIN_PIECE_BYTES)) malformed('a piece of the usual size')
    if (kind === RECEIPT && length !== RECEIPT_BYTES) malformed('a receipt')
    if (length + (isCut(kind) ? this.#chunkBytes : 0) > this.maxFrameBytes) malformed('a smaller frame')
    return { kind, length, checksum: bytes.readUInt32LE(at + 5), chunks: [], left: length }
  }

  /** Keeps a piece of a large frame in the chunks that it came in, which are copied only once the frame is complete. */
  #keep({ length, checksum, chunks }: Piece): void {
    this.pieces++
    this.#chunkBytes += length
    this.#checksum = checksum
    if (chunks.length > 2 + length / MIN_CHUNK_BYTES) this.#chunks.push(Buffer.concat(chunks))
    // A chunk that is kept must not keep alive the small frames that arrived around it.
    else for (const one of chunks) this.#chunks.push(2 * one.length < one.buffer.byteLength ? Buffer.from(one) : one)
  }

  #take(piece: Piece, messages: Message[]): void {
    const { kind, chunks } = piece
    let checksum = isCut(kind) ? this.#checksum : 0
    for (const one of chunks) checksum = crc32(one, checksum)
    if (checksum !== piece.checksum) malformed('a matching checksum')
    if (isCut(kind)) this.#keep(piece)
    if (kind === MORE) return
    const all = kind === LAST ? this.#chunks : chunks
    const body = all.length === 1 ? (all[0] as Buffer) : Buffer.concat(all)
    if (kind === RECEIPT) {
      this.receipts += body.readUInt32LE()
      return
    }
    if (kind === LAST) {
      this.#chunks = []
      this.#chunkBytes = 0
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
