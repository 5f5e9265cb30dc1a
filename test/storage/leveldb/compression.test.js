import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { deflateRawSync, deflateSync } from 'node:zlib'
import { ClassicLevel } from 'classic-level'
import { RingLevel } from '../../../lib/index.ts'
import { tableOperations } from '../../../lib/offline/salvage-level.ts'
import { checksum } from '../../../lib/storage/leveldb/format.ts'
import { newPath, run } from '../../cli/support.js'
import { contents, filesIn, flip } from '../directories.js'

const FOOTER_BYTES = 48

/** Where each block starts, and where its byte of compression is. The index comes last. */
function blocksOf(table) {
  const blocks = []
  for (let start = 0, end = 0; end + 5 <= table.length - FOOTER_BYTES; end++) {
    if (table[end] > 1 || checksum(table.subarray(start, end + 1)) !== table.readUInt32LE(end + 1)) continue
    blocks.push([start, end])
    start = end + 5
    end = start - 1
  }
  return blocks
}

/** Gives one block this type and a good checksum. It keeps its length, so that nothing else in the file moves. */
function recompress(folder, at, type, compress = type === 2 ? deflateSync : deflateRawSync) {
  const [path] = filesIn(folder, /\.ldb$/)
  const table = readFileSync(path)
  const [start, end] = blocksOf(table).at(at)
  const packed = compress(Buffer.from(table.subarray(start, end)))
  packed.copy(table.fill(0, start, end), start, 0, end - start)
  table[end] = type
  table.writeUInt32LE(checksum(table.subarray(start, end + 1)), end + 1)
  writeFileSync(path, table)
  return path
}

async function plainLevel() {
  const folder = newPath()
  const db = new ClassicLevel(folder, { compression: false })
  await db.batch(Array.from({ length: 600 }, (_, n) => ({ type: 'put', key: `key-${n}`, value: 'value '.repeat(20) })))
  await db.compactRange('a', 'z')
  await db.close()
  return folder
}

for (const [block, at, type, named] of [
  ['first block', 0, 2, /type 2 \(zlib .*zstd/],
  ['index', -1, 4, /type 4 \(raw zlib/],
  ['last block of rows', -4, 77, /type 77\b/],
]) {
  test(`a level directory whose ${block} has compression ${type} is refused as unsupported`, async () => {
    const [source, dir] = [await plainLevel(), newPath()]
    const table = recompress(source, at, type)
    const before = contents(source)
    const { code, stderr } = await run(['import', source, '--dir', dir])
    assert.match(stderr, /unsupported compression/)
    assert.match(stderr, named)
    assert.ok(stderr.includes(table), stderr)
    assert.doesNotMatch(stderr, /damaged/)
    assert.equal(code, 2)
    assert.deepEqual(contents(source), before)
    assert.equal(existsSync(dir), false)
  })
}

test('an unknown compression with a bad checksum is damage', async () => {
  const source = await plainLevel()
  flip(recompress(source, 0, 4), 80)
  const { code, stderr } = await run(['import', source, '--dir', newPath()])
  assert.match(stderr, /is damaged/)
  assert.equal(code, 8)
})

test('a store whose records another LevelDB has compressed is refused, and nothing is set aside', async () => {
  const dir = newPath()
  for (const key of ['a', 'b']) {
    const db = new RingLevel(dir, { parts: 4 })
    await db.put(key, 'value')
    await db.close()
  }
  const records = join(dir, 'records')
  recompress(records, 0, 2)
  const before = contents(records)
  await assert.rejects(new RingLevel(dir).open(), ({ cause }) => {
    assert.match(cause.message, /unsupported compression/)
    return cause.code === 'RING_CONFIG'
  })
  assert.deepEqual(contents(records), before)
})

test('salvage takes no rows from a block whose compression it does not know', async () => {
  const source = await plainLevel()
  const [first, ...others] = tableOperations(readFileSync(filesIn(source, /\.ldb$/)[0]))
  assert.ok(first.length > 0)
  const table = recompress(source, 0, 4, (bytes) => bytes)
  assert.deepEqual([...tableOperations(readFileSync(table))].flat(), others.flat())
})
