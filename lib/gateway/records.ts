import { isUtf8 } from 'node:buffer'
import type { Cluster } from '../api/cluster.ts'
import type { CallOptions, Store } from '../api/types.ts'

/** A `RingLevel` or a `RingClient`. */
export interface Database<K = Buffer, V = Buffer> extends Store<K, V> {
  readonly cluster: Cluster<K>
  ready(options?: CallOptions): Promise<void>
}

/** Every call that the gateway makes names `BYTES`, so the database's own encodings do not matter. */
export function asBytes<K, V>(db: Database<K, V>): Database {
  return db as unknown as Database
}

export const BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' } as const

/** Larger values go as base64, because JSON's escapes can make text six times as long. */
const MAX_TEXT_BYTES = 1024 * 1024

/** A key and its value for JSON, as in an export: each is text where it can be, else base64 under another name. */
export function recordFields(key: Buffer, value?: Buffer): Record<string, string> {
  return { ...field('key', key), ...(value && field('value', value)) }
}

function field(name: string, bytes: Buffer): Record<string, string> {
  return bytes.length <= MAX_TEXT_BYTES && isUtf8(bytes)
    ? { [name]: bytes.toString() }
    : { [`${name}Base64`]: bytes.toString('base64') }
}
