import type { FileHandle } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import { fileDamage, readAt, withFile } from '../files.ts'
import {
  type Block,
  type Entry,
  entriesOf,
  FOOTER_BYTES,
  listedBlocks,
  operationOf,
  readFooter,
  verified,
} from './blocks.ts'

/** One entry of a table, which stands for `bytes` of that file. */
export interface Sample {
  table: number
  key: string
  /** Of the value. `null` for a delete. */
  checksum: number | null
  bytes: number
}

/**
 * Draws one entry from every `spacing` bytes of a table, each with a chance in proportion to its size. The places are
 * random, since even ones could fall in step with a pattern of deletes.
 */
export function sampleTable(path: string, table: number, size: number, spacing: number): Promise<Sample[]> {
  return withFile(path, 'r', async (file) => {
    const read = async (block: Block) => verified(path, block, await readRange(path, file, block), block.start)
    const [, index] = readFooter(path, await readRange(path, file, { start: size - FOOTER_BYTES, end: size }))
    const blocks = listedBlocks(path, await read(index))
    const count = Math.ceil(size / spacing)
    const step = (blocks.at(-1)?.end ?? 0) / count
    const places = Array.from({ length: count }, (_, at) => (at + Math.random()) * step)

    const samples: Sample[] = []
    for (const block of blocks) {
      let entries: Entry[] | undefined
      const drawn = new Map<Entry, number>()
      for (let place = places[0]; place !== undefined && place < block.end; place = places[0]) {
        places.shift()
        entries ??= entriesOf(path, await read(block))
        const entry = entryAt(entries, (place - block.start) / (block.end - block.start))
        if (entry) drawn.set(entry, (drawn.get(entry) ?? 0) + size / count)
      }
      for (const [entry, bytes] of drawn) {
        const { key, value } = operationOf(entry)
        samples.push({ table, key: key.toString(), checksum: value && crc32(value), bytes })
      }
    }
    return samples
  })
}

/** `current` is what the store holds under the sample's key. A delete is never needed once it has been compacted. */
export function isDead({ checksum }: Sample, current: Buffer | undefined): boolean {
  return current === undefined || crc32(current) !== checksum
}

function entryAt(entries: Entry[], share: number): Entry | undefined {
  let left = share * entries.reduce((sum, [key, value]) => sum + key.length + value.length, 0)
  return entries.find(([key, value]) => {
    left -= key.length + value.length
    return left < 0
  })
}

async function readRange(path: string, file: FileHandle, { start, end }: Block): Promise<Buffer> {
  const bytes = await readAt(file, Buffer.allocUnsafe(end - start), start)
  if (bytes.length < end - start) throw fileDamage(path, 'it is cut short')
  return bytes
}
