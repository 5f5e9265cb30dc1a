import assert from 'node:assert/strict'
import { test } from 'node:test'
import { loneStore } from './support.js'

const MiB = 2 ** 20

test('jobs and messages past the size of a batch are refused before the rest are encoded', async (t) => {
  const db = loneStore(t, { parts: 1 })
  const megabyte = Buffer.alloc(MiB)
  let encoded = 0
  const valueEncoding = { name: 'counted', format: 'buffer', encode: () => ++encoded && megabyte, decode: String }
  const [queue, topic] = [db.queue('q', { valueEncoding }), db.topic('t', { valueEncoding })]
  const values = Array(100).fill(1)
  for (const add of [
    () => queue.addMany(values),
    () => db.transaction((tx) => values.map((value) => tx.enqueue(queue, value))),
    () => db.transaction((tx) => values.map((value) => tx.publish(topic, value))),
  ]) {
    encoded = 0
    await assert.rejects(add(), { code: 'RING_TOO_LARGE', message: /limit of 67108864 bytes/ })
    assert.ok(encoded <= 65, `${encoded} were encoded`)
  }
  assert.equal((await queue.counts()).waiting, 0)
})

test('a job that is too large even for a record is told the limit of a job', async (t) => {
  const queue = loneStore(t, { parts: 1 }).queue('q', { valueEncoding: 'buffer' })
  await assert.rejects(queue.add(Buffer.alloc(17 * MiB)), { code: 'RING_TOO_LARGE', message: /job .* 1048576 bytes/ })
})
