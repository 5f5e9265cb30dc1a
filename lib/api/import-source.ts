import { Readable } from 'node:stream'
import { types } from 'node:util'
import { ignore } from '../base/async.ts'
import { DATA_SPACE, type Key, type Write } from '../base/data.ts'
import { toKey, toValue } from './bytes.ts'
import { configError, kindOf } from './errors.ts'
import { ExportReader, MAX_LINE_BYTES } from './export-format.ts'

const NEWLINE = 0x0a
const PAGE = 256

/** As much of an `abstract-level` database as an import uses. */
export interface LevelSource {
  /** Its manifest, which tells whether it can give bytes. */
  supports: { encodings: Record<string, boolean> }
  /** Gives all of its entries. */
  iterator(options: { keyEncoding: string; valueEncoding: string }): {
    nextv(size: number): Promise<[unknown, unknown][]>
    close(): Promise<void>
  }
}

export type ImportSource = AsyncIterable<Uint8Array | string> | LevelSource

export interface OpenedSource {
  /** The highest version that the source has given out. Known once the first page has come. */
  highestVersion(): number
  /** They end only if the source was whole. */
  pages: AsyncGenerator<Write[], void>
  close(): void
}

/** Call it in the caller's tick: a stream that fails before anyone listens ends the process. `prefix` is a sublevel's. */
export function openSource(source: ImportSource, prefix = ''): OpenedSource {
  if (typeof source === 'object' && source !== null) {
    if ('supports' in source && typeof source.iterator === 'function')
      return sourceOf(entries(source, DATA_SPACE + prefix), () => 0, ignore)
    if (Symbol.asyncIterator in source) {
      const stream = source instanceof Readable ? source.on('error', ignore) : undefined
      const reader = new ExportReader(prefix)
      return sourceOf(
        rows(source, reader),
        () => reader.highestVersion ?? 0,
        () => stream?.destroy(),
      )
    }
  }
  throw configError(`import() needs a stream from export() or an abstract-level database, not ${kindOf(source)}.`)
}

function sourceOf(pages: OpenedSource['pages'], highestVersion: () => number, destroy: () => void): OpenedSource {
  return {
    pages,
    highestVersion,
    close() {
      destroy()
      pages.return().catch(ignore)
    },
  }
}

async function* entries(db: LevelSource, prefix: Key): OpenedSource['pages'] {
  const encoding = db.supports.encodings.buffer ? 'buffer' : 'utf8'
  const iterator = db.iterator({ keyEncoding: encoding, valueEncoding: encoding })
  try {
    for (let page = await iterator.nextv(PAGE); page.length > 0; page = await iterator.nextv(PAGE)) {
      yield page.map(([key, value]) => ({ key: toKey(key, prefix), value: toValue(value), ttl: 0, expiresAt: 0 }))
    }
  } finally {
    await iterator.close()
  }
}

/** split2 scans a line again with each chunk, which takes seconds for the largest record. */
async function* rows(chunks: AsyncIterable<unknown>, reader: ExportReader): OpenedSource['pages'] {
  let unfinished: Buffer[] = []
  let unfinishedBytes = 0
  let page: Write[] = []

  function take(piece: Buffer, endsLine: boolean): void {
    unfinishedBytes += piece.length
    if (unfinishedBytes > MAX_LINE_BYTES) throw reader.overlong()
    // A piece that waits is copied, because a source may reuse its buffer.
    unfinished.push(endsLine ? piece : Buffer.from(piece))
    if (!endsLine) return
    const write = reader.read(unfinished.length === 1 ? piece : Buffer.concat(unfinished))
    if (write) page.push(write)
    unfinished = []
    unfinishedBytes = 0
  }

  for await (const chunk of chunks) {
    const bytes = bytesOf(chunk)
    let start = 0
    for (let end = bytes.indexOf(NEWLINE); end !== -1; end = bytes.indexOf(NEWLINE, start)) {
      take(bytes.subarray(start, end), true)
      start = end + 1
    }
    if (start < bytes.length) take(bytes.subarray(start), false)
    if (reader.highestVersion === undefined) continue
    yield page
    page = []
  }
  if (unfinishedBytes > 0) take(Buffer.alloc(0), true)
  reader.end()
  yield page
}

function bytesOf(chunk: unknown): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk)
  if (types.isUint8Array(chunk)) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length)
  throw configError(`import() reads a stream of bytes or text, but this one gave ${kindOf(chunk)}.`)
}
