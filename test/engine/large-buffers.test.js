// Large values are passed on by reference, or through memory that is used again.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { LARGE_BYTES } from '../../dist/base/data.js'
import { FileThread } from '../../dist/storage/file-thread.js'
import { loneStore, newDirectory, workers } from './support.js'

const large = (byte, more = 1) => Buffer.alloc(LARGE_BYTES + more, byte)

for (const thread of ['inline', 'worker']) {
  test(`a store shares no large buffer with its caller (${thread})`, async (t) => {
    const db = await loneStore(t, { thread, valueEncoding: 'buffer' })
    const value = large(1)
    const writes = [
      db.put('a', value),
      db.batch([{ type: 'put', key: 'b', value }]),
      db.batch().put('c', value).write(),
    ]
    value.fill(0)
    await Promise.all(writes)
    for (const read of [
      () => db.getMany(['a', 'b', 'c']),
      () => db.values().all(),
      () => db.getMany(['a', 'b', 'c']),
    ]) {
      const found = await read()
      assert.deepEqual(
        found.map((one) => one.equals(large(1))),
        [true, true, true],
      )
      for (const one of found) one.fill(0)
    }
  })
}

test('large writes to the file thread keep their bytes, side by side and one after another', async (t) => {
  const [path, files] = [newDirectory(), new FileThread()]
  const worker = await new Promise((resolve) => setImmediate(() => resolve(workers.at(-1))))
  t.after(() => worker.unref())
  const file = await files.open(path, 'w')
  const chunks = [large(1, 300), large(2, 200), large(3, 100), large(4), large(5, 8 * 2 ** 20)]
  const write = (chunk) => file.write(chunk, 0, chunk.length, null)
  // The thread is kept busy while the next writes are handed to it.
  await Promise.all([file.sync(), ...chunks.slice(0, 3).map(write)])
  for (const chunk of chunks.slice(3)) await write(chunk)
  await file.close()
  assert.ok(readFileSync(path).equals(Buffer.concat(chunks)))
})
