import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { badOption, configError, kindOf } from '../api/errors.ts'
import { isLevel, kHandle } from '../api/level.ts'
import type { CallOptions } from '../api/types/options.ts'
import { parseTable } from '../dns/table.ts'
import { ClusterPool } from './cluster-pool.ts'
import { Dispatcher } from './dispatcher.ts'
import { type DistributorOptions, type Settings, settingsOf } from './options.ts'
import type { Pool } from './pool.ts'
import { TablePool } from './table-pool.ts'

export type { DistributorOptions }

/** A reverse proxy for HTTP and WebSocket. */
export interface Distributor {
  /** For a server's `request` event. */
  (request: IncomingMessage, response: ServerResponse): void
  /** For its `upgrade` event. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void
  /** Resolves once the servers are known, and fails if no member offers the service. Requests need not wait for it. */
  ready(options?: CallOptions): Promise<void>
  /** Refuses new requests, ends WebSockets and event streams, and gives the rest 10 s. The database stays open. */
  close(): Promise<void>
}

/**
 * One address in front of an application's servers, as handlers for `node:http` or `node:https`. The servers are the
 * `services` of the members that a `RingLevel`, a `RingClient` or a sublevel sees, or the rows in the text of a table.
 */
export function createDistributor(
  source: { readonly supports: object } | { table: string },
  options?: DistributorOptions,
): Distributor {
  const settings = settingsOf(options, isLevel(source) ? source[kHandle].logger : undefined)
  const pool = poolOf(source, settings)
  const dispatcher = new Dispatcher(pool, settings)
  return Object.assign(dispatcher.handle.bind(dispatcher), {
    upgrade: dispatcher.upgrade.bind(dispatcher),
    ready: async (options?: CallOptions) => pool.ready?.(options),
    close: dispatcher.close.bind(dispatcher),
  })
}

function poolOf(source: unknown, settings: Settings): Pool {
  if (isLevel(source)) {
    if (settings.service === undefined) throw badOption('service', 'the name of a service', undefined)
    return new ClusterPool(source, settings.service, settings)
  }
  const { table } = (source ?? {}) as { table?: unknown }
  if (typeof table === 'string') {
    const lines = table.split(/\r\n|\n|\r/).map((text, at) => ({ text, line: at + 1 }))
    return new TablePool(parseTable(lines), settings)
  }
  const expected = 'a RingLevel, a RingClient, a sublevel or { table } with the text of a table'
  throw configError(`createDistributor() needs ${expected}, but was given ${kindOf(source)}.`)
}
