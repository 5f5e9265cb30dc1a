import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import {
  FrameCutter,
  FrameReader,
  HEADER_BYTES,
  MIN_PIECE_BYTES,
  PIECE_BYTES,
  readFrame,
  receipt,
  writeFrame,
} from '../../lib/cluster/frame.ts'

const seeded = { seed: 11, numRuns: 500 }
const count = fc.maxSafeNat()
const key = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1'))
const value = fc.option(fc.uint8Array().map((bytes) => Buffer.from(bytes)))
const record = (fields) => fc.record(fields, { noNullPrototype: true })
const command = record({
  ...{ type: fc.constant('write'), caller: count, sequence: count, lowest: count, since: count },
  checks: fc.array(record({ key, version: count, value })),
  writes: fc.array(record({ key, value, ttl: fc.integer(), expiresAt: count })),
})
const timestamp = record({ epoch: count, index: count })
const direct = fc.oneof(
  record({
    type: fc.constant('write'),
    id: count,
    part: count,
    command,
    ticket: count,
    manner: fc.constant('plain'),
    again: fc.boolean(),
  }),
  record({
    type: fc.constant('ask'),
    id: count,
    part: count,
    key,
    have: count,
    target: fc.option(timestamp),
    settle: fc.boolean(),
  }),
  record({
    ...{ type: fc.constant('append'), part: count, epoch: count, previous: timestamp, commit: count, held: count },
    ...{ entries: fc.array(record({ epoch: count, time: count, command }), { maxLength: 3 }), probe: fc.boolean() },
  }),
)
const relayed = record({ type: fc.constant('relay'), from: fc.integer(), to: fc.integer(), message: direct })
const frames = fc.array(fc.array(fc.oneof(direct, relayed), { maxLength: 3 }), { minLength: 1, maxLength: 3 })

test('messages come out as they went in, however the stream is cut', () => {
  const property = fc.property(frames, fc.integer({ min: 1, max: 300 }), (sent, size) => {
    const bytes = Buffer.concat(sent.map(writeFrame))
    const reader = new FrameReader(1 << 20)
    const received = []
    for (let at = 0; at < bytes.length; at += size) received.push(...reader.read(bytes.subarray(at, at + size)))
    assert.deepEqual(received, sent.flat())
  })
  fc.assert(property, seeded)
})

test('a frame with a flipped bit never yields a message', () => {
  const property = fc.property(direct, fc.nat(), fc.nat(7), (message, pick, bit) => {
    const bytes = writeFrame([message])
    bytes[pick % bytes.length] ^= 1 << bit
    let received = []
    try {
      received = readFrame(bytes)
    } catch (error) {
      assert.match(error.message, /Malformed/)
    }
    assert.deepEqual(received, [])
  })
  fc.assert(property, seeded)
})

const large = { type: 'map', map: 'x'.repeat(3 * PIECE_BYTES) }

test('a small frame passes between the pieces of a large one', () => {
  const bytes = writeFrame([large])
  const cut = HEADER_BYTES + PIECE_BYTES
  const mixed = Buffer.concat([bytes.subarray(0, cut), writeFrame([{ type: 'disputed' }]), bytes.subarray(cut)])
  assert.deepEqual(readFrame(mixed), [{ type: 'disputed' }, large])
})

test('a short piece does not hold on to the bytes that it came with', () => {
  const small = { type: 'map', map: 'x'.repeat(MIN_PIECE_BYTES) }
  const cutter = new FrameCutter([writeFrame([small]).subarray(HEADER_BYTES)])
  const reader = new FrameReader(1 << 20)
  const chunk = Buffer.concat([cutter.next(MIN_PIECE_BYTES), writeFrame([small, small, small])])
  reader.read(chunk)
  chunk.fill(0)
  assert.deepEqual(reader.read(cutter.next(MIN_PIECE_BYTES)), [small])
})

test('a frame over the limit is refused before it has arrived', () => {
  const start = writeFrame([large]).subarray(0, HEADER_BYTES)
  assert.throws(() => new FrameReader(1024).read(start), /a smaller frame/)
})

test('short pieces and receipts are counted, and a piece too short to be worth its header is refused', () => {
  const small = { type: 'map', map: 'x'.repeat(MIN_PIECE_BYTES) }
  const body = [writeFrame([small]).subarray(HEADER_BYTES)]
  const cutter = new FrameCutter(body)
  const reader = new FrameReader(1 << 20)
  const bytes = [receipt(2), cutter.next(MIN_PIECE_BYTES), receipt(3), cutter.next(MIN_PIECE_BYTES)]
  assert.deepEqual([reader.read(Buffer.concat(bytes)), reader.pieces, reader.receipts], [[small], 2, 5])
  assert.throws(() => reader.read(new FrameCutter(body).next(MIN_PIECE_BYTES - 1)), /usual size/)
})

test('a large frame comes out whole, however its pieces are cut', () => {
  const bytes = Buffer.concat([writeFrame([large]), writeFrame([large])])
  for (const size of [7, 500, 5000, PIECE_BYTES + HEADER_BYTES + 1]) {
    const reader = new FrameReader(1 << 20)
    const received = []
    for (let at = 0; at < bytes.length; at += size) received.push(...reader.read(bytes.subarray(at, at + size)))
    assert.deepEqual(received, [large, large])
  }
})

test('the limit is on all the pieces of a frame together', () => {
  assert.throws(() => new FrameReader(PIECE_BYTES).read(writeFrame([large])), /a smaller frame/)
})
