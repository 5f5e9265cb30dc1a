import { readFrame, writeFrame } from './lib.js'
import { Socket } from './socket.js'
import { Wire } from './wire.js'

const RETRY_CONNECT_MS = 250

/** The messages in a chunk, or `undefined` if it is not a whole frame. */
function messagesIn(chunk) {
  try {
    const messages = readFrame(chunk)
    return messages.length > 0 ? messages : undefined
  } catch {
    return undefined
  }
}

/** Real transports never duplicate, and the router relies on that for writes. */
const mayRepeat = (message) => (message.type === 'relay' ? message.message : message).type !== 'write'

export class Network {
  #world
  #dice
  #listeners = new Map()
  #owners = new Map()
  #cuts = new Set()
  #filters = new Set()
  #wires = new Map()
  sockets = new Set()
  /** Addresses that lead elsewhere for now, as with stale DNS. */
  misdirected = new Map()
  /** Milliseconds one way, roughly. */
  latency = 0.3
  /** The chances that a frame is lost, comes twice, or is overtaken. */
  noise = { loss: 0, duplication: 0, reordering: 0 }
  /** Is shown each chunk, with the socket and the process that are about to read it. */
  onDelivery

  constructor(world) {
    this.#world = world
    this.#dice = world.dice.fork()
  }

  delay() {
    return this.latency * (0.5 + 3 * this.#dice.random() ** 4)
  }

  wireOf(id) {
    if (!this.#wires.has(id)) this.#wires.set(id, new Wire())
    return this.#wires.get(id)
  }

  carries(from, to) {
    return to.powered && (this.#cuts.size === 0 || !this.#cuts.has(`${from.id}>${to.id}`))
  }

  /** Silent: bytes are held until the link heals. */
  cut(from, to, { oneWay = false } = {}) {
    this.#cuts.add(`${from}>${to}`)
    if (!oneWay) this.#cuts.add(`${to}>${from}`)
  }

  /** One link, or all of them. */
  heal(a, b) {
    if (a === undefined) this.#cuts.clear()
    this.#cuts.delete(`${a}>${b}`)
    this.#cuts.delete(`${b}>${a}`)
    this.flush()
  }

  flush() {
    for (const socket of this.sockets) socket.flush()
  }

  /** Breaks the connections between two hosts. With `oneEnd`, only `a` is told. */
  reset(a, b, { oneEnd = false } = {}) {
    for (const socket of this.sockets) {
      if (socket.host.id !== a || socket.peer.host.id !== b) continue
      socket.reset()
      if (!oneEnd) socket.peer.reset()
    }
  }

  /**
   * Takes out of their frames the messages for which `test(message, from, to)` holds, until `stop()`.
   * `deliver()` stops too, and lets them arrive after all where their connection still stands.
   */
  drop(test) {
    const caught = []
    const filter = { test, caught }
    const stop = () => void this.#filters.delete(filter)
    const deliver = () => {
      stop()
      for (const { socket, message } of caught.splice(0)) socket.send(writeFrame([message]))
    }
    this.#filters.add(filter)
    return { caught, stop, deliver }
  }

  /** Sends a frame on its way, or not. */
  tamper(socket, chunk) {
    const frame = this.#filters.size > 0 ? this.#filter(socket, chunk) : chunk
    if (!frame) return
    const dice = this.#dice
    const [lost, repeated, late] = ['loss', 'duplication', 'reordering'].map((kind) => dice.chance(this.noise[kind]))
    const messages = (lost || repeated || late) && messagesIn(frame)
    if (!messages) return socket.send(frame)
    const { trace } = this.#world
    trace.count(lost ? 'frames lost' : late ? 'frames reordered' : 'frames repeated')
    if (lost) return trace.verbose && this.describe(socket, frame, 'misses')
    socket.send(frame, late ? dice.scale(0.5, 1500) : 0)
    if (repeated && messages.some(mayRepeat)) socket.send(writeFrame(messages.filter(mayRepeat)), dice.scale(0.1, 3000))
  }

  #filter(socket, chunk) {
    const messages = messagesIn(chunk)
    const kept = messages?.filter((message) => {
      const filter = [...this.#filters].find(({ test }) => test(message, socket.host.id, socket.peer.host.id))
      filter?.caught.push({ socket, message })
      return !filter
    })
    if (kept?.length === messages?.length) return chunk
    return kept.length > 0 ? writeFrame(kept) : undefined
  }

  describe(socket, chunk, verb) {
    for (const message of messagesIn(chunk) ?? [`${chunk.length} bytes`]) {
      this.#world.trace.note('detail', socket.peer.host.id, `${verb} from ${socket.host.id}`, message)
    }
  }

  transport(process) {
    return {
      isLocal: () => true,
      listen: (address, accept) => this.#listen(process, address, accept),
      connect: (address, signal) => this.#connect(process, this.misdirected.get(address) ?? address, signal),
    }
  }

  async #listen(process, address, accept) {
    await process.sleep(0.1)
    if (this.#listeners.has(address)) throw Object.assign(new Error(`${address} is in use`), { code: 'EADDRINUSE' })
    const abandon = () => process.held.delete(listener) && this.#listeners.delete(address)
    const listener = { name: 'a listener', abandon, process, accept }
    process.held.add(listener)
    this.#listeners.set(address, listener)
    this.#owners.set(address, process.host)
    return { close: async () => void abandon() }
  }

  #connect(process, address, signal) {
    const world = this.#world
    return new Promise((resolve, reject) => {
      signal.throwIfAborted()
      let near
      const abort = () => {
        near?.destroy()
        reject(signal.reason)
      }
      const finish = () => {
        signal.removeEventListener('abort', abort)
        if (near) resolve(near)
        else reject(Object.assign(new Error(`${address} refused the connection`), { code: 'ECONNREFUSED' }))
      }
      const attempt = () => {
        if (signal.aborted) return
        const host = this.#owners.get(address)
        if (host && !(this.carries(process.host, host) && this.carries(host, process.host))) {
          return world.schedule(RETRY_CONNECT_MS, attempt, process)
        }
        const listener = this.#listeners.get(address)
        if (listener) near = this.#join(process, listener)
        world.schedule(0, finish, process)
      }
      signal.addEventListener('abort', abort, { once: true })
      world.schedule(this.delay() + this.delay(), attempt, process)
    })
  }

  #join(process, listener) {
    const near = new Socket(this, this.#world, process)
    const far = new Socket(this, this.#world, listener.process)
    near.peer = far
    far.peer = near
    const accept = () => (listener.process.held.has(listener) ? listener.accept(far) : far.destroy())
    this.#world.schedule(0, accept, listener.process)
    return near
  }
}
