// Strips the types of each version of lib/ once, and keeps the result for every later process.
import { createHash, randomUUID } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const LIB = fileURLToPath(new URL('../../lib', import.meta.url))
const CACHE = fileURLToPath(new URL('../../node_modules/.cache/ring-typescript', import.meta.url))
/** Node finds a file by this name, and yet takes it for another module than that file. */
const JOINED = 'index.ts?joined'
const MAPS = { sourcemap: 'inline', sourcesContent: false }
const OPTIONS = {
  ...MAPS,
  loader: 'ts',
  target: 'es2023',
  tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
}

/** The text that `make` gives, now or when it was last called for the same `inputs`. */
async function cached(inputs, make) {
  const hash = createHash('sha256')
  for (const input of inputs) hash.update(input)
  const path = join(CACHE, hash.digest('hex'))
  if (!existsSync(path)) {
    const draft = `${path}.${randomUUID()}`
    mkdirSync(CACHE, { recursive: true })
    writeFileSync(draft, await make())
    renameSync(draft, path)
  }
  return readFileSync(path, 'utf8')
}

async function joinLib() {
  const sources = readdirSync(LIB, { recursive: true }).flatMap((name) => (name.endsWith('.ts') ? join(LIB, name) : []))
  const paths = [...sources, fileURLToPath(import.meta.url), fileURLToPath(new URL('join.js', import.meta.url))]
  const make = async () => JSON.stringify(await (await import('./join.js')).joinModules(LIB, '.ts', JOINED, MAPS))
  const inputs = paths.flatMap((path) => [path, readFileSync(path)])
  return JSON.parse(await cached(inputs, make))
}

function strip(url) {
  const text = readFileSync(new URL(url), 'utf8')
  const options = { ...OPTIONS, sourcefile: url }
  const make = async () => (await (await import('esbuild')).transform(text, options)).code
  return cached([JSON.stringify(options), text], make)
}

let joining

export async function load(url, context, next) {
  if (!url.endsWith('.ts') && !url.endsWith(JOINED)) return next(url, context)
  joining ??= joinLib()
  const { code, stubs } = await joining
  const source = url.endsWith(JOINED) ? code : (stubs[fileURLToPath(url)] ?? (await strip(url)))
  return { format: 'module', source, shortCircuit: true }
}
