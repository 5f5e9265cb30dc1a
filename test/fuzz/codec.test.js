import assert from 'node:assert/strict'
import { test } from 'node:test'
import { pack, unpack } from 'msgpackr'
import { msgpack } from '../../lib/api/msgpack.ts'
import { MAX_BATCH_BYTES, OPERATION_BYTES } from '../../lib/base/data.ts'
import { bytes, encode } from '../../lib/base/schema.ts'
import { Sink } from '../../lib/base/sink.ts'
import { Source } from '../../lib/base/source.ts'
import { readFrame, toPieces, writeFrame } from '../../lib/cluster/frame.ts'

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')
const framed = (body) => Buffer.concat(toPieces(body))
const KINDS = ['number', 'flag', 'text', 'bytesOrNull']
const kindOf = (item) => ({ number: 'number', boolean: 'flag', string: 'text' })[typeof item] ?? 'bytesOrNull'

function write(items, sink = new Sink()) {
  for (const item of items) sink[kindOf(item)](item)
  return sink.finish()
}

function read(packed, kinds) {
  const source = new Source(packed)
  const items = kinds.map((kind) => source[kind]())
  source.end()
  return items
}

test('records, extensions, maps, nesting and lengths that lie are refused, whatever kind is expected', () => {
  const inputs = [
    hex('91 d47240 91a161 01'),
    hex('91 d42a00'),
    hex('91 81 a161 01'),
    hex('dd ffffffff 00'),
    hex('dc 00'),
    hex('91 db ffffffff 00'),
    hex('91 c5 00'),
    hex('91 cb 7ff8000000000000'),
    hex('91 cb 00'),
    hex('91 c1'),
    hex('91 01 01'),
    hex('90 01'),
    hex(''),
    Buffer.alloc(100_000, 0x91),
  ]
  for (const body of inputs) for (const kind of KINDS) assert.throws(() => read(body, [kind]), /Malformed data/)
})

test('every kind of item is read back, and another implementation of MessagePack agrees both ways', () => {
  const sizes = [0, 1, 15, 31, 32, 255, 256, 65_535, 65_536]
  const edges = [0, 5, 7, 8, 15, 16, 31, 32].flatMap((bits) => [
    2 ** bits - 1,
    2 ** bits,
    -(2 ** bits),
    -(2 ** bits) - 1,
  ])
  const sized = sizes.flatMap((size) => [
    'a'.repeat(size),
    'é'.repeat(size),
    `${'a'.repeat(size)}😀`,
    Buffer.alloc(size, 7),
  ])
  const items = [null, true, false, 0.5, -0.5, 2 ** 53 - 1, 1 - 2 ** 53, ...edges, ...sized]
  const arrays = [
    items,
    ...items.map((item) => [item]),
    ...[0, 15, 16, 65_535, 65_536].map((size) => Array(size).fill(1)),
  ]
  const sink = new Sink()
  for (const array of arrays) {
    const ours = write(array, sink)
    assert.deepEqual(read(ours, array.map(kindOf)), array)
    assert.deepEqual(unpack(ours), array)
    assert.deepEqual(read(pack(array), array.map(kindOf)), array)
  }
})

test('a frame of tiny items is refused before it fills the heap, and the largest real batch is not', () => {
  const arrayOf = (count, item) => {
    const body = Buffer.alloc(5 + count * item.length).fill(item, 5)
    body.writeUInt32BE(count, body.writeUInt8(0xdd))
    return body
  }
  assert.throws(() => readFrame(framed(arrayOf(2 ** 25, hex('00')))), /expected a shorter array/)
  const source = new Source(arrayOf(100, hex('c400')), 200)
  assert.throws(() => Array.from({ length: 100 }, () => source.bytesOrNull()), /expected a shorter array/)

  const count = Math.floor(MAX_BATCH_BYTES / (OPERATION_BYTES + 1))
  const writes = Array(count).fill({ key: 'd', value: Buffer.alloc(0), ttl: 0, expiresAt: 0 })
  const command = { type: 'write', caller: 1, sequence: 1, lowest: 1, since: 0, checks: [], writes }
  const [received] = readFrame(
    writeFrame([{ type: 'write', id: 1, part: 0, command, ticket: 0, manner: 'plain', again: false }]),
  )
  assert.equal(received.command.writes.length, count)
})

test('packing one large value does not leave a large buffer behind', () => {
  for (const packed of [(value) => encode(bytes, value), msgpack.encode]) {
    const large = packed(Buffer.alloc(8 * 1024 * 1024, 1))
    assert.ok(packed(Buffer.of(2)).buffer.byteLength < 1024 * 1024)
    assert.equal(large.at(-1), 1)
  }
})
