import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { unpack } from 'msgpackr'
import { LARGE_BYTES } from '../../lib/base/data.ts'
import { Sink } from '../../lib/base/sink.ts'

test('large values keep their places, uncopied, wherever the items are split', () => {
  const sizes = fc.array(fc.constantFrom(0, 1, 300, LARGE_BYTES, LARGE_BYTES + 1, 2 * LARGE_BYTES), { maxLength: 20 })
  const sink = new Sink()
  const property = fc.property(sizes, sizes, sizes, (...lists) => {
    const [before, split, after] = lists.map((list) => list.map((size, at) => Buffer.alloc(size, at)))
    for (const value of before) sink.bytesOrNull(value)
    const { size, items } = sink
    for (const value of split) sink.bytesOrNull(value)
    const chunks = sink.splitOff(size, items)
    assert.equal(sink.size, size)
    for (const value of after) sink.bytesOrNull(value)
    assert.deepEqual(unpack(sink.finish()), [...before, ...after])
    assert.deepEqual(unpack(Buffer.concat(chunks)), split)
    assert.ok(split.every((value) => value.length <= LARGE_BYTES || chunks.includes(value)))
  })
  fc.assert(property, { seed: 3, numRuns: 60 })
})
