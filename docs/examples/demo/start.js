// `npm start [-- [FILE] [--stay]]`: installs and builds if need be, then runs the demo.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'

const build = existsSync('node_modules/.bin/tsc') ? 'npm run --silent build' : 'npm ci'
// The demo may read its records from stdin, so the build gets none of it.
const { status } = spawnSync(build, { shell: true, stdio: ['ignore', 'inherit', 'inherit'] })
if (status !== 0) process.exit(status ?? 1)

await import('./main.js')
