import { crc32c } from '@node-rs/crc32'
import { uncompress } from 'snappyjs'
import { batchOperations, checksum, type Operation, PUT, Reader } from '../../storage/level-format.ts'

// Reads LevelDB's files without LevelDB, which gives up at damage or passes over it unseen.

const FOOTER_BYTES = 48
const TRAILER_BYTES = 5
const SNAPPY = 1
const JOURNAL_BLOCK_BYTES = 32 * 1024
const FRAGMENT_HEADER_BYTES = 7
const [FULL, FIRST, LAST] = [1, 2, 4]

/** A block without its trailer. */
type Block = [start: number, end: number]

/** The operations in those blocks of a table that pass their checksums. */
export function* tableOperations(file: Buffer): Generator<Operation[]> {
  for (const block of orNothing(() => indexedBlocks(file)) ?? probedBlocks(file)) {
    yield orNothing(() => entriesOf(file, block).flatMap(tableOperation)) ?? []
  }
}

/** The operations in those batches of a `.log` that pass their checksums. */
export function* journalOperations(file: Buffer): Generator<Operation[]> {
  let pieces: Buffer[] | undefined
  for (const fragment of fragments(file)) {
    if (!fragment) pieces = undefined
    else if (fragment.type === FULL || fragment.type === FIRST) pieces = [fragment.bytes]
    else pieces?.push(fragment.bytes)
    if (!pieces || (fragment?.type !== FULL && fragment?.type !== LAST)) continue
    const batch = Buffer.concat(pieces)
    pieces = undefined
    yield orNothing(() => batchOperations('', batch)) ?? []
  }
}

function orNothing<T>(parse: () => T): T | undefined {
  try {
    return parse()
  } catch {
    return undefined
  }
}

function handleIn(reader: Reader): Block {
  const start = reader.varint()
  return [start, start + reader.varint()]
}

function indexedBlocks(file: Buffer): Block[] {
  const footer = new Reader('', file.subarray(-FOOTER_BYTES))
  const [, metaEnd] = handleIn(footer)
  const index = handleIn(footer)
  if (index[0] !== metaEnd + TRAILER_BYTES) throw new RangeError('The footer points astray')
  return entriesOf(file, index).map(([, handle]) => handleIn(new Reader('', handle)))
}

/** Without the index, a block ends where the four bytes that follow are its checksum. */
function* probedBlocks(file: Buffer): Generator<Block> {
  let [start, summed, crc] = [0, 0, 0]
  for (let end = 0; end + TRAILER_BYTES <= file.length; end++) {
    if (file.readUInt8(end) > SNAPPY) continue
    crc = crc32c(file.subarray(summed, end + 1), crc)
    summed = end + 1
    const stored = (file.readUInt32LE(summed) - 0xa282ead8) >>> 0
    if (((stored >>> 17) | (stored << 15)) >>> 0 !== crc) continue
    yield [start, end]
    start = end + TRAILER_BYTES
    ;[end, summed, crc] = [start - 1, start, 0]
  }
}

function entriesOf(file: Buffer, [start, end]: Block): [key: Buffer, value: Buffer][] {
  if (checksum(file.subarray(start, end + 1)) !== file.readUInt32LE(end + 1)) throw new RangeError('A bad block')
  const stored = file.subarray(start, end)
  const plain = file[end] === SNAPPY ? uncompress(stored) : stored
  const restarts = plain.readUInt32LE(plain.length - 4)
  const reader = new Reader('', plain.subarray(0, Math.max(0, plain.length - 4 * (restarts + 1))))
  const entries: [Buffer, Buffer][] = []
  for (let key = Buffer.alloc(0); reader.left > 0; ) {
    const [shared, own, valueBytes] = [reader.varint(), reader.varint(), reader.varint()]
    key = Buffer.concat([key.subarray(0, shared), reader.take(own)])
    entries.push([key, reader.take(valueBytes)])
  }
  return entries
}

/** A table's key ends in one byte of kind and seven of sequence. */
function tableOperation([tagged, value]: [Buffer, Buffer]): Operation[] {
  const end = tagged.length - 8
  const put = tagged.readUInt8(end) === PUT
  if (!put && value.length > 0) return []
  return [{ key: tagged.subarray(0, end), value: put ? value : null, sequence: tagged.readUIntLE(end + 1, 6) }]
}

/** A bad fragment comes as `undefined`, and takes the rest of its block along unless its length leads to a good one. */
function* fragments(file: Buffer): Generator<{ type: number; bytes: Buffer } | undefined> {
  for (let offset = 0; offset < file.length; offset += JOURNAL_BLOCK_BYTES) {
    const block = file.subarray(offset, offset + JOURNAL_BLOCK_BYTES)
    for (let at = 0, bad = 0; at + FRAGMENT_HEADER_BYTES <= block.length && bad < 2; ) {
      const end = at + FRAGMENT_HEADER_BYTES + block.readUInt16LE(at + 4)
      const good = checksum(block.subarray(at + 6, end)) === block.readUInt32LE(at)
      bad = good ? 0 : bad + 1
      yield good ? { type: block.readUInt8(at + 6), bytes: block.subarray(at + FRAGMENT_HEADER_BYTES, end) } : undefined
      at = end
    }
  }
}
