import type { IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'

/** What each connection's requests so far will have ended by: all of them, and those that write. */
const bySocket = new WeakMap<Socket, { all: Promise<unknown>; writes: Promise<unknown> }>()

/** Node hands over pipelined requests all at once, but HTTP lets only reads overlap. `serve` must not reject. */
export function inTurn({ socket, method }: IncomingMessage, serve: () => Promise<void>): Promise<void> {
  const reads = method === 'GET' || method === 'HEAD'
  const { all, writes } = bySocket.get(socket) ?? { all: Promise.resolve(), writes: Promise.resolve() }
  const served = (reads ? writes : all).then(serve)
  bySocket.set(socket, reads ? { all: all.then(() => served), writes } : { all: served, writes: served })
  return served
}
