import { crc32c } from '@node-rs/crc32'
import {
  type Block,
  type Entry,
  entriesOf,
  FOOTER_BYTES,
  listedBlocks,
  operationOf,
  readHandle,
  SNAPPY,
  TRAILER_BYTES,
  verified,
} from '../storage/leveldb/blocks.ts'
import { batchOperations, checksum, type Operation, Reader } from '../storage/leveldb/format.ts'

// Reads LevelDB's files without LevelDB, which gives up at damage or passes over it unseen.

const JOURNAL_BLOCK_BYTES = 32 * 1024
const FRAGMENT_HEADER_BYTES = 7
const [FULL, FIRST, LAST] = [1, 2, 4]

/** The operations in those blocks of a table that pass their checksums. */
export function* tableOperations(file: Buffer): Generator<Operation[]> {
  for (const block of orNothing(() => indexedBlocks(file)) ?? probedBlocks(file)) {
    yield orNothing(() => entriesOf('', verified('', block, file, 0)).flatMap(tableOperation)) ?? []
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

function indexedBlocks(file: Buffer): Block[] {
  const footer = new Reader('', file.subarray(-FOOTER_BYTES))
  const [meta, index] = [readHandle(footer), readHandle(footer)]
  if (index.start !== meta.end) throw new RangeError('The footer points astray')
  return listedBlocks('', verified('', index, file, 0))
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
    yield { start, end: end + TRAILER_BYTES }
    start = end + TRAILER_BYTES
    ;[end, summed, crc] = [start - 1, start, 0]
  }
}

/** A delete has no value, so such an entry is from a block that holds no rows. */
function tableOperation(entry: Entry): Operation[] {
  const operation = operationOf(entry)
  return operation.value === null && entry[1].length > 0 ? [] : [operation]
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
