// `npm test [-- FILTER…]`: installs and builds if need be, then runs the test files whose path contains a filter.
import { execSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { constants, setPriority } from 'node:os'
import { join, sep } from 'node:path'
import { text } from 'node:stream/consumers'

/** The tests in these folders only compute. They run beside the others, on the processor time that those leave. */
const COMPUTING = ['arbitration', 'check', 'model', 'placement', 'quorum', 'replication', 'scenarios', 'sim', 'state']
const FLAGS = ['--import', 'tsx', '--test', '--test-concurrency=1', '--test-reporter=spec']

/** Resolves to whether all passed. In the background, the report is held back until `previous` has ended. */
async function run(files, previous) {
  if (files.length === 0) return true
  const stdio = ['inherit', previous ? 'pipe' : 'inherit', 'inherit']
  const child = spawn(process.execPath, [...FLAGS, ...files], { stdio })
  const ended = once(child, 'close')
  if (previous) {
    setPriority(child.pid, constants.priority.PRIORITY_BELOW_NORMAL)
    const [report] = await Promise.all([text(child.stdout), previous])
    process.stdout.write(report)
  }
  const [status] = await ended
  return status === 0
}

execSync(existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci', { stdio: 'inherit' })

const filters = process.argv.slice(2)
const files = readdirSync('test', { recursive: true })
  .map((name) => join('test', name))
  .filter((path) => path.endsWith('.test.js') && (filters.length === 0 || filters.some((word) => path.includes(word))))
  .sort()
if (files.length === 0) throw new Error(`No test file matches ${filters.join(', ')}`)

const computing = files.filter((path) => COMPUTING.includes(path.split(sep)[1]))
const others = files.filter((path) => !computing.includes(path))
const first = run(others)
const passed = await Promise.all([first, run(computing, others.length > 0 ? first : undefined)])
process.exitCode = passed.every(Boolean) ? 0 : 1
