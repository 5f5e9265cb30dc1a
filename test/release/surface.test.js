import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { surface } from './surface.js'

// What is in surface.json is promised. Add to it on purpose, and take nothing out before a new major version.
test('the exports, options, error codes, flags and routes are the ones promised', async () => {
  assert.deepEqual(await surface(), JSON.parse(readFileSync(new URL('surface.json', import.meta.url), 'utf8')))
})
