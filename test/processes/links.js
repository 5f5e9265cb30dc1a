// A TCP proxy on loopback for each pair of processes, so that a test can cut, reset and alter their links.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { tcpTransport } from '../../dist/transport/tcp.js'

/** The real TCP transport, dialing the proxy that stands for each address. */
export function through(proxies) {
  return { ...tcpTransport, connect: (address, signal) => tcpTransport.connect(proxies[address] ?? address, signal) }
}

export class Links {
  #servers = []
  #cuts = new Set()
  /** Each is `{ ends, sockets, flows }`. */
  connections = new Set()
  /** Sees every chunk, and returns what to pass on in its place, if anything. */
  tap = (chunk, _from, _to) => chunk

  /** The proxy that `from` is to dial in place of each address. */
  async proxies(from, members) {
    const proxies = {}
    for (const { id, address } of members.filter((member) => member.id !== from)) {
      const server = createServer({ noDelay: true }, (socket) => this.#join(from, id, socket, address))
      this.#servers.push(server)
      await once(server.listen(0, '127.0.0.1'), 'listening')
      proxies[address] = `127.0.0.1:${server.address().port}`
    }
    return proxies
  }

  /** Silent, like a lost route: bytes and hang-ups wait for `heal`. */
  cut(a, b, { oneWay = false } = {}) {
    this.#cuts.add(`${a}>${b}`)
    if (!oneWay) this.#cuts.add(`${b}>${a}`)
  }

  heal() {
    this.#cuts.clear()
    for (const { flows } of this.connections) for (const flow of flows) flow()
  }

  between(a, b) {
    return [...this.connections].filter(({ ends }) => ends.includes(a) && ends.includes(b))
  }

  reset(a, b) {
    for (const { sockets } of this.between(a, b)) for (const socket of sockets) socket.destroy()
  }

  async close() {
    const closed = this.#servers.map((server) => once(server.close(), 'close'))
    for (const { sockets } of this.connections) for (const socket of sockets) socket.destroy()
    await Promise.all(closed)
  }

  #join(dialer, listener, near, address) {
    const [host, port] = address.split(':')
    const far = connect({ host, port: Number(port), noDelay: true })
    const flows = [this.#flow(dialer, listener, near, far), this.#flow(listener, dialer, far, near)]
    const connection = { ends: [dialer, listener], sockets: [near, far], flows }
    this.connections.add(connection)
    for (const socket of connection.sockets) {
      socket.on('close', () => near.destroyed && far.destroyed && this.connections.delete(connection))
    }
  }

  /** Returns a function that moves what can be moved. */
  #flow(from, to, source, sink) {
    const open = () => !this.#cuts.has(`${from}>${to}`)
    const move = () => {
      while (open() && !sink.writableNeedDrain) {
        const chunk = source.read()
        if (chunk === null) break
        const passed = this.tap(chunk, from, to)
        if (passed && sink.writable) sink.write(passed)
      }
      if (open() && source.destroyed) sink.end(() => sink.destroy())
    }
    // Every error is followed by a close.
    source.on('error', () => {})
    source.on('readable', move).on('close', move)
    sink.on('drain', move)
    return move
  }
}
