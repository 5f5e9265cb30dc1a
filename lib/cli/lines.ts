import { createReadStream } from 'node:fs'
import { TextDecoder } from 'node:util'
import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js'
import { codeOf, RingError } from '../base/errors.ts'
import { fileError } from '../storage/user-files.ts'

export type Chunks = AsyncIterable<Uint8Array | string>

export interface Line {
  text: string
  /** From 1. */
  line: number
}

const SMALL_FILE_BYTES = 1024 * 1024
const BOM_BYTES = 2
const NOT_TEXT = 'is not UTF-8 text. Unpack the file if it is packed, or save it as UTF-8.'

export function badLine(line: number, fault: string): RingError {
  return new RingError('RING_CONFIG', `Line ${line} ${fault}`)
}

/**
 * Every line, blank ones too, of text with any kind of line ending: UTF-8, or what its byte order mark says.
 * `node:readline` would also end a line at U+2028, which JSON leaves unescaped, and has no limit on its length.
 */
export async function* readLines(chunks: Chunks, maxBytes: number): AsyncGenerator<Line> {
  let line = 1
  let pending = ''
  let afterReturn = false

  function finish(): Line {
    // Files that were joined have a byte order mark in the middle.
    const text = pending.replace(/^\ufeff+/, '')
    pending = ''
    if (text.includes('\0')) throw badLine(line, NOT_TEXT)
    return { text, line: line++ }
  }

  try {
    for await (const text of decoded(chunks)) {
      if (text === '') continue
      const pieces: string[] = text.slice(afterReturn && text[0] === '\n' ? 1 : 0).split(/\r\n|\n|\r/)
      afterReturn = text.endsWith('\r')
      for (const [at, piece] of pieces.entries()) {
        if (at > 0) yield finish()
        pending += piece
        if (pending.length <= maxBytes) continue
        throw new RingError('RING_TOO_LARGE', `Line ${line} is longer than ${maxBytes} bytes. Is this the right file?`)
      }
    }
  } catch (error) {
    if (codeOf(error) !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error
    throw badLine(line, NOT_TEXT)
  }
  if (pending !== '') yield finish()
}

/** Reads a file of settings and hands it to `parse`. Any error names the file. */
export async function parseFile<T>(path: string, parse: (lines: Line[]) => T): Promise<T> {
  try {
    const lines: Line[] = []
    let size = 0
    for await (const line of readLines(createReadStream(path), SMALL_FILE_BYTES)) {
      size += line.text.length + 1
      if (size > SMALL_FILE_BYTES) throw new RingError('RING_TOO_LARGE', 'It is over 1 MiB. Is this the right file?')
      lines.push(line)
    }
    return parse(lines)
  } catch (error) {
    throw fileError(path, error)
  }
}

/** A line at a time, so that the decoder fails on the line that has the bad bytes. */
async function* decoded(chunks: Chunks): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined
  let bytes = Buffer.alloc(0)
  for await (const chunk of chunks) {
    bytes = Buffer.concat([bytes, Buffer.from(chunk)])
    if (!decoder && bytes.length < BOM_BYTES) continue
    decoder ??= decoderFor(bytes)
    for (const { 0: piece, index } of bytes.toString('latin1').matchAll(/[^\r\n]*[\r\n\0]*/g)) {
      yield decoder.decode(bytes.subarray(index, index + piece.length), { stream: true })
    }
    bytes = Buffer.alloc(0)
  }
  yield (decoder ?? decoderFor(bytes)).decode(bytes)
}

function decoderFor(start: Buffer): TextDecoder {
  return new TextDecoder(getBOMEncoding(start) ?? 'utf-8', { fatal: true })
}
