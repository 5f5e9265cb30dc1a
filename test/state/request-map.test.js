import assert from 'node:assert/strict'
import { test } from 'node:test'
import { RequestMap } from '../../lib/state/request-map.ts'
import { id } from './machines.js'

function mapOf(...items) {
  const map = new RequestMap()
  for (const item of items) map.add(item)
  return map
}

test('an item is named by its caller and its sequence together', () => {
  const map = mapOf(id(1, 1), id(2, 1), id(1, 2))
  for (const item of [id(1, 1), id(2, 2), id(1, 3)]) map.delete(item)
  assert.deepEqual(map.values(), [id(2, 1), id(1, 2)])
  assert.deepEqual([map.get(id(1, 1)), map.get(id(1, 2))], [undefined, id(1, 2)])
})

test('a caller whose last item goes leaves no trace, so it comes last if it returns', () => {
  const map = mapOf(id(1, 1), id(1, 2))
  map.delete(id(1, 1))
  map.add(id(2, 1))
  assert.deepEqual(map.values(), [id(1, 2), id(2, 1)])
})
