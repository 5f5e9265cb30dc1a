import { EventEmitter } from 'node:events'
import type { AbstractDelOptions } from 'abstract-level'
import type { ClusterEvents, ClusterStatus, Location } from '../node/status.ts'
import { configError, kindOf } from './errors.ts'
import { kHandle, type Level, optionsOf } from './level.ts'
import { Scope } from './scope.ts'
import type { CallOptions } from './types.ts'
import { whenOpen } from './when-open.ts'

export interface Cluster<K = string> extends EventEmitter<ClusterEvents> {
  /** Where a key lives, and who serves it now. */
  locate(key: K): Promise<Location>
  locate<Key = K>(key: Key, options: LocateOptions<Key>): Promise<Location>
  status(options?: CallOptions): Promise<ClusterStatus>
  /** Moves a live or dead member's data away, then forgets it. */
  remove(id: string, options?: CallOptions): Promise<void>
}

type LocateOptions<K> = AbstractDelOptions<K> & CallOptions & { sublevel?: { prefix: string } | undefined }

export class ClusterView extends EventEmitter<ClusterEvents> implements Cluster<unknown> {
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
    return whenOpen(this.#db, options, () => handle.participant.status(handle.call(optionsOf(options))))
  }

  remove(id: unknown, options?: CallOptions): Promise<void> {
    const handle = this.#db[kHandle]
    return whenOpen(this.#db, options, () => {
      if (typeof id !== 'string') throw configError(`remove() needs a member's id, but was given ${kindOf(id)}.`)
      return handle.participant.remove(id, handle.call(optionsOf(options)))
    })
  }

  /** Listeners run off the node's stack and apart from each other, so none can throw into it or re-enter it. */
  static announce(cluster: ClusterView, name: keyof ClusterEvents, event: unknown): void {
    for (const listener of cluster.rawListeners(name)) {
      Promise.resolve()
        .then(() => Reflect.apply(listener, cluster, [event]))
        .catch((error: unknown) => {
          const reason = error instanceof Error ? error.message : kindOf(error)
          cluster.#db[kHandle].logger.error({ event: name, error: reason }, 'A listener for a cluster event threw')
        })
    }
  }
}
