import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline, Transform } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'

/** A sender may be this far ahead of the wire, so that a late timer does not leave the wire idle. */
const QUEUE_MS = 20

/** One direction of a link, which all of its connections share. */
export class Wire {
  delayMs = 0
  bytesPerSecond = Infinity
  /** How many it has taken, ever. */
  bytes = 0
  #freeAt = 0

  /** Queues bytes behind those before them. Says when the last of them leaves, and when it arrives. */
  take(bytes, now) {
    this.bytes += bytes
    this.#freeAt = Math.max(this.#freeAt, now) + (bytes * 1000) / this.bytesPerSecond
    return { leavesAt: this.#freeAt, arrivesAt: this.#freeAt + this.delayMs }
  }
}

async function reach(moment) {
  while (performance.now() < moment) await sleep(moment - performance.now())
}

function across(wire) {
  let delivered = Promise.resolve()
  return new Transform({
    transform(chunk, _, done) {
      const { leavesAt, arrivesAt } = wire.take(chunk.length, performance.now())
      delivered = delivered.then(() => reach(arrivesAt)).then(() => this.push(chunk))
      reach(leavesAt - QUEUE_MS).then(() => done())
    },
    flush: (done) => delivered.then(() => done()),
  })
}

/** One process's link to all others, as TCP proxies on loopback. */
export class Relay {
  outward = new Wire()
  inward = new Wire()
  connections = 0
  #servers = []

  /** Sets `delayMs` or `bytesPerSecond`, for each direction. */
  limit(limits) {
    for (const wire of [this.outward, this.inward]) Object.assign(wire, limits)
  }

  /** Resolves to a port at which the process can reach `port`. */
  exitTo(port) {
    return this.#forward(0, port, this.outward, this.inward)
  }

  /** Has the others reach the process, which listens on `port`, at `publicPort`. */
  entrance(publicPort, port) {
    return this.#forward(publicPort, port, this.inward, this.outward)
  }

  close() {
    for (const server of this.#servers) server.close()
  }

  async #forward(from, to, there, back) {
    const server = createServer({ noDelay: true }, (dialer) => {
      const listener = connect({ host: '127.0.0.1', port: to, noDelay: true })
      this.connections++
      pipeline(dialer, across(there), listener, () => this.connections--)
      pipeline(listener, across(back), dialer, () => {})
    })
    this.#servers.push(server)
    await once(server.listen(from, '127.0.0.1'), 'listening')
    return server.address().port
  }
}
