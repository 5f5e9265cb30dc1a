import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Fence } from '../../lib/api/import-fence.ts'

test('a fence covers the versions that it lists and its own, and none between', () => {
  const { value } = new Fence('7').with(3).with(4).with(5).with(9)
  assert.equal(String(value), '7:3-5,9-9')
  const fence = Fence.read({ value, version: 11 }).heldBy('8')
  assert.deepEqual(
    [2, 3, 5, 6, 9, 10, 11, 12].filter((version) => fence.covers(version)),
    [3, 5, 9, 11],
  )
})

test('a fence that is a bare id, as the first release leaves it, covers every record from import to import', () => {
  const { value } = Fence.read({ value: Buffer.from('7'), version: 11 })
    .heldBy('8')
    .with(20)
  const fence = Fence.read({ value, version: 21 })
  assert.equal(fence.id, '8')
  assert.ok([1, 15, 2 ** 52].every((version) => fence.covers(version)))
})
