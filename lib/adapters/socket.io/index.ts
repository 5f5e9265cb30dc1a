import type { Adapter } from 'socket.io-adapter'
import { duration, knownOptions, MAX_DELAY_MS, MAX_TTL_MS } from '../../api/call-options.ts'
import { configError } from '../../api/errors.ts'
import { inside, kHandle } from '../../api/level.ts'
import { loggerOf } from '../../api/options.ts'
import type { Store } from '../../api/types/store.ts'
import { codeOf, messageOf } from '../../base/errors.ts'
import type { Logger } from '../../base/logger.ts'
import { requireStore } from '../store.ts'
import { RingAdapter, type Shared } from './adapter.ts'
import { Channel } from './channel.ts'
import { History } from './history.ts'
import type { Namespace, Report, Server } from './types.ts'

/** How far an instance may fall behind, and how long a dead connection may go unnoticed. */
const MARGIN_MS = 60_000

/** The options of `createAdapter`. Give every instance the same. */
export interface SocketIoAdapterOptions {
  /** Milliseconds between an idle instance's signs of life, in each namespace. Default: 1,000. */
  heartbeatInterval?: number | undefined
  /** Milliseconds of silence after which an instance's answers are no longer waited for. Default: 3.5 intervals. */
  heartbeatTimeout?: number | undefined
  /** Told when a message or a session cannot be stored or read. Default: the database's. */
  logger?: Logger | undefined
}

/**
 * For Socket.IO's `adapter` option. The instances share the sublevel `socket.io` of a database or sublevel, which stays
 * the caller's to close, after the Socket.IO server.
 */
export function createAdapter<K, V>(db: Store<K, V>, options?: SocketIoAdapterOptions): (namespace: object) => Adapter {
  requireStore(db, 'createAdapter')
  const given = knownOptions(options, 'createAdapter', ['heartbeatInterval', 'heartbeatTimeout', 'logger'])
  const heartbeatInterval = duration('heartbeatInterval', given.heartbeatInterval ?? 1000, MAX_DELAY_MS)
  const heartbeatTimeout = duration('heartbeatTimeout', given.heartbeatTimeout ?? 3.5 * heartbeatInterval, MAX_DELAY_MS)
  if (heartbeatTimeout <= heartbeatInterval) {
    throw configError('The option "heartbeatTimeout" must be longer than "heartbeatInterval".')
  }
  const sessions = db.sublevel<string, string>('socket.io', { keyEncoding: 'utf8', valueEncoding: 'utf8' })
  const logger = loggerOf(given.logger, inside(sessions)[kHandle].logger)
  const report: Report = (error) =>
    logger.error({ code: codeOf(error), error: messageOf(error) }, 'The Socket.IO adapter has failed')
  const byServer = new WeakMap<Server, Shared>()

  function sharedBy(server: Server): Shared {
    const given = server.opts.connectionStateRecovery?.maxDisconnectionDuration
    const away = given === undefined ? 0 : duration('maxDisconnectionDuration', given, MAX_TTL_MS / 4)
    const topic = sessions.topic<string>('messages', { valueEncoding: 'utf8', retain: 2 * away + MARGIN_MS })
    const heartbeat = { heartbeatInterval, heartbeatTimeout }
    return { channel: new Channel(topic, report), history: new History(topic), sessions, heartbeat, report }
  }

  // Socket.IO calls it with `new`, which an arrow function does not allow.
  return function adapterOf(namespace) {
    const nsp = namespace as Namespace
    const shared = byServer.get(nsp.server) ?? sharedBy(nsp.server)
    byServer.set(nsp.server, shared)
    return new RingAdapter(nsp, shared)
  }
}
