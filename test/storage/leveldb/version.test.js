import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { test } from 'node:test'

const require = createRequire(import.meta.url)

test('classic-level is pinned to the version that is installed', () => {
  const { dependencies } = require('../../../package.json')
  assert.equal(dependencies['classic-level'], require('classic-level/package.json').version)
})

test('nothing loads LevelDB through `level`, which accepts any later classic-level', () => {
  const sources = readdirSync('lib', { recursive: true }).filter((name) => name.endsWith('.ts'))
  const importing = (pattern) => sources.filter((name) => pattern.test(readFileSync(join('lib', name), 'utf8')))
  assert.deepEqual(importing(/(from |import\()'level'/), [])
  assert.notDeepEqual(importing(/from 'classic-level'/), [])
})
