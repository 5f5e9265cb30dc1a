// Child processes that can be called, killed and frozen. The demo and the real-process tests share it.
import { fork } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { EventEmitter, once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:net'
import { constants, tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

/** The code with which a call fails when its process ends before it has answered. */
export const PROCESS_ENDED = 'PROCESS_ENDED'

/** Programs that run side by side can each be given a range of their own, so that they never pick the same port. */
const PORTS = (process.env.FLEET_PORTS ?? '10000-32000').split('-').map(Number)

const fleets = new Set()
const takenPorts = new Set()

process.on('exit', () => {
  for (const fleet of fleets) fleet.destroy()
})
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]))
}

/** Runs copies of one script, which calls `serve` of child.js. They and their data go when this process does. */
export class Fleet {
  #script
  #children = []
  directory = mkdtempSync(join(tmpdir(), 'ring-level-'))

  constructor(script) {
    this.#script = script
    fleets.add(this)
  }

  spawn(id) {
    if (!fleets.has(this)) throw new Error('This fleet has been closed')
    const child = new Child(this.#script, id, join(this.directory, id))
    this.#children.push(child)
    return child
  }

  /** All that were ever spawned. */
  get children() {
    return [...this.#children]
  }

  async close() {
    fleets.delete(this)
    await Promise.all(this.#children.map((child) => child.kill()))
    this.destroy()
  }

  destroy() {
    for (const child of this.#children) child.kill()
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 5 })
  }
}

/** Emits what its script `tell`s. */
class Child extends EventEmitter {
  #process
  #calls = new Map()
  #lastCall = 0
  #ended = false
  /** Whether `kill` was called while it ran. */
  killed = false
  /** Its stdout and stderr. */
  output = ''

  constructor(script, id, directory) {
    super()
    this.id = id
    const stdio = ['ignore', 'pipe', 'pipe', 'ipc']
    this.#process = fork(script, [directory], { stdio, execArgv: [], serialization: 'advanced' })
    this.pid = this.#process.pid
    this.#process.on('message', (message) => this.#receive(message))
    for (const stream of [this.#process.stdout, this.#process.stderr]) {
      stream.on('data', (chunk) => {
        this.output += chunk
      })
    }
    this.exited = once(this.#process, 'close').then(([code, signal]) => {
      this.#ended = true
      for (const { reject } of this.#calls.values()) reject(this.#endedError())
      return signal ?? code
    })
  }

  get alive() {
    return !this.#ended && !this.killed
  }

  call(name, ...args) {
    return new Promise((resolve, reject) => {
      if (this.#ended) throw this.#endedError()
      this.#calls.set(++this.#lastCall, { resolve, reject })
      // Sending fails only to a process that is ending, and its end fails the call.
      this.#process.send({ call: this.#lastCall, name, args }, () => {})
    })
  }

  kill() {
    this.killed ||= !this.#ended
    this.#process.kill('SIGKILL')
    return this.exited
  }

  freeze() {
    this.#process.kill('SIGSTOP')
  }

  thaw() {
    this.#process.kill('SIGCONT')
  }

  #receive({ event, call, result, error }) {
    if (event) return this.emit(event, result)
    const { resolve, reject } = this.#calls.get(call)
    this.#calls.delete(call)
    if (error) reject(Object.assign(new Error(`${this.id}: ${error.message}`), { code: error.code }))
    else resolve(result)
  }

  #endedError() {
    return Object.assign(new Error(`Process ${this.id} has ended. ${this.output}`.trim()), { code: PROCESS_ENDED })
  }
}

/** The port is below those that the system hands out, so no other socket takes it while its process is down. */
export async function freeAddress() {
  for (;;) {
    const port = randomInt(...PORTS)
    if (takenPorts.has(port)) continue
    takenPorts.add(port)
    const server = createServer().listen(port, '127.0.0.1')
    try {
      await once(server, 'listening')
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue
      throw error
    }
    await once(server.close(), 'close')
    return `127.0.0.1:${port}`
  }
}

/** Resolves to the first truthy result of `probe`. */
export async function until(what, probe, timeout = 60_000) {
  const deadline = performance.now() + timeout
  for (;;) {
    const result = await probe()
    if (result) return result
    if (performance.now() > deadline) throw new Error(`Gave up after ${timeout / 1000} s of waiting until ${what}`)
    await sleep(20)
  }
}
