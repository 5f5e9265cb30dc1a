import { Duplex } from 'node:stream'

const WINDOW_BYTES = 512 * 1024
const BYTES_PER_MS = 100_000
/** In place of a chunk: the far end has closed. */
const CLOSE = null

/** One end of a connection. What it sends stays in order, and waits while the link is cut. */
export class Socket extends Duplex {
  #network
  #world
  #process
  #resource = { name: 'a stream', abandon: (powerCut) => this.#abandon(powerCut) }
  #gone = false
  #lastArrival = 0
  #waiting = []
  /** Chunks that have arrived, and wait for the far process to run. */
  #queued = 0
  #unread = 0
  #unblock
  #greeted = false
  peer

  constructor(network, world, process) {
    super({ allowHalfOpen: false })
    this.#network = network
    this.#world = world
    this.#process = process
    this.host = process.host
    network.sockets.add(this)
    process.held.add(this.#resource)
  }

  _read() {}

  _write(chunk, _encoding, done) {
    if (this.#gone) return
    const frame = Buffer.from(chunk)
    this.#world.trace.mix(frame)
    if (this.#greeted) this.#network.tamper(this, frame)
    else this.send(frame)
    this.#greeted = true
    if (this.#unread <= WINDOW_BYTES) done()
    else this.#unblock = done
  }

  _final(done) {
    this.send(CLOSE)
    done()
  }

  _destroy(error, done) {
    this.#abandon(false)
    done(error)
  }

  /** A killed process's connections are closed for it. A power cut tells nobody. */
  #abandon(powerCut) {
    if (this.#gone) return
    this.#gone = true
    this.#process.held.delete(this.#resource)
    if (powerCut) this.#waiting = []
    else this.send(CLOSE)
    if (this.peer.#gone) for (const end of [this, this.peer]) this.#network.sockets.delete(end)
  }

  /** A frame that is `late` by some milliseconds is overtaken by those after it. */
  send(chunk, late = 0) {
    const { now } = this.#world
    const size = chunk?.length ?? 0
    const distance = this.host.distance + this.peer.host.distance
    this.#unread += size
    const sentAt = this.#network.wireOf(this.host.id).carry(this.#network.wireOf(this.peer.host.id), now, size)
    const arrival = sentAt + this.#network.delay() + distance
    this.#lastArrival = Math.max(this.#lastArrival + 1e-6, arrival) + size / BYTES_PER_MS
    this.#world.schedule(this.#lastArrival - now + late, () => {
      const { peer } = this
      const clear = this.#waiting.length === 0 && this.#queued === 0 && !peer.#gone && !peer.#process.paused
      if (clear && this.#network.carries(this.host, peer.host)) return this.#deliver(chunk)
      this.#waiting.push(chunk)
      this.flush()
    })
  }

  flush() {
    const { peer } = this
    if (this.#waiting.length === 0 || !this.#network.carries(this.host, peer.host)) return
    for (const chunk of this.#waiting.splice(0)) {
      if (!peer.#gone) this.#queue(chunk)
      else if (chunk !== CLOSE) peer.send(CLOSE)
    }
  }

  #queue(chunk) {
    const deliver = () => {
      this.#queued--
      this.#deliver(chunk)
    }
    this.#queued++
    this.#world.schedule(0, deliver, this.peer.#process)
  }

  #deliver(chunk) {
    const { peer } = this
    if (peer.#gone) return
    if (chunk === CLOSE) return peer.destroy()
    this.#unread -= chunk.length
    if (this.#unblock && this.#unread <= WINDOW_BYTES) {
      this.#world.schedule(this.#network.delay(), this.#unblock, this.#process)
      this.#unblock = undefined
    }
    if (this.#world.trace.verbose) this.#network.describe(this, chunk, 'gets')
    this.#network.onDelivery?.(chunk, peer, peer.#process)
    peer.push(chunk)
  }

  /** This end finds its connection broken. */
  reset() {
    if (this.#gone) return
    this.#world.schedule(this.#network.delay(), () => this.destroy(new Error('Connection reset')), this.#process)
  }
}
