import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RowCache } from '../../../lib/storage/rows/cache.ts'
import { Dice } from '../../sim/dice.js'

for (const maxBytes of [0, 100, 1000, 16_384, 100_000, 1_000_000]) {
  test(`a cache of ${maxBytes} bytes gives the newest row or none, however often it goes round`, () => {
    const dice = new Dice(maxBytes)
    const cache = new RowCache(maxBytes)
    const model = new Map()
    let hits = 0
    for (let step = 0; step < 100_000; step++) {
      const key = `d\xff${Math.floor(dice.scale(1, 20_000))}`
      const held = cache.get(key)
      if (held) {
        hits++
        assert.deepEqual(held, model.get(key))
        held.fill(0)
      }
      if (dice.chance(0.3)) continue
      const length = dice.chance(0.5) ? 40 : Math.floor(dice.scale(7, 6000))
      const row = dice.chance(0.1) ? null : Buffer.alloc(length, `${step} `)
      const old = model.get(key)
      let shown
      const had = cache.set(key, row, (bytes, at) => (shown = Buffer.from(bytes.subarray(at, at + old.length))))
      assert.equal(had, held !== undefined)
      assert.deepEqual(shown, had ? old : undefined)
      model.set(key, row)
    }
    assert.equal(hits > 0, maxBytes > 0)
  })
}

test('a cache keeps its rows as it grows', () => {
  const cache = new RowCache(32 * 1024 * 1024)
  const keys = Array.from({ length: 20_000 }, (_, i) => `d${i}`)
  for (const key of keys) cache.set(key, Buffer.alloc(120, key))
  assert.ok(keys.filter((key) => cache.get(key)?.equals(Buffer.alloc(120, key))).length > 0.95 * keys.length)
})
