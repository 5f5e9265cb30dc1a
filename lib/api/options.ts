import { AsyncResource } from 'node:async_hooks'
import type { AbstractDatabaseOptions } from 'abstract-level'
import { ignore } from '../base/async.ts'
import type { Logger } from '../base/logger.ts'
import type { Environment } from '../node/config.ts'
import { systemEnvironment } from '../node/system.ts'
import { parseAddress } from '../transport/address.ts'
import { createSecureTransport } from '../transport/secure.ts'
import type { Credentials, SecureTransport, TlsOptions } from '../transport/secure-transport.ts'
import { tcpTransport } from '../transport/tcp.ts'
import type { Transport } from '../transport/transport.ts'
import { duration, durationOrNever } from './call-options.ts'
import { type Misspelling, type Releases, refuseMisspelled } from './constructor-options.ts'
import { badOption, configError, kindOf } from './errors.ts'
import { kEnvironment } from './internals.ts'
import { isObject, NO_OPTIONS, type Options } from './level.ts'
import { refuseUnknown } from './option-names.ts'

export type Thread = 'worker' | 'inline'

/** The options of a `RingClient`, which a `RingLevel` has too. */
export interface RingClientOptions<K = string, V = string>
  extends Pick<AbstractDatabaseOptions<K, V>, 'keyEncoding' | 'valueEncoding'> {
  /** Shared by all members. In a list, for rotation, the first is presented and all are accepted. */
  secret?: string | readonly string[] | undefined
  /** Admits data operations only. */
  clientSecret?: string | readonly string[] | undefined
  /** Certificates instead of a secret. */
  tls?: TlsOptions | undefined
  /** Milliseconds that an operation may wait for the cluster. Default 10,000. */
  timeout?: number | undefined
  /** Default 100 ms. */
  helloInterval?: number | undefined
  /** Silence for this long ends a link. At least three hellos. Default 500 ms. */
  suspectAfter?: number | undefined
  /** Default TCP. */
  transport?: Transport | undefined
  /**
   * Where the node runs. In a `'worker'` thread, a busy application does not hold up the cluster. That is the default
   * for a member on TCP. A lone store, a client and a custom `transport` default to `'inline'`.
   */
  thread?: Thread | undefined
  /** Shaped like pino. Default silent. */
  logger?: Logger | undefined
}

const HELLOS_BEFORE_SUSPICION = 3
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore }

/** What members and clients have in common, checked. Only closures have the credentials. */
export interface PeerSettings {
  environment: Environment
  logger: Logger
  timeout: number
  helloInterval: number
  suspectAfter: number
  secureTransport: SecureTransport
  credentials(): Credentials
  /** Absent where the options leave it open. */
  thread: Thread | undefined
  /** Those that are not ours. Level shows them to hooks. */
  levelOptions: Options
  /** Those among them that may have been meant as ours. */
  misspellings: Misspelling[]
  /** Checks the option `name`. */
  address(name: string, value: unknown): string
  /** Equal for two spellings of one address. */
  canonical(address: string): string
}

export function constructorOptions(given: unknown): Options {
  if (given === undefined || given === null) return NO_OPTIONS
  if (isObject(given)) return given
  throw configError(`The second argument must be an object of options, but it is ${kindOf(given)}.`)
}

export function peerSettings(options: Options, known: Releases): PeerSettings {
  const misspellings = refuseMisspelled(options, known)
  const levelOptions = Object.fromEntries(Object.entries(options).filter(([name]) => !Object.hasOwn(known, name)))
  const environment = (options as { [kEnvironment]?: Environment })[kEnvironment] ?? systemEnvironment
  const transport = transportOf(options.transport)
  const credentials = credentialsOf(options)
  const hasCredentials =
    credentials.tls !== undefined || credentials.secrets.length + credentials.clientSecrets.length > 0

  const helloInterval = duration('helloInterval', options.helloInterval ?? 100)
  const least = HELLOS_BEFORE_SUSPICION * helloInterval
  const suspectAfter = duration('suspectAfter', options.suspectAfter ?? Math.max(500, least))
  if (suspectAfter < least) throw badOption('suspectAfter', `at least three hellos, or ${least} ms`, suspectAfter)

  return {
    environment,
    logger: loggerOf(options.logger),
    timeout: durationOrNever('timeout', options.timeout ?? 10_000),
    helloInterval,
    suspectAfter,
    secureTransport: createSecureTransport(transport, credentials, environment.clock),
    credentials: () => credentials,
    thread: threadOf(options.thread, transport === tcpTransport && environment === systemEnvironment),
    levelOptions,
    misspellings,
    address(name, value) {
      if (typeof value !== 'string' || value === '') throw badOption(name, 'an address such as "10.0.0.1:7400"', value)
      if (transport === tcpTransport) parseAddress(value)
      if (hasCredentials || transport.isLocal?.(value)) return value
      throw configError(
        `The address ${JSON.stringify(value)} in "${name}" is not loopback, so others could reach it. ` +
          'Give every node a "secret" or "tls".',
      )
    },
    canonical(address) {
      if (transport !== tcpTransport) return address
      const { host, port } = parseAddress(address)
      return `${host.toLowerCase()} ${port}`
    },
  }
}

