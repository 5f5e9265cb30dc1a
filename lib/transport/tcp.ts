import { ADDRCONFIG } from 'node:dns'
import { connect, createServer, type LookupFunction, type Socket } from 'node:net'
import { codeOf, messageOf, RingError } from '../base/errors.ts'
import { isLoopback, parseAddress } from './address.ts'
import { NameLookups } from './name-lookups.ts'
import { addressInUse, closingOnError, dialAborted, networkError, untilConnected } from './streams.ts'
import type { Transport } from './transport.ts'

const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 }

// With the hints that `net.connect` would give.
const names = new NameLookups(process.platform === 'win32' ? 0 : ADDRCONFIG)

/** Under `autoSelectFamily`, a socket always asks for every address. */
const lookup: LookupFunction = (host, _options, callback) => {
  names.addressesOf(host).then(
    (addresses) => callback(null, addresses),
    (error) => callback(error, []),
  )
}

export const tcpTransport: Transport = {
  listen(address, accept) {
    return new Promise((resolve, reject) => {
      const server = createServer(SOCKET_OPTIONS, (socket) => accept(closingOnError(socket)))
      // Stays attached: a later error is one failed accept, and the server goes on.
      server.on('error', (error) => reject(cannotListen(address, error)))
      // Without `exclusive`, workers of node:cluster would share the port and pass for one member.
      server.listen({ ...parseAddress(address), exclusive: true }, () => {
        let closed: Promise<void> | undefined
        resolve({ close: () => (closed ??= new Promise((done) => server.close(() => done()))) })
      })
    })
  },

  async connect(address, signal) {
    if (signal.aborted) throw dialAborted(address, signal)
    const options = { ...parseAddress(address), ...SOCKET_OPTIONS, autoSelectFamily: true, lookup }
    const socket = closingOnError(connect(options))
    await untilConnected(socket, 'connect', address, signal).catch((error) => Promise.reject(withMessage(error)))
    if (!reachedItself(socket)) return socket
    // After an orderly close the port would stay taken for a minute.
    socket.resetAndDestroy()
    throw networkError('ECONNREFUSED', `Nothing listens on ${JSON.stringify(address)}`)
  },

  isLocal: isLoopback,
}

/** Dialing a free port of this machine succeeds if the kernel picks that same port to dial from. */
function reachedItself(socket: Socket): boolean {
  return socket.localPort === socket.remotePort && socket.localAddress === socket.remoteAddress
}

/** When every address of a name fails, Node gives an error with an empty message. */
function withMessage(error: Error): Error {
  if ('errors' in error && Array.isArray(error.errors)) error.message ||= error.errors.map(messageOf).join(', ')
  return error
}

function cannotListen(address: string, cause: Error): RingError {
  if (codeOf(cause) === 'EADDRINUSE') return addressInUse(address, { cause })
  const advice =
    codeOf(cause) === 'EACCES'
      ? 'Choose a port that this user may bind'
      : 'If others reach this machine under an address that is not its own, give the one to bind as `listen`'
  return new RingError('RING_CONFIG', `Cannot listen on ${JSON.stringify(address)}: ${cause.message}. ${advice}`, {
    cause,
  })
}
