import { Mutex } from 'async-mutex'
import { ignore } from '../base/async.ts'
import { codeOf, isError, messageOf, RingError } from '../base/errors.ts'
import { LIMITS } from '../base/limits.ts'
import type { NodeServices } from '../serving/context.ts'
import { ReplicaHost } from '../serving/replica-host.ts'
import { formatOf } from '../storage/identity.ts'
import { LOG_FILE } from '../storage/log/writer.ts'
import type { NodeConfig } from './config.ts'
import type { Endpoint } from './endpoint.ts'
import type { IdentityFile } from './identity-file.ts'
import type { Alarms } from './status/alarms.ts'

/** A disk with less room than this is taken to be full. */
const ROOM_BYTES = 32 * 1024 * 1024

export interface HostSupervisorOptions {
  config: NodeConfig
  identityFile: IdentityFile
  endpoint: Endpoint
  alarms: Alarms
}

/** Keeps a host running: reopens it after a failed write, and starts it afresh after damage if others hold the data. */
export class HostSupervisor {
  readonly #options: HostSupervisorOptions
  readonly #mutex = new Mutex()
  /** Files of an earlier store may be in the way of a new one. */
  #leftovers: boolean
  #retryAt = Infinity
  #closed = false
  /** The failure, if it was for lack of room. */
  #waitsForRoom: unknown
  #fatal: RingError | undefined
  host: ReplicaHost | undefined

  constructor(options: HostSupervisorOptions) {
    this.#options = options
    this.#leftovers = options.identityFile.existed && options.identityFile.membership !== null
  }

  /** Why there is no host, where no other member can stand in. Once another try is due, callers wait for it instead. */
  get fatal(): RingError | undefined {
    return this.#options.config.clock.now() < this.#retryAt ? this.#fatal : undefined
  }

  /** Fails only if the node is of no use without its own disk. */
  open(): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      try {
        await this.#start()
      } catch (error) {
        await this.#diagnose(error)
        if (!this.#options.identityFile.replaceable) throw this.#fatal ?? error
      }
    })
  }

  tick(): void {
    if (this.#options.config.clock.now() < this.#retryAt || this.#mutex.isLocked()) return
    this.#retryAt = Infinity
    this.#fatal = undefined
    this.#serially(() => this.#start().catch((error) => this.#diagnose(error)))
  }

  /** Takes the host out at once, and deals with the cause. */
  fail(error: unknown): void {
    const abandoned = this.#takeOut()
    if (abandoned) this.#serially(() => abandoned.then(() => this.#diagnose(error)))
  }

  /** Takes the host out until the node is opened again, and leaves its files as they are. */
  withdraw(): void {
    this.#closed = true
    const abandoned = this.#takeOut()
    // One may be starting just now.
    this.#serially(async () => void (await Promise.all([abandoned, this.#takeOut()])))
  }

  /** Starts no host after this. */
  async stop(): Promise<void> {
    this.#closed = true
    await this.#mutex.waitForUnlock()
  }

  #takeOut(): Promise<void> | undefined {
    const { detector, router } = this.#options.endpoint
    const { host } = this
    if (!host) return undefined
    this.host = undefined
    detector.publish(new Map())
    router.changed()
    return host.abandon()
  }

  #serially(step: () => Promise<void>): void {
    this.#mutex.runExclusive(step).catch(ignore)
  }

  async #start(): Promise<void> {
    const { config, identityFile, endpoint, alarms } = this.#options
    const { identity, membership } = identityFile
    if (this.#closed || !membership) return
    if (this.#waitsForRoom && (await config.disk.room()) < ROOM_BYTES) throw this.#waitsForRoom
    // The first release names its own format, whatever map it saves.
    if (identityFile.savedFormat < formatOf(identity)) await identityFile.save()
    const create = !identity.formatted
    if (create) {
      // The new identity comes first: the old one must never be found beside an empty log.
      await identityFile.save()
      const folder = this.#leftovers ? await config.disk.setAside([LOG_FILE]) : undefined
      if (folder) config.logger.warn({ folder }, 'Files were set aside')
      this.#leftovers = true
    }
    const { genesis, no } = membership
    const founder = genesis.stores[no - 1] === identity.directoryId
    const onFailure = (error: unknown) => this.fail(error)
    const host = await ReplicaHost.open({
      node: servicesOf(endpoint, config),
      relay: endpoint.relay,
      disk: config.disk,
      limits: { ...LIMITS, ...config.limits },
      turn: endpoint.turn,
      create,
      genesis: founder ? genesis : undefined,
      format: () => identityFile.savedFormat,
      raiseFormat: (format) => identityFile.raiseFormat(format),
      onFailure,
    })
    if (create) {
      identity.formatted = true
      await identityFile.save().catch(async (error) => {
        await host.abandon()
        throw error
      })
    }
    this.host = host
    this.#waitsForRoom = undefined
    alarms.clear('disk-full')
    alarms.clear('disk-failed')
    host.start()
    endpoint.detector.announce()
  }

  async #diagnose(error: unknown): Promise<void> {
    const { config, identityFile, endpoint, alarms } = this.#options
    const { clock, disk, logger } = config
    const code = codeOf(error)
    const cause = messageOf(error)
    this.#retryAt = clock.now() + endpoint.timeouts.reopen
    if (code === 'LEVEL_CORRUPTION' && identityFile.replaceable) {
      alarms.raise(
        'damage',
        `${cause}. Its files are set aside in its directory, and it is rebuilt from the other replicas.`,
      )
      identityFile.replaceDirectoryId()
      this.#leftovers = true
      this.#retryAt = 0
    } else if (code === 'LEVEL_CORRUPTION') {
      const message = `${cause}. Nothing has been deleted. Close it, and import an export into a new directory or examine this one with \`ring-level verify\`.`
      alarms.raise('damage', message)
      this.#fatal = new RingError(code, message, { cause: error })
      this.#retryAt = Infinity
    } else if (code === 'RING_CONFIG') {
      // The files are sound, and this version cannot read them.
      alarms.raise('disk-failed', cause)
      if (!identityFile.replaceable) this.#fatal = new RingError(code, cause, { cause: error })
    } else if (code === 'LEVEL_IO_ERROR') {
      const full = (await disk.room().catch(() => Infinity)) < ROOM_BYTES
      const message = full
        ? 'Its disk is full. Free 32 MiB or more, and it takes part again.'
        : `${cause}. It keeps trying.`
      alarms.raise(full ? 'disk-full' : 'disk-failed', message)
      this.#waitsForRoom = full ? error : undefined
      if (!identityFile.replaceable) this.#fatal = new RingError(code, message, { cause: error })
    } else {
      logger.error({ error: isError(error) ? error.stack : cause }, 'The replicas stopped on an unexpected error')
      alarms.raise('fault', `Its replicas stopped and are restarted from the disk: ${cause}. Please report this.`)
    }
  }
}

function servicesOf(endpoint: Endpoint, { random, observe }: NodeConfig): NodeServices {
  const { clock, logger, timeouts, roster, detector, relay, routes, querier, router, poller } = endpoint
  const { writer, commitSender } = router
  return {
    ...{ clock, random, logger, timeouts, roster, detector, relay, routes, querier, writer, commitSender, observe },
    presence: router.presence,
    write: (change, call) => router.write(change, call),
    knowsTime: () => poller.knowsTime,
    reported: () => router.changed(),
  }
}
