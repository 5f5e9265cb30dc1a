import type {
  AbstractBatchDelOperation,
  AbstractBatchOptions,
  AbstractBatchPutOperation,
  AbstractDelOptions,
  AbstractGetOptions,
  AbstractHasOptions,
  AbstractPutOptions,
} from 'abstract-level'
import type { Fence } from './lock.ts'

/** What every call that waits takes. */
export interface CallOptions {
  /** Milliseconds from the call. */
  timeout?: number | undefined
  /**
   * Ends the call with `LEVEL_ABORTED`, or with `RING_OUTCOME_UNKNOWN` if it is a write that has been sent. A watcher
   * or a subscription is closed by it.
   */
  signal?: AbortSignal | undefined
}

export interface ReadOptions extends CallOptions {
  /** `local` reads this node's own copy where there is one. It needs no quorum and may be stale. */
  consistency?: 'linearizable' | 'local' | undefined
}

export interface IfLock {
  /** Write only while this lock is held, else fail with `RING_LOCK_LOST`. */
  ifLock?: Fence | undefined
}

export interface Conditions extends IfLock {
  /** Write only if the key is at this version (0: absent), else fail with `RING_CONFLICT`. */
  ifVersion?: number | undefined
}

export interface Expiry {
  /** Milliseconds until the record expires. */
  ttl?: number | undefined
  /** The moment at which the record expires, as a number in milliseconds since 1970. Not together with `ttl`. */
  expiresAt?: number | Date | undefined
}

interface Ephemeral {
  /** The record lasts for as long as this handle is open, and outlives a process that dies by `ttl` (default 10 s). */
  ephemeral?: boolean | undefined
}

export interface PrefixOptions {
  /** Only the keys that begin so. It narrows the other bounds. */
  prefix?: string | Uint8Array | undefined
}

/** Options that set other types than the store's own. Only with one of them do a write's arguments say which. */
export type Recoded = { keyEncoding: unknown } | { valueEncoding: unknown }
export type Elsewhere = Recoded | { sublevel: unknown }

export type GetOptions<K, V> = AbstractGetOptions<K, V> & ReadOptions
export type PutOptions<K, V> = AbstractPutOptions<K, V> & CallOptions & Conditions & Expiry & Ephemeral
export type TouchOptions<K> = AbstractDelOptions<K> & CallOptions & Conditions & Expiry
export type IncrementOptions<K> = AbstractPutOptions<K, unknown> & CallOptions & IfLock & Expiry
export type DelOptions<K> = AbstractDelOptions<K> & CallOptions & Conditions
export type BatchOptions<K, V> = AbstractBatchOptions<K, V> & CallOptions & Conditions & Expiry
export type UpdateOptions<K, V> = AbstractPutOptions<K, V> & CallOptions & IfLock & Expiry
/** One write of a batch, which may have a condition and an expiry of its own. */
export type BatchOperation<K, V> =
  | (AbstractBatchPutOperation<unknown, K, V> & Conditions & Expiry)
  | (AbstractBatchDelOperation<unknown, K> & Conditions)

export interface Bounds<K> extends PrefixOptions {
  /** Only the keys after this one. */
  gt?: K | undefined
  /** Only the keys from this one on. */
  gte?: K | undefined
  /** Only the keys before this one. */
  lt?: K | undefined
  /** Only the keys up to this one. */
  lte?: K | undefined
}

export interface CountOptions<K> extends AbstractHasOptions<K>, Bounds<K>, ReadOptions {
  /** It stops counting here. */
  limit?: number | undefined
}

export interface ExportOptions<K> extends AbstractDelOptions<K>, Bounds<K>, CallOptions {}
