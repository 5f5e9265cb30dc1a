import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

/** The built command, which starts sooner than its source. */
export const MAIN = [fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))]
const ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('RING_')))

const root = mkdtempSync(join(tmpdir(), 'ring-level-cli-'))
const children = new Set()
let paths = 0
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  rmSync(root, { recursive: true, force: true })
})

/** A path that does not exist yet. */
export const newPath = () => join(root, String(++paths))

export function newFile(content) {
  const path = newPath()
  writeFileSync(path, content)
  return path
}

export function launch(program, args, { env, input } = {}) {
  const child = spawn(program, args, { env: { ...ENV, ...env } })
  const chunks = { stdout: [], stderr: [] }
  children.add(child)
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => chunks[name].push(chunk))
  child.stdin.on('error', () => {}).end(input)
  const output = () => {
    const bytes = Buffer.concat(chunks.stdout)
    return { bytes, stdout: bytes.toString(), stderr: Buffer.concat(chunks.stderr).toString() }
  }
  const ended = once(child, 'close').then(([code]) => {
    children.delete(child)
    return { code, ...output() }
  })
  return {
    child,
    ended,
    output,
    async prints(pattern) {
      const found = () => pattern.test(output().stdout + output().stderr)
      await until(() => found() || !children.has(child), `${pattern} from ${args.join(' ')}`)
      if (!found()) throw new Error(`It ended without ${pattern}: ${output().stdout}${output().stderr}`)
    },
    stop(signal = 'SIGTERM') {
      child.kill(signal)
      return ended
    },
  }
}

export const start = (args, options) => launch(process.execPath, [...MAIN, ...args], options)
export const run = (args, options) => start(args, options).ended

export const jsonLines = (text) => text.trim().split('\n').map(JSON.parse)

export async function until(condition, what = String(condition)) {
  const deadline = performance.now() + 60_000
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still waiting for ${what}`)
    await sleep(10)
  }
}

/** A digest of each file in a directory, but for the empty LevelDBs that serve as its lock. */
export function fingerprint(directory) {
  const names = readdirSync(directory, { recursive: true }).filter((name) => !name.startsWith('locks'))
  const digest = (path) => statSync(path).isFile() && createHash('sha256').update(readFileSync(path)).digest('hex')
  return Object.fromEntries(names.sort().map((name) => [name, digest(join(directory, name))]))
}

export function flipBit(path, at) {
  const bytes = readFileSync(path)
  bytes[at(bytes)] ^= 4
  writeFileSync(path, bytes)
}

/** The largest file in a folder whose name ends so. */
export function largest(folder, ending) {
  const paths = readdirSync(folder).flatMap((name) => (name.endsWith(ending) ? join(folder, name) : []))
  return paths.sort((a, b) => statSync(b).size - statSync(a).size)[0]
}
