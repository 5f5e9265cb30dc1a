import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

test('the measurement of large clusters prints a row for each size', async () => {
  const script = fileURLToPath(new URL('scale.js', import.meta.url))
  const { stdout } = await promisify(execFile)(process.execPath, [script, '3', '5'])
  assert.match(stdout, /^\| 3 \| [\d.]+ s \| \d+ kB\/s \| \d+ ms \| .*\n\| 5 \| .* MiB \|\n$/m)
})
