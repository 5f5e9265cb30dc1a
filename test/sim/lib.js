// The code under test, bundled: a bundle runs faster than TypeScript loaded file by file.
// RING_SIM_LIB names another copy of lib/, such as one with a planted bug.
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { buildSync } from 'esbuild'

const root = fileURLToPath(new URL('../..', import.meta.url))
const cache = join(root, 'node_modules/.cache/ring-sim')

const contents = `
  export { RingClient, RingLevel } from './index.ts'
  export { kEnvironment } from './api/internals.ts'
  export { RingError } from './base/errors.ts'
  export { readFrame, writeFrame } from './transport/frame.ts'
`

function bundle() {
  const [output] = buildSync({
    stdin: { contents, resolveDir: resolve(process.env.RING_SIM_LIB ?? join(root, 'lib')) },
    outdir: cache,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    sourcemap: 'inline',
    sourcesContent: false,
    write: false,
  }).outputFiles
  const path = join(cache, `${createHash('sha256').update(output.contents).digest('hex').slice(0, 16)}.mjs`)
  if (!existsSync(path)) {
    mkdirSync(cache, { recursive: true })
    writeFileSync(`${path}.${process.pid}`, output.contents)
    renameSync(`${path}.${process.pid}`, path)
  }
  return pathToFileURL(path)
}

export const { RingClient, RingError, RingLevel, kEnvironment, readFrame, writeFrame } = await import(bundle())
