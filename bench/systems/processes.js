import { spawn } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

const WORKER = fileURLToPath(new URL('../worker/main.js', import.meta.url))
const running = new Set()
const directories = new Set()

process.on('exit', () => {
  for (const child of running) child.signal('SIGKILL')
  for (const directory of directories) removeDirectory(directory)
})
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1))

export class Child {
  output = ''

  constructor(program, args, stdio = ['ignore', 'pipe', 'pipe'], env = {}) {
    this.process = spawn(program, args.map(String), { stdio, env: { ...process.env, ...env } })
    for (const stream of [this.process.stdout, this.process.stderr]) {
      stream?.on('data', (text) => {
        this.output = (this.output + text).slice(-16_000)
      })
    }
    running.add(this)
    this.ended = new Promise((resolve) => this.process.on('exit', resolve).on('error', resolve))
    this.ended.then(() => running.delete(this))
  }

  get alive() {
    return running.has(this)
  }

  signal(name) {
    this.process.kill(name)
  }

  end(signal = 'SIGKILL') {
    this.signal(signal)
    return this.ended
  }
}

/** A process of worker/main.js. */
export class Worker extends Child {
  #calls = new Map()
  #lastId = 0

  /** `driver` is a path from bench/. */
  constructor(name, driver, options, env) {
    super(process.execPath, [WORKER], ['ignore', 'inherit', 'inherit', 'ipc'], env)
    this.name = name
    this.process.on('message', ({ id, ...reply }) => this.#calls.get(id)?.(reply))
    this.ended.then(() => {
      for (const settle of this.#calls.values()) settle({ error: 'The process has ended' })
    })
    this.opened = this.call('open', new URL(`../${driver}`, import.meta.url).href, options)
  }

  call(command, ...args) {
    const id = ++this.#lastId
    const result = new Promise((resolve, reject) => {
      const settle = ({ result, error }) => {
        this.#calls.delete(id)
        if (error) reject(new Error(`${this.name}, ${command}: ${error}`))
        else resolve(result)
      }
      this.#calls.set(id, settle)
      this.process.send({ id, command, args }, (error) => error && settle({ error: error.message }))
    })
    // A row that fails leaves its other calls unawaited.
    result.catch(() => {})
    return result
  }

  store(method, ...args) {
    return this.call('store', method, ...args)
  }
}

export function makeDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'ring-level-bench-'))
  directories.add(directory)
  return directory
}

export function removeDirectory(directory) {
  rmSync(directory, { recursive: true, force: true, maxRetries: 5 })
  directories.delete(directory)
}

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer())
  await Promise.all(servers.map((server) => new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))))
  const ports = servers.map((server) => server.address().port)
  await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))))
  return ports
}

/** Resolves to the first truthy result of `probe`. An error counts as "not yet". */
export async function until(what, probe, { seconds = 60, everyMs = 25 } = {}) {
  const deadline = performance.now() + seconds * 1000
  let reason = ''
  while (performance.now() < deadline) {
    try {
      const result = await probe()
      if (result) return result
    } catch (error) {
      reason = ` ${error.message}`
    }
    await sleep(everyMs)
  }
  throw new Error(`Waited ${seconds} s in vain for ${what}.${reason}`)
}
