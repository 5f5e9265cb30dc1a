import type { IncomingMessage } from 'node:http'
import { duration, durationOrNever, flag, knownOptions } from '../api/call-options.ts'
import { badOption } from '../api/errors.ts'
import { loggerOf } from '../api/options.ts'
import type { Logger } from '../base/logger.ts'

/** The options of `createDistributor`. */
export interface DistributorOptions {
  /** A name in the members' `services`. A table needs none: there it picks the rows with that service or port. */
  service?: string | undefined
  /** A request goes to the unit that serves the record of its key. One without a key goes to any server. */
  key?: ((request: IncomingMessage) => string | undefined) | undefined
  /** A path. With it, a server is up while a GET of it gives 2xx. Without it, while the server answers at all. */
  health?: string | undefined
  /** Milliseconds between checks. Default 1,000. */
  interval?: number | undefined
  /** Milliseconds within which a server must begin its response. Default 60,000. */
  responseTimeout?: number | undefined
  /** Requests come through another proxy, so their `Forwarded` and `X-Forwarded-*` headers are kept. Default false. */
  trustProxy?: boolean | undefined
  /** Shaped like pino. By default it is the database's, and for a table it is silent. */
  logger?: Logger | undefined
}

export interface Settings extends Pick<DistributorOptions, 'service' | 'key' | 'health'> {
  interval: number
  responseTimeout: number
  trustProxy: boolean
  logger: Logger
}

const NAMES = ['service', 'key', 'health', 'interval', 'responseTimeout', 'trustProxy', 'logger']

export function settingsOf(options: DistributorOptions | undefined, logger?: Logger): Settings {
  const given = knownOptions(options, 'createDistributor', NAMES)
  const { service, key, health } = given
  if (service !== undefined && (typeof service !== 'string' || service === ''))
    throw badOption('service', 'the name of a service', service)
  if (key !== undefined && typeof key !== 'function') throw badOption('key', 'a function of the request', key)
  if (health !== undefined && (typeof health !== 'string' || !/^\/[!-~]*$/.test(health))) {
    throw badOption('health', 'a path such as "/healthz"', health)
  }
  return {
    ...options,
    interval: duration('interval', given.interval ?? 1000),
    responseTimeout: durationOrNever('responseTimeout', given.responseTimeout ?? 60_000),
    trustProxy: flag(given, 'trustProxy', false),
    logger: loggerOf(given.logger, logger),
  }
}
