import { fileDamage, readAt, withFile } from '../files.ts'
import { checksum } from './format.ts'

const BLOCK_BYTES = 32 * 1024
const WINDOW_BYTES = 8 * BLOCK_BYTES
/** A checksum, two bytes of length, and the type. */
const HEADER_BYTES = 7
const FULL = 1
const FIRST = 2
const LAST = 4

export interface JournalEnd {
  /** Where the last whole record ends. */
  intact: number
  size: number
}

/**
 * Checks a file in LevelDB's record format, a MANIFEST or a `.log`, and passes each record to `visit`.
 * Every record was synced before the next was begun, so a bad one is a torn tail unless another begins after it.
 */
export function readJournal(path: string, visit?: (record: Buffer) => void): Promise<JournalEnd> {
  return withFile(path, 'r', async (file) => {
    const { size } = await file.stat()
    const window = Buffer.allocUnsafeSlow(Math.min(size, WINDOW_BYTES))
    let intact = 0
    let state: 'between' | 'inside' | 'broken' = 'between'
    let pieces: Buffer[] = []

    for (let offset = 0; offset < size; offset += WINDOW_BYTES) {
      const bytes = await readAt(file, window.subarray(0, size - offset), offset)
      for (const { type, start, end } of fragments(bytes)) {
        const begins = type === FULL || type === FIRST
        if (begins && state !== 'between') throw fileDamage(path, `the record at byte ${intact} is unreadable`)
        if (type === undefined || (!begins && state !== 'inside')) {
          state = 'broken'
          continue
        }
        state = type === FULL || type === LAST ? 'between' : 'inside'
        if (visit) pieces.push(Buffer.from(bytes.subarray(start + HEADER_BYTES, end)))
        if (state === 'inside') continue
        intact = offset + end
        visit?.(Buffer.concat(pieces))
        pieces = []
      }
    }
    return { intact, size }
  })
}

/** A record is cut into fragments that never cross a block. A bad fragment has no type. */
function* fragments(bytes: Buffer): Generator<{ type: number | undefined; start: number; end: number }> {
  for (let offset = 0; offset < bytes.length; offset += BLOCK_BYTES) {
    const block = bytes.subarray(offset, offset + BLOCK_BYTES)
    for (let at = 0; at + HEADER_BYTES <= block.length; ) {
      const good = isFragment(block, at)
      const end = good ? statedEnd(block, at) : endOfBadFragment(block, at)
      yield { type: good ? block[at + 6] : undefined, start: offset + at, end: offset + end }
      at = end
    }
  }
}

/**
 * Either the length is right, or the length alone is wrong and the checksum shows where the fragment ends.
 * Any other place that looks like a fragment could be part of a user's value.
 */
function endOfBadFragment(block: Buffer, at: number): number {
  for (let end = at + HEADER_BYTES; end + HEADER_BYTES <= block.length; end++) {
    if (isFragment(block, end) && (end === statedEnd(block, at) || sumsUp(block, at, end))) return end
  }
  return block.length
}

function isFragment(block: Buffer, at: number): boolean {
  const type = block.readUInt8(at + 6)
  const end = statedEnd(block, at)
  return type >= FULL && type <= LAST && end <= block.length && sumsUp(block, at, end)
}

function statedEnd(block: Buffer, at: number): number {
  return at + HEADER_BYTES + block.readUInt16LE(at + 4)
}

function sumsUp(block: Buffer, at: number, end: number): boolean {
  return checksum(block.subarray(at + 6, end)) === block.readUInt32LE(at)
}
