// A worker runs only the built package, so these tests import that.
import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { RingLevel } from '../../dist/index.js'
import { freeAddress } from '../../docs/examples/demo/fleet.js'

const root = mkdtempSync(join(tmpdir(), 'ring-level-engine-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true }))
let directories = 0

export const newDirectory = () => join(root, String(++directories))

/** Every worker that this thread has started, in order. */
export const workers = []
process.on('worker', (worker) => workers.push(worker))

/** An open lone store in a worker, which closes when test `t` ends. */
export async function loneStore(t, options) {
  const db = new RingLevel(newDirectory(), { thread: 'worker', parts: 4, timeout: 60_000, ...options })
  t.after(() => db.close())
  await db.open()
  return db
}

export const founders = (...ids) => Promise.all(ids.map(async (id) => ({ id, address: await freeAddress() })))

/** Runs `code` as a program in which `RingLevel` and `directory` are defined, and resolves to what it printed. */
export async function runProgram(code, { flags = [], env } = {}) {
  const head = `import { RingLevel } from '${new URL('../../dist/index.js', import.meta.url)}'
    const directory = ${JSON.stringify(newDirectory())}`
  const args = [...flags, '--input-type=module', '--eval', `${head}\n${code}`]
  const options = { timeout: 60_000, env: { ...process.env, ...env } }
  return (await promisify(execFile)(process.execPath, args, options)).stdout.trim()
}

export async function until(condition) {
  const deadline = performance.now() + 60_000
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still waiting for ${condition}`)
    await sleep(5)
  }
}
