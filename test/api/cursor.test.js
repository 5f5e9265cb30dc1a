import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { Cursors } from '../../lib/api/cursor.ts'

const position = fc.record({ version: fc.integer({ min: 0, max: 2 ** 52 }), seen: fc.nat() }, { noNullPrototype: true })

test('a cursor gives back its positions', () => {
  fc.assert(
    fc.property(fc.array(position, { minLength: 1, maxLength: 1024, size: 'max' }), (positions) => {
      const identity = { cluster: 'c', parts: positions.length }
      assert.deepEqual(new Cursors(identity).decode(new Cursors(identity).encode(positions)), positions)
    }),
  )
})

test('a cursor is short and fit for a URL, and any change to it is noticed', () => {
  const cursors = new Cursors({ cluster: 'c', parts: 48 })
  const cursor = cursors.encode(Array.from({ length: 48 }, (_, part) => ({ version: 2 ** 40 + part * 9999, seen: 0 })))
  assert.match(cursor, /^[\w-]{1,220}$/)
  for (let at = 0; at < cursor.length; at++) {
    const [head, tail] = [cursor.slice(0, at), cursor.slice(at + 1)]
    for (const changed of [
      head,
      head + tail,
      `${head} ${cursor[at]}${tail}`,
      head + (cursor[at] === 'A' ? 'B' : 'A') + tail,
    ]) {
      assert.throws(() => cursors.decode(changed), { code: 'RING_CURSOR_EXPIRED', message: /mangled/ })
    }
  }
})
