import type { EventEmitter } from 'node:events'
import type { AbstractDelOptions } from 'abstract-level'
import type { ClusterEvents, ClusterStats, ClusterStatus, Location, StopVerdict } from '../node/status/types.ts'
import { CALL_OPTIONS, knownOptions } from './call-options.ts'
import { Emitter } from './emitter.ts'
import { configError, kindOf } from './errors.ts'
import { isObject, kHandle, type Level, optionsOf } from './level.ts'
import { Scope } from './scope.ts'
import { withStoredStatus } from './stored-status.ts'
import type { CallOptions } from './types/options.ts'
import { whenOpen } from './when-open.ts'

/** The cluster as this member or client sees it: `db.cluster`. */
export interface Cluster<K = string> extends EventEmitter<ClusterEvents> {
  /** Where a key lives, and who serves it now. */
  locate(key: K): Promise<Location>
  locate<Key = K>(key: Key, options: LocateOptions<Key>): Promise<Location>
  /** The members, who serves what, and the alarms, as they are seen from here. */
  status(options?: CallOptions): Promise<ClusterStatus>
  /** Keys and bytes. Each member reads all its records for this, so without a `timeout` it takes as long as that does. */
  stats(options?: CallOptions): Promise<ClusterStats>
  /** Moves a live or dead member's data away, then forgets it. */
  remove(id: string, options?: CallOptions): Promise<void>
  /**
   * Resolves once this member holds its share of the data and has caught up on it. Without a `timeout`, it waits up to a
   * minute to enter a cluster, and then for as long as the rest takes.
   */
  settled(options?: CallOptions): Promise<void>
  /**
   * Moves this member's data away, and resolves once its directory is no longer needed. Calls work until `close()`.
   * It waits for a newcomer rather than leave fewer than `expect` units. If it fails, the member stays one.
   */
  leave(options?: CallOptions): Promise<void>
  /** Whether every part would keep its quorums without that member, or else without this one. */
  safeToStop(id?: string, options?: CallOptions): Promise<StopVerdict>
}

const ENTRY_MS = 60_000

type LocateOptions<K> = AbstractDelOptions<K> & CallOptions & { sublevel?: { prefix: string } | undefined }

export class ClusterView extends Emitter<ClusterEvents> implements Cluster<unknown> {
  readonly #db: Level

  constructor(db: Level) {
    super()
    this.#db = db
  }

  locate(key: unknown, given?: unknown): Promise<Location> {
    const options = optionsOf(given)
    const handle = this.#db[kHandle]
    return whenOpen(this.#db, options, () =>
      handle.participant.locate(Scope.of(this.#db, options).encodeKey(key), handle.call(options)),
    )
  }

  status(options?: CallOptions): Promise<ClusterStatus> {
    const handle = this.#db[kHandle]
    return whenOpen(this.#db, options, async () => {
      const call = handle.call(optionsOf(options))
      const status = await handle.participant.status(call)
      if (status.version < 2 || status.alarms.some(({ kind }) => kind === 'restoring'))
        return { ...status, leaders: [], tasks: [], queues: [] }
      return withStoredStatus(handle, status, call)
    })
  }

  async stats(given?: CallOptions): Promise<ClusterStats> {
    const handle = this.#db[kHandle]
    const options = knownOptions(given, 'stats', CALL_OPTIONS)
    return whenOpen(this.#db, options, async () => {
      const call = handle.call(options)
      // This waits for cluster version 2, since older members cannot count.
      await handle.data.ownRun(call)
      const versions = (await handle.data.positions(call)).map(({ version }) => version)
      return handle.participant.stats(versions, options.timeout === undefined ? { ...call, deadline: Infinity } : call)
    })
  }

  remove(id: unknown, options?: CallOptions): Promise<void> {
    const handle = this.#db[kHandle]
    return whenOpen(this.#db, options, () => {
      if (typeof id !== 'string') throw configError(`remove() needs a member's id, but was given ${kindOf(id)}.`)
      return handle.participant.remove(id, handle.call(optionsOf(options)))
    })
  }

  async settled(given?: CallOptions): Promise<void> {
    const handle = this.#db[kHandle]
    const options = knownOptions(given, 'settled', CALL_OPTIONS)
    const entering = { ...options, timeout: options.timeout ?? Math.max(ENTRY_MS, handle.timeout) }
    return whenOpen(this.#db, entering, async () => {
      const call = handle.call(entering)
      await handle.identity(call)
      return handle.participant.settled(options.timeout === undefined ? { ...call, deadline: Infinity } : call)
    })
  }

  async leave(given?: CallOptions): Promise<void> {
    const handle = this.#db[kHandle]
    const options = knownOptions(given, 'leave', CALL_OPTIONS)
    return whenOpen(this.#db, options, () => handle.participant.leave(handle.call(options)))
  }

  async safeToStop(id?: unknown, given?: CallOptions): Promise<StopVerdict> {
    const handle = this.#db[kHandle]
    if (id !== undefined && typeof id !== 'string') {
      const advice = isObject(id) ? ' Options come second, as in safeToStop(undefined, options).' : ''
      throw configError(`safeToStop() takes a member's id, but was given ${kindOf(id)}.${advice}`)
    }
    const options = knownOptions(given, 'safeToStop', CALL_OPTIONS)
    return whenOpen(this.#db, options, () => handle.participant.safeToStop(id, handle.call(options)))
  }
}
