import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'

const script = fileURLToPath(new URL('closing.js', import.meta.url))

for (const scenario of [
  'while opening',
  'while reconnecting to members that are gone',
  'while reconnecting over links that have gone silent',
  'while taking a copy',
  'while giving a copy',
  'with a watch, an iterator, a snapshot and a lock open',
]) {
  test(`closing ${scenario} settles every promise, and the process exits by itself in silence`, (t) => {
    const directory = mkdtempSync(join(tmpdir(), 'ring-level-'))
    t.after(() => rmSync(directory, { recursive: true, force: true }))
    const options = { encoding: 'utf8', timeout: 60_000, killSignal: 'SIGKILL' }
    const { status, signal, stdout, stderr } = spawnSync(process.execPath, [script, directory, scenario], options)
    assert.equal(stdout + stderr, '')
    assert.deepEqual({ status, signal }, { status: 0, signal: null })
  })
}
