// Strips the types of each version of a file once, and keeps the result for every later process.
import { createHash, randomUUID } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/ring-typescript', import.meta.url))
const OPTIONS = {
  loader: 'ts',
  target: 'es2023',
  sourcemap: 'inline',
  sourcesContent: false,
  tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
}

export async function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context)
  const text = readFileSync(new URL(url), 'utf8')
  const options = { ...OPTIONS, sourcefile: url }
  const path = join(CACHE, createHash('sha256').update(JSON.stringify(options)).update(text).digest('hex'))
  if (!existsSync(path)) {
    const { code } = await createRequire(import.meta.url)('esbuild').transform(text, options)
    const draft = `${path}.${randomUUID()}`
    mkdirSync(CACHE, { recursive: true })
    writeFileSync(draft, code)
    renameSync(draft, path)
  }
  return { format: 'module', source: readFileSync(path, 'utf8'), shortCircuit: true }
}
