import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { setImmediate as turn } from 'node:timers/promises'

export const never = new AbortController().signal

/** A `skip` option for a test that needs `program`. */
export function missing(program, ...args) {
  return spawnSync(program, args).error ? `${program} is not installed` : false
}

export async function freeAddress() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return `127.0.0.1:${port}`
}

/** A clock whose timers fire only when told to. */
export function manualClock() {
  const timers = new Set()
  let now = 0
  return {
    timers,
    now: () => now,
    wall: () => now,
    soon: (task) => setImmediate(task),
    after(delayMs, task) {
      const timer = { at: now + delayMs, task }
      timers.add(timer)
      return () => timers.delete(timer)
    },
    advance(ms) {
      now += ms
      for (const timer of timers) if (timer.at <= now && timers.delete(timer)) timer.task()
    },
  }
}

export function credentials(given) {
  return { secrets: [], clientSecrets: [], tls: undefined, ...given }
}

export async function until(condition) {
  const deadline = performance.now() + 20_000
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`Never came true: ${condition}`)
    await turn()
  }
}

export async function turns(count) {
  for (let i = 0; i < count; i++) await turn()
}

export function closed(stream) {
  return stream.closed ? Promise.resolve() : new Promise((resolve) => stream.once('close', resolve))
}

/** Reads everything from now on. */
export function record(stream) {
  const chunks = []
  const seen = { length: 0, bytes: () => Buffer.concat(chunks), text: () => seen.bytes().toString() }
  stream.on('data', (chunk) => {
    chunks.push(chunk)
    seen.length += chunk.length
  })
  return seen
}

/** Listens until the test ends. `dial` gives both ends of a new stream. */
export async function serve(t, side, address) {
  const accepted = []
  const dialed = []
  const listener = await side.listen(address, (stream, privilege) => accepted.push({ stream, privilege }))
  const close = () => {
    for (const stream of [...dialed, ...accepted.map((each) => each.stream)]) stream.destroy()
    return listener.close()
  }
  t.after(close)
  async function dial(dialer, signal = never) {
    const index = accepted.length
    const near = await dialer.connect(address, signal)
    dialed.push(near)
    await until(() => accepted.length > index)
    return { near, far: accepted[index].stream, privilege: accepted[index].privilege }
  }
  return { address, accepted, listener, dial, close }
}
