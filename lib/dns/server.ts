import { createSocket } from 'node:dgram'
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { createServer, type Socket } from 'node:net'
import { ignore } from '../base/async.ts'
import { messageOf, RingError } from '../base/errors.ts'
import { parseAddress } from '../transport/address.ts'
import type { Responder } from './responder.ts'

const MAX_CONNECTIONS = 256
const MAX_QUEUED_DATAGRAMS = 1024
/** A connection must bring a whole query this often. */
const IDLE_MS = 10_000

type Respond = Responder['respond']

export async function serveDns(listen: string, respond: Respond): Promise<{ close(): Promise<void> }> {
  const { host, port } = parseAddress(listen)
  const refuse = (cause: unknown) => {
    const next = 'Choose another address; a port below 1024 needs privileges.'
    return new RingError('RING_CONFIG', `Cannot listen on ${listen}: ${messageOf(cause)}. ${next}`, { cause })
  }
  const { address, family } = await lookup(host).catch((cause) => Promise.reject(refuse(cause)))

  const udp = createSocket(family === 6 ? 'udp6' : 'udp4', (message, from) => {
    if (from.port === 0 || udp.getSendQueueCount() > MAX_QUEUED_DATAGRAMS) return
    const reply = respond(message, 'udp')
    if (reply) udp.send(reply, from.port, from.address, ignore)
  })
  const connections = new Set<Socket>()
  const tcp = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    // The oldest gives way, so that idle connections cannot keep a resolver out.
    const [oldest] = connections
    if (oldest && connections.size >= MAX_CONNECTIONS && connections.delete(oldest)) oldest.destroy()
    connections.add(socket)
    socket.on('error', ignore).on('close', () => connections.delete(socket))
    serveConnection(socket, respond).catch(() => socket.destroy())
  })

  async function close(): Promise<void> {
    for (const socket of connections) socket.destroy()
    await Promise.all([once(udp.close(), 'close'), new Promise((resolve) => tcp.close(resolve))])
  }

  try {
    await once(udp.bind(port, address), 'listening')
    await once(tcp.listen(port, address), 'listening')
  } catch (cause) {
    await close()
    throw refuse(cause)
  }
  udp.on('error', ignore)
  tcp.on('error', ignore)
  return { close }
}

/** Over TCP each message follows its length. It reads on only once the last answer has left. */
async function serveConnection(socket: Socket, respond: Respond): Promise<void> {
  const idle = setTimeout(() => socket.destroy(), IDLE_MS)
  let pending = Buffer.alloc(0)
  try {
    for await (const chunk of socket) {
      pending = Buffer.concat([pending, chunk])
      while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE(0)) {
        const end = 2 + pending.readUInt16BE(0)
        const reply = respond(pending.subarray(2, end), 'tcp')
        if (!reply) return
        pending = pending.subarray(end)
        idle.refresh()
        const framed = Buffer.concat([Buffer.of(reply.length >> 8, reply.length & 0xff), reply])
        await new Promise((resolve) => socket.write(framed, resolve))
      }
    }
  } finally {
    clearTimeout(idle)
  }
}
