import assert from 'node:assert/strict'
import { test } from 'node:test'
import { isNewer, newest, nextEpoch, nodeOfEpoch } from '../../lib/quorum/timestamp.ts'

const at = (epoch, index) => ({ epoch, index })

test('timestamps are ordered by epoch, then by index', () => {
  const ordered = [at(0, 0), at(1, 1), at(1, 9), at(2, 3), at(2, 4)]
  for (const [i, a] of ordered.entries()) {
    for (const [j, b] of ordered.entries()) {
      assert.equal(isNewer(a, b), i > j)
      assert.deepEqual(newest(a, b), ordered[Math.max(i, j)])
    }
  }
})

test("a node's next epoch is above any other node's last, and names the node", () => {
  const epoch = nextEpoch(nextEpoch(0, 65_535), 1)
  assert.ok(epoch > nextEpoch(0, 65_535))
  assert.equal(nodeOfEpoch(epoch), 1)
})
