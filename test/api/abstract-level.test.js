import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { HEAP_FLAGS } from '../sim/heap-flags.js'

const SUITE = fileURLToPath(new URL('level-suite.js', import.meta.url))

// In a process of its own, since the test runner's hooks slow every promise down.
for (const [kind, thread] of [
  ['a lone store', 'inline'],
  ['a lone store', 'worker'],
  ['a member of three', 'inline'],
  ['a member of three', 'worker'],
  ['a client', 'inline'],
]) {
  test(`Level's suite passes on ${kind}, with thread: '${thread}'`, (t) => {
    const args = [...HEAP_FLAGS, SUITE, kind, thread]
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' })
    assert.equal(status, 0, stdout + stderr)
    assert.match(stdout, /^\d+ assertions\n$/)
    t.diagnostic(stdout.trim())
  })
}
