import { once } from 'node:events'
import { createServer } from 'node:http'
import { ignore } from '../base/async.ts'
import { messageOf, RingError } from '../base/errors.ts'
import { isLoopback, parseAddress } from '../transport/address.ts'
import { Gateway } from './gateway.ts'
import type { GatewayOptions } from './options.ts'
import { asBytes, type Database } from './records.ts'

/** Room for a range between two of the longest keys, escaped byte by byte, and a page or a cursor. */
const MAX_HEADER_BYTES = 96 * 1024
const MAX_CONNECTIONS = 8192

/** A gateway on a server of its own. Closing it leaves the database open. */
export async function serveGateway<K, V>(
  db: Database<K, V>,
  { listen, ...options }: GatewayOptions & { listen: string },
): Promise<{ close(): Promise<void> }> {
  if (options.token === undefined && !isLoopback(listen)) {
    const message = `${listen} is not loopback, so others could reach the gateway. Set RING_TOKEN, or listen on 127.0.0.1.`
    throw new RingError('RING_CONFIG', message)
  }
  const address = parseAddress(listen)
  const gateway = new Gateway(asBytes(db), options)
  const server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, (request, response) =>
    gateway.handle(request, response),
  )
  server.on('checkContinue', (request, response) => gateway.handle(request, response, undefined, true))
  server.maxConnections = MAX_CONNECTIONS
  try {
    await once(server.listen(address), 'listening')
  } catch (cause) {
    await gateway.close()
    const message = `The gateway cannot listen on ${listen}: ${messageOf(cause)}. Choose another address.`
    throw new RingError('RING_CONFIG', message, { cause })
  }
  // A failed accept costs one caller its connection, and must not end the process.
  server.on('error', ignore)

  return {
    async close() {
      const stopped = new Promise((resolve) => server.close(resolve))
      await gateway.close()
      server.closeAllConnections()
      await stopped
    },
  }
}
