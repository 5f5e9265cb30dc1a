import assert from 'node:assert/strict'
import { test } from 'node:test'
import { MAP_KEY, partOf } from '../../lib/base/data.ts'

test('similar keys spread evenly over the parts', () => {
  const counts = new Array(48).fill(0)
  for (let i = 0; i < 48_000; i++) counts[partOf(`duser${i}`, 48)]++
  assert.ok(Math.min(...counts) > 850 && Math.max(...counts) < 1150)
})

test('the cluster map has a part of its own', () => {
  assert.equal(partOf(MAP_KEY, 48), 48)
})
