import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { FrameReader, MAX_FRAME_BYTES, PIECE_BYTES } from '../../lib/cluster/frame.ts'
import { Outbox } from '../../lib/cluster/outbox.ts'

const LARGE = 600_000
const commandOf = (bytes) => {
  const writes = [{ key: 'k', value: Buffer.alloc(bytes, bytes), ttl: 0, expiresAt: 0 }]
  return { type: 'write', caller: 1, sequence: 1, lowest: 1, since: 0, checks: [], writes }
}
const write = (id, part, bytes) => {
  return { type: 'write', id, part, command: commandOf(bytes), ticket: 0, manner: 'plain', again: false }
}

/** An outbox, and a far end that reads `count` chunks from it and gives receipts, as long as it has any. */
function connected({ receipts = true } = {}) {
  const outbox = new Outbox({ now: () => 0 })
  const reader = new FrameReader(MAX_FRAME_BYTES)
  const [arrived, lengths] = [[], []]
  if (receipts) outbox.expectReceipts()
  function read(count = Infinity) {
    outbox.endFrame()
    for (let bytes = outbox.take(); bytes; bytes = --count > 0 && outbox.take()) {
      const { pieces } = reader
      lengths.push(bytes.readUInt32LE(1))
      arrived.push(...reader.read(bytes))
      if (receipts) outbox.confirm(reader.pieces - pieces)
    }
    return arrived.map(({ id }) => id)
  }
  return { outbox, arrived, lengths, read, add: (one, maxBytes = Infinity) => outbox.add(one, maxBytes) }
}

test('every message arrives once and unchanged, and those of a series in order', () => {
  const size = fc.constantFrom(1, 1, 1000, 60_000, 60_000, 66_000, LARGE)
  const steps = fc.array(fc.record({ part: fc.nat(2), size, reads: fc.constantFrom(0, 0, 0, 1, 3) }), { minLength: 15 })
  const property = fc.property(steps, fc.boolean(), (steps, receipts) => {
    const { outbox, arrived, read, add } = connected({ receipts })
    const sent = steps.map(({ part, size, reads }, id) => {
      add(write(id, part, size))
      if (reads > 0) read(reads)
      return write(id, part, size)
    })
    read()
    const byPart = (messages) => messages.toSorted((a, b) => a.part - b.part)
    assert.deepEqual([byPart(arrived), outbox.bytes, outbox.idle], [byPart(sent), 0, true])
  })
  fc.assert(property, { seed: 5, numRuns: 60 })
})

test('a small message overtakes a large one of another series, and waits only for its own', () => {
  const { read, add } = connected()
  for (const one of [write(1, 0, LARGE), write(2, 1, LARGE), write(3, 0, 1), write(4, 2, 1)]) add(one)
  assert.deepEqual(read(), [4, 1, 3, 2])
})

test('a release does not overtake the query that it ends', () => {
  const ranges = Array(100).fill({ gte: 'd'.repeat(1000), lt: 'e' })
  const edits = ranges.map((range) => ({ range, wanted: true }))
  for (const [what, query] of [
    ['pin', { type: 'pin', token: 7, targets: [], ranges, paused: false }],
    ['pause', { type: 'pause', token: 7, parts: [], ranges, ms: 1 }],
    ['subscription', { type: 'subscribe', parts: [], offset: 0, edits, takenBytes: 0 }],
  ]) {
    const { read, add } = connected()
    add({ type: 'query', id: 1, query })
    add({ type: 'release', what, token: 7 })
    assert.deepEqual(read(), [1, undefined], what)
  }
})

test('an append of many small entries overtakes a large message', () => {
  const { arrived, read, add } = connected()
  const entries = Array(200).fill({ epoch: 1, time: 1, command: commandOf(1000) })
  const previous = { epoch: 1, index: 1 }
  add(write(1, 0, LARGE))
  add(write(2, 1, 60_000))
  add({ type: 'append', part: 0, epoch: 1, previous, entries, commit: 0, held: 0, probe: false })
  assert.deepEqual([read(), arrived[1].type], [[2, undefined, 1], 'append'])
})

test('a large message is not starved by small ones', () => {
  const { read, add } = connected({ receipts: false })
  add(write(0, 0, LARGE))
  for (let id = 1; id < 40; id++) add(write(id, 1, 60_000))
  assert.ok(read().indexOf(0) < 25)
})

test('a repeat is dropped until the first has arrived, and no longer', () => {
  const { read, add } = connected()
  add(write(1, 0, LARGE))
  read(2)
  add(write(1, 0, LARGE))
  assert.deepEqual(read(), [1])
  add(write(1, 0, LARGE))
  assert.deepEqual(read(), [1, 1])
})

test('an overfull lane drops only its own kind', () => {
  const { read, add } = connected()
  for (const one of [write(1, 0, LARGE), write(2, 1, LARGE), write(3, 2, 1)]) add(one, LARGE / 2)
  assert.deepEqual(read(), [3, 1])
})

test('without receipts the pieces have the length that version 1 demands', () => {
  const { read, add, lengths } = connected({ receipts: false })
  add(write(1, 0, LARGE))
  assert.deepEqual([read(), lengths.slice(0, -1)], [[1], [PIECE_BYTES, PIECE_BYTES]])
})
