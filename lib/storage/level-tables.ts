import type { FileHandle } from 'node:fs/promises'
import { uncompress } from 'snappyjs'
import { fileDamage, readAt, withFile } from './files.ts'
import { checksum, Reader } from './level-format.ts'

const FOOTER_BYTES = 48
const MAGIC = Buffer.from('57fb808b247547db', 'hex')
/** After each block: one byte for its compression, then a checksum over both. */
const TRAILER_BYTES = 5
const SNAPPY = 1
const WINDOW_BYTES = 1024 * 1024

/** A block with its trailer. */
interface Block {
  start: number
  end: number
}

/** Verifies every byte of LevelDB's table files, which LevelDB itself reads on trust. One file at a time. */
export class TableChecker {
  #window = Buffer.alloc(0)

  check(path: string, size: number): Promise<void> {
    return withFile(path, 'r', async (file) => {
      const actual = (await file.stat()).size
      if (actual !== size || size < FOOTER_BYTES) throw fileDamage(path, `it has ${actual} bytes, not ${size}`)
      const footerStart = size - FOOTER_BYTES
      const [meta, index] = readFooter(path, await this.#read(path, file, footerStart, size))
      if (meta.end !== index.start || index.end !== footerStart) throw fileDamage(path, 'its footer points astray')

      // The index lists the data blocks, and the meta block lists the filter.
      const tail = await this.#read(path, file, meta.start, index.end)
      const blocks = [index, meta].flatMap((block) => listedBlocks(path, verified(path, block, tail, meta.start)))

      let bytes = tail.subarray(0, 0)
      let offset = 0
      let reached = 0
      for (const block of blocks) {
        if (block.start !== reached || block.end > meta.start) throw fileDamage(path, 'its index points astray')
        if (block.end > offset + bytes.length) {
          offset = block.start
          bytes = await this.#read(path, file, offset, Math.max(block.end, Math.min(offset + WINDOW_BYTES, meta.start)))
        }
        verified(path, block, bytes, offset)
        reached = block.end
      }
      if (reached !== meta.start) throw fileDamage(path, 'its index is incomplete')
    })
  }

  /** The result lasts until the next read. */
  async #read(path: string, file: FileHandle, start: number, end: number): Promise<Buffer> {
    const length = end - start
    if (length > this.#window.length) this.#window = Buffer.allocUnsafeSlow(Math.max(length, WINDOW_BYTES))
    const bytes = await readAt(file, this.#window.subarray(0, length), start)
    if (bytes.length < length) throw fileDamage(path, 'it is cut short')
    return bytes
  }
}

function readFooter(path: string, footer: Buffer): [meta: Block, index: Block] {
  const handles = footer.subarray(0, -MAGIC.length)
  const reader = new Reader(path, handles)
  const blocks: [Block, Block] = [readHandle(reader), readHandle(reader)]
  const padding = handles.subarray(handles.length - reader.left)
  if (!footer.subarray(-MAGIC.length).equals(MAGIC) || padding.some((byte) => byte !== 0)) {
    throw fileDamage(path, 'its footer is malformed')
  }
  return blocks
}

function readHandle(reader: Reader): Block {
  const start = reader.varint()
  return { start, end: start + reader.varint() + TRAILER_BYTES }
}

/** The block and its compression byte, out of `bytes`, which begin at `offset` in the file. */
function verified(path: string, { start, end }: Block, bytes: Buffer, offset: number): Buffer {
  const body = bytes.subarray(start - offset, end - offset - 4)
  if (checksum(body) === bytes.readUInt32LE(end - offset - 4)) return body
  throw fileDamage(path, `the block at byte ${start} fails its checksum`)
}

function listedBlocks(path: string, body: Buffer): Block[] {
  const stored = body.subarray(0, -1)
  const plain = body.at(-1) === SNAPPY ? uncompress(stored) : stored
  // The entries are followed by the offsets of the restart points, and their count.
  const restarts = plain.readUInt32LE(plain.length - 4)
  const reader = new Reader(path, plain.subarray(0, plain.length - 4 * (restarts + 1)))
  const blocks: Block[] = []
  while (reader.left > 0) {
    // An entry: bytes shared with the last key, length of the key's rest, length of the value, that rest, the value.
    reader.varint()
    const keyBytes = reader.varint()
    reader.varint()
    reader.skip(keyBytes)
    blocks.push(readHandle(reader))
  }
  return blocks
}
