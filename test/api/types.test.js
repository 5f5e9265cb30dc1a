import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

test('typical use type-checks, and misuse does not', () => {
  const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))
  const { status, stdout } = spawnSync(path('../../node_modules/.bin/tsc'), ['-p', path('types')], { encoding: 'utf8' })
  assert.deepEqual({ status, stdout }, { status: 0, stdout: '' })
})
