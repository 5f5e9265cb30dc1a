import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { constants } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { joinModules } from './join.js'

const DIST = fileURLToPath(new URL('../../dist', import.meta.url))
const JOINED = 'joined.js'

/** Makes a freshly built dist/ quick to load, until this process exits. */
export async function joinDist() {
  const { code, stubs } = await joinModules(DIST, '.js', JOINED)
  const originals = Object.keys(stubs).map((path) => [path, readFileSync(path)])
  process.on('exit', () => {
    for (const [path, bytes] of originals) writeFileSync(path, bytes)
    rmSync(join(DIST, JOINED))
  })
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(128 + constants.signals[signal]))
  writeFileSync(join(DIST, JOINED), code)
  for (const [path, stub] of Object.entries(stubs)) writeFileSync(path, stub)
}
