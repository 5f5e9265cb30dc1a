// `npm test [-- FILTER…]`: installs and builds if need be, then runs the test files whose path contains a filter.
import { execSync, spawnSync } from 'node:child_process'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'

execSync(existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci', { stdio: 'inherit' })

const filters = process.argv.slice(2)
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((path) => path.endsWith('.test.js') && (filters.length === 0 || filters.some((text) => path.includes(text))))
  .sort()
if (files.length === 0) throw new Error(`No test file matches ${filters.join(', ')}`)

const flags = ['--import', 'tsx', '--test', '--test-concurrency=1', '--test-reporter=spec']
process.exitCode = spawnSync(process.execPath, [...flags, ...files], { stdio: 'inherit' }).status ?? 1
