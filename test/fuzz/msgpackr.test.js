import assert from 'node:assert/strict'
import { test } from 'node:test'
import { addExtension } from 'msgpackr'
import { msgpack } from '../../lib/api/msgpack.ts'
import { MAX_BATCH_BYTES, OPERATION_BYTES } from '../../lib/base/data.ts'
import { bytes, encode, Sink, Source } from '../../lib/base/schema.ts'
import { readFrame, toPieces, writeFrame } from '../../lib/transport/frame.ts'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const framed = (body) => Buffer.concat(toPieces({ pack: () => body }))

test('records, extensions, maps, nesting and lengths that lie never reach msgpackr', () => {
  let called = false
  addExtension({ Class: class {}, type: 42, pack: () => Buffer.of(0), unpack: () => (called = true) })
  const inputs = [
    hex('96 d47240 91a161 01 4001 4001 4001 4001 4001'),
    hex('91 d42a00'),
    hex('91 81 a161 01'),
    hex('dd ffffffff 00'),
    hex('91 db ffffffff 00'),
    hex('91 c5 00'),
    hex('91 01 01'),
    hex(''),
    Buffer.alloc(100_000, 0x91),
  ]
  for (const body of inputs) assert.throws(() => new Source(body), /expected a flat array/)
  assert.equal(called, false)
})

test('every kind of item that we write is read back', () => {
  const sink = new Sink()
  const sizes = [0, 31, 32, 255, 256, 65_535, 65_536]
  const numbers = [0, 0.5, 2 ** 53 - 1, ...[5, 7, 8, 15, 16, 31, 32].flatMap((bits) => [2 ** bits, -(2 ** bits) - 1])]
  sink.items = [null, true, false, ...numbers, ...sizes.flatMap((size) => ['é'.repeat(size), Buffer.alloc(size)])]
  const source = new Source(sink.pack())
  assert.deepEqual(
    sink.items.map(() => source.next()),
    sink.items,
  )
})

test('a frame of tiny items is refused before it fills the heap, and the largest real batch is not', () => {
  const arrayOf = (count, item) => {
    const body = Buffer.alloc(5 + count * item.length).fill(item, 5)
    body.writeUInt32BE(count, body.writeUInt8(0xdd))
    return body
  }
  assert.throws(() => readFrame(framed(arrayOf(2 ** 25, hex('00')))), /expected a flat array/)
  assert.throws(() => readFrame(framed(arrayOf(2 ** 23, hex('c400')))), /expected a flat array/)

  const count = Math.floor(MAX_BATCH_BYTES / (OPERATION_BYTES + 1))
  const writes = Array(count).fill({ key: 'd', value: Buffer.alloc(0), ttl: 0, expiresAt: 0 })
  const command = { type: 'write', caller: 1, sequence: 1, lowest: 1, since: 0, checks: [], writes }
  const [read] = readFrame(
    writeFrame([{ type: 'write', id: 1, part: 0, command, ticket: 0, manner: 'plain', again: false }]),
  )
  assert.equal(read.command.writes.length, count)
})

test('packing one large value does not leave a large buffer behind', () => {
  for (const packed of [(value) => encode(bytes, value), msgpack.encode]) {
    const large = packed(Buffer.alloc(8 * 1024 * 1024, 1))
    assert.ok(packed(Buffer.of(2)).buffer.byteLength < 1024 * 1024)
    assert.equal(large.at(-1), 1)
  }
})
