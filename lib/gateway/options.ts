import { duration } from '../api/call-options.ts'
import { badOption, configError } from '../api/errors.ts'
import { refuseUnknown } from '../api/option-names.ts'
import { loggerOf } from '../api/options.ts'
import type { Logger } from '../base/logger.ts'

const MiB = 1024 * 1024

/** The options of `createGateway`. */
export interface GatewayOptions {
  /** The bearer token that callers must present. Without one, only programs on this machine are served. */
  token?: string | undefined
  /** The path that the gateway is mounted under, such as `/ring`, unless a framework has already taken it off. */
  prefix?: string | undefined
  /** The largest request body. Default 32 MiB. */
  maxBodyBytes?: number | undefined
  /** Bodies held for all requests and responses together. Default 256 MiB. */
  maxBufferedBytes?: number | undefined
  /** Default 1,024. */
  maxWatches?: number | undefined
  /** Milliseconds between heartbeats on a watch. Default 15,000. */
  heartbeatInterval?: number | undefined
  /** Milliseconds for which a caller may stop sending or reading a body. Default 30,000. */
  stallTimeout?: number | undefined
  /** Told the cause of every response with status 500. Default: the database's. */
  logger?: Logger | undefined
  /** Called with each such cause itself, in place of the logger. */
  onError?: ((error: unknown) => void) | undefined
}

export type Settings = ReturnType<typeof settingsOf>

export function settingsOf(options: GatewayOptions, logger?: Logger) {
  const { token, prefix = '', onError } = options
  if (token !== undefined && (typeof token !== 'string' || !/^[!-~]+$/.test(token))) {
    throw configError('The token must be ASCII with no spaces, and not empty. Make one with: openssl rand -base64 32')
  }
  if (typeof prefix !== 'string' || !/^(?:\/[\w.~%@:+-]+)*\/?$/.test(prefix)) {
    throw badOption('prefix', 'a path such as "/ring"', prefix)
  }
  if (onError !== undefined && typeof onError !== 'function') throw badOption('onError', 'a function', onError)
  const maxBufferedBytes = count('maxBufferedBytes', options.maxBufferedBytes ?? 256 * MiB)
  const settings = {
    token,
    prefix: prefix.replace(/\/$/, ''),
    maxBodyBytes: Math.min(count('maxBodyBytes', options.maxBodyBytes ?? 32 * MiB), maxBufferedBytes),
    maxBufferedBytes,
    maxWatches: count('maxWatches', options.maxWatches ?? 1024),
    heartbeatInterval: duration('heartbeatInterval', options.heartbeatInterval ?? 15_000),
    stallTimeout: duration('stallTimeout', options.stallTimeout ?? 30_000),
    logger: loggerOf(options.logger, logger),
    onError,
  }
  refuseUnknown(options, Object.keys(settings), 'options')
  return settings
}

function count(name: string, value: number): number {
  if (Number.isSafeInteger(value) && value > 0) return value
  throw badOption(name, 'a whole number above 0', value)
}
