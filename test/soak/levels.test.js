import assert from 'node:assert/strict'
import { test } from 'node:test'
import { judge } from './levels.js'

const MiB = 1024 * 1024
const hour = (valueAt) => Array.from({ length: 180 }, (_, sample) => valueAt(sample))

test('the soak passes a gauge that swings, and fails one that keeps growing', () => {
  const swinging = hour((at) => (300 + (at % 7) * 20) * MiB)
  assert.equal(judge('disk', swinging).level, true)
  const leakingMemory = hour((at) => (30 + at / 10) * MiB)
  assert.equal(judge('heap', leakingMemory).level, false)
  const leakingFiles = hour((at) => 40 + Math.floor(at / 10))
  assert.equal(judge('files', leakingFiles).level, false)
})
