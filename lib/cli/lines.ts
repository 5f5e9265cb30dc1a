import { isUtf8 } from 'node:buffer'
import { createReadStream } from 'node:fs'
import { RingError } from '../base/errors.ts'
import { fileError } from '../storage/user-files.ts'

export type Chunks = AsyncIterable<Uint8Array | string>

export interface Line {
  text: string
  /** From 1. */
  line: number
}

const SMALL_FILE_BYTES = 1024 * 1024
const NOT_ASCII = /[\u0080-\u00ff]/

export function badLine(line: number, fault: string): RingError {
  return new RingError('RING_CONFIG', `Line ${line} ${fault}`)
}

/** Every line, blank ones too, of UTF-8 or UTF-16 text with any kind of line ending. */
export async function* readLines(chunks: Chunks, maxBytes: number): AsyncGenerator<Line> {
  let line = 1
  let pending = ''
  let afterReturn = false

  function add(piece: string): void {
    pending += piece
    if (pending.length <= maxBytes) return
    throw new RingError('RING_TOO_LARGE', `Line ${line} is longer than ${maxBytes} bytes. Is this the right file?`)
  }

  function finish(): Line {
    let text = pending
    pending = ''
    if (text.includes('\0')) throw badLine(line, 'is not text. Is this the right file, and is it unpacked?')
    if (NOT_ASCII.test(text)) {
      const bytes = Buffer.from(text, 'latin1')
      if (!isUtf8(bytes)) throw badLine(line, 'is not UTF-8. Save the file as UTF-8.')
      // Files that were joined have a byte order mark in the middle.
      text = bytes.toString().replace(/^\ufeff+/, '')
    }
    return { text, line: line++ }
  }

  for await (const bytes of asUtf8(chunks)) {
    if (bytes.length === 0) continue
    // One character to a byte, so that a chunk may end inside a character.
    const text: string = bytes.toString('latin1', afterReturn && bytes[0] === 0x0a ? 1 : 0)
    afterReturn = text.endsWith('\r')
    for (const [at, piece] of text.split(/\r\n|\n|\r/).entries()) {
      if (at > 0) yield finish()
      add(piece)
    }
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

async function* asUtf8(chunks: Chunks): AsyncGenerator<Buffer> {
  let head = Buffer.alloc(0)
  let convert: ((bytes: Buffer, last: boolean) => Buffer) | undefined
  for await (const chunk of chunks) {
    const bytes = Buffer.from(chunk)
    if (convert) {
      yield convert(bytes, false)
      continue
    }
    head = Buffer.concat([head, bytes])
    if (head.length < 2) continue
    convert = converterFor(head)
    yield convert(head, false)
  }
  yield convert ? convert(Buffer.alloc(0), true) : head
}

/** UTF-16 shows in its byte order mark, or in the zero byte of a first character that is ASCII. */
function converterFor([first, second]: Buffer): (bytes: Buffer, last: boolean) => Buffer {
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0)
  const big = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0)
  if (!little && !big) return (bytes) => bytes
  const decoder = new TextDecoder(little ? 'utf-16le' : 'utf-16be', { fatal: true })
  return (bytes, last) => {
    try {
      return Buffer.from(decoder.decode(bytes, { stream: !last }))
    } catch (cause) {
      throw new RingError('RING_CONFIG', 'The text begins as UTF-16 and does not go on so. Save it as UTF-8.', {
        cause,
      })
    }
  }
}
