import assert from 'node:assert/strict'
import { test } from 'node:test'
import { runInNewContext } from 'node:vm'
import fc from 'fast-check'
import { msgpack } from '../../lib/index.ts'

const roundTrip = (value) => msgpack.decode(msgpack.encode(value))

test('writes standard MessagePack', () => {
  assert.equal(msgpack.encode({ a: [1, true, null] }).toString('hex'), '81a1619301c3c0')
})

test('gives back any JSON value', () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), (json) => {
      fc.pre(!json.includes('__proto__'))
      assert.equal(JSON.stringify(roundTrip(JSON.parse(json))), json)
    }),
  )
})

test('gives back what JSON cannot, and objects of any width', () => {
  const wide = Object.fromEntries(Array.from({ length: 70_000 }, (_, n) => [`k${n}`, n]))
  for (const value of [new Date(-5), Buffer.from([255]), 2n ** 64n - 1n, Number.NaN, [undefined], 2 ** 53, wide]) {
    assert.deepEqual(roundTrip(value), value)
  }
})

test('decodes into buffers of their own', () => {
  const bytes = Buffer.from(msgpack.encode([Buffer.from('abc')]))
  const [decoded] = msgpack.decode(bytes)
  bytes.fill(0)
  assert.equal(String(decoded), 'abc')
})

test('treats the values of another realm as it does our own', () => {
  const source =
    '({ when: [new Date(5)], bytes: new Uint8Array([1, 2]).subarray(1), shown: new (class { toJSON() { return new Date(6) } })() })'
  const value = runInNewContext(source)
  assert.deepEqual(roundTrip(value), { when: [new Date(5)], bytes: Buffer.of(2), shown: new Date(6) })
  assert.ok(!(value.when[0] instanceof Date), 'The given value is left as it was')
  for (const other of ['new Map()', 'new Set()', '/x/', 'new Error()', 'new ArrayBuffer(1)', 'Object(3)']) {
    assert.throws(() => msgpack.encode(runInNewContext(other)), { code: 'RING_CONFIG' }, other)
  }
})

test('refuses what would come back altered', () => {
  const cycle = []
  cycle.push(cycle)
  for (const [value, message] of [
    [JSON.parse('{"__proto__":1}'), /__proto__/],
    [['\ud800'], /surrogate/],
    [{ '\udc00': 1 }, /surrogate/],
    [{ nested: new Map() }, /Map/],
    [Object(3), /Number/],
    [new Set(), /Set/],
    [new Float64Array(1), /Float64Array/],
    [{ method() {} }, /function/],
    [2n ** 64n, /bigint/],
    [cycle, /cycle/],
  ]) {
    assert.throws(() => msgpack.encode(value), { code: 'RING_CONFIG', message })
  }
})
