import type { IncomingMessage, ServerResponse } from 'node:http'
import { Gateway } from './gateway.ts'
import type { GatewayOptions } from './options.ts'
import { asBytes, type Database } from './records.ts'

export type { GatewayOptions }

/** What `createGateway` gives: a request handler that can be closed. */
export interface GatewayHandler {
  /** `next`, if given, is called for requests outside the `prefix`. */
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void
  /** Ends the watches, lets other requests finish, and refuses new ones. The database stays open. */
  close(): Promise<void>
}

/** The HTTP API and the status page of a `RingLevel` or `RingClient`, as a request handler for `node:http`. */
export function createGateway<K, V>(db: Database<K, V>, options: GatewayOptions = {}): GatewayHandler {
  const gateway = new Gateway(asBytes(db), options)
  const handler = (request: IncomingMessage, response: ServerResponse, next?: () => void) =>
    gateway.handle(request, response, next)
  return Object.assign(handler, { close: () => gateway.close() })
}
