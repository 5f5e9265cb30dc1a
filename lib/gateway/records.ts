import type { Cluster } from '../api/cluster.ts'
import type { CallOptions } from '../api/types/options.ts'
import type { Store } from '../api/types/store.ts'

/** A `RingLevel` or a `RingClient`. */
export interface Database<K = Buffer, V = Buffer> extends Store<K, V> {
  /** For the status and the metrics. */
  readonly cluster: Cluster<K>
  /** For `/healthz`. */
  ready(options?: CallOptions): Promise<void>
}

/** Every call that the gateway makes names `BYTES`, so the database's own encodings do not matter. */
export function asBytes<K, V>(db: Database<K, V>): Database {
  return db as unknown as Database
}

export const BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' } as const