/** One address stands for a list of one. */
export function addressList(peer: PeerSettings, name: string, value: unknown): string[] {
  const list: unknown = typeof value === 'string' ? [value] : value
  if (!Array.isArray(list) || list.length === 0) throw badOption(name, "a list of members' addresses", value)
  return [...new Set(Array.from(list, (address) => peer.address(name, address)))]
}

function credentialsOf(options: Options): Credentials {
  const tls = tlsOf(options.tls)
  const clientSecrets = secretsOf('clientSecret', options.clientSecret)
  // An unset environment variable must not quietly turn authentication off.
  if ('secret' in options && options.secret === undefined && tls === undefined && clientSecrets.length === 0) {
    throw configError('The option "secret" is undefined. Set the variable that it comes from, or leave the option out.')
  }
  return { secrets: secretsOf('secret', options.secret), clientSecrets, tls }
}

function secretsOf(name: string, value: unknown): string[] {
  if (value === undefined) return []
  const list: unknown[] = Array.isArray(value) ? [...value] : [value]
  if (list.length > 0 && list.every((secret): secret is string => typeof secret === 'string' && secret.trim() !== '')) {
    return list
  }
  throw configError(
    `The option "${name}" is empty or not a string. Give a string or a list of them, as from: openssl rand -base64 32`,
  )
}

function tlsOf(value: unknown): TlsOptions | undefined {
  if (value === undefined) return undefined
  if (!isObject(value)) throw badOption('tls', 'an object with ca, cert and key', value)
  refuseUnknown(value, ['ca', 'cert', 'key', 'clientCa'], 'tls')
  const pem = (name: string) => {
    const text = value[name]
    // A copy: each worker reads it anew, and the caller may wipe its buffers.
    if ((typeof text === 'string' || Buffer.isBuffer(text)) && text.length > 0) return String(text)
    throw badOption(`tls.${name}`, 'PEM, as a string or a Buffer', text)
  }
  const tls = { ca: pem('ca'), cert: pem('cert'), key: pem('key') }
  return value.clientCa === undefined ? tls : { ...tls, clientCa: pem('clientCa') }
}

function threadOf(value: unknown, isBuiltIn: boolean): Thread | undefined {
  if (value !== undefined && value !== 'worker' && value !== 'inline')
    throw badOption('thread', '"worker" or "inline"', value)
  if (isBuiltIn) return value
  if (value !== 'worker') return 'inline'
  throw configError('A custom "transport" cannot be passed to a worker. Leave "thread" out, or give it "inline".')
}

function transportOf(value: unknown): Transport {
  if (value === undefined) return tcpTransport
  if (hasMethods<Transport>(value, ['listen', 'connect'])) return value
  throw badOption('transport', 'an object with listen() and connect()', value)
}

/** A logger that throws or rejects must not reach the node. */
export function loggerOf(value: unknown, fallback = SILENT): Logger {
  if (value === undefined) return fallback
  if (!hasMethods<Logger>(value, ['debug', 'info', 'warn', 'error'])) {
    throw badOption('logger', 'an object with debug(), info(), warn() and error()', value)
  }
  // Most lines concern no call, and would else be put down to whichever one last touched a timer or a link.
  const context = new AsyncResource('RingLevelLogger')
  const isolated = (level: keyof Logger) => (fields: object, message: string) => {
    new Promise((resolve) => resolve(context.runInAsyncScope(() => value[level](fields, message)))).catch(ignore)
  }
  return { debug: isolated('debug'), info: isolated('info'), warn: isolated('warn'), error: isolated('error') }
}

function hasMethods<Shape>(value: unknown, names: (keyof Shape & string)[]): value is Shape {
  return isObject(value) && names.every((name) => typeof value[name] === 'function')
}
