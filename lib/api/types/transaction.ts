import type { AbstractDelOptions, AbstractPutOptions } from 'abstract-level'
import type { Job, JobOptions, Queue, Topic } from '../messaging/types.ts'
import type { Bounds, CallOptions, Conditions, Expiry, IfLock, Recoded } from './options.ts'
import type { Entry, Store } from './store.ts'

export type TransactionOptions = CallOptions & IfLock

interface Within<K, V> {
  /** Where the key is, in place of the store on which the transaction was begun. */
  sublevel: Store<K, V>
}

interface ScanOptions<K> extends Bounds<K> {
  /** The most entries that it gives. */
  limit?: number | undefined
  /** Begin with the last key. */
  reverse?: boolean | undefined
}

/** Entries in key order. It ends with its transaction's function. */
export interface TransactionIterator<K, V> extends AsyncIterable<[K, V]> {
  /** The next entry, or `undefined` at the end. */
  next(): Promise<[K, V] | undefined>
  /** Up to `size` more entries, and none at the end. */
  nextv(size: number): Promise<[K, V][]>
  /** All the entries that are left. */
  all(): Promise<[K, V][]>
  /** Reads no further. */
  close(): Promise<void>
}

/** Its reads see its own writes. The writes are applied together when its function has returned, or not at all. */
export interface Transaction<K, V> {
  /** The value, or `undefined`. The function runs again if the key changes before the commit. */
  get<Key, Value>(key: NoInfer<Key>, options: Within<Key, Value>): Promise<Value | undefined>
  get(key: K): Promise<V | undefined>
  get<Key = K, Value = V>(key: Key, options: AbstractPutOptions<Key, Value>): Promise<Value | undefined>
  /** As `get`, for several keys at once. */
  getMany<Key, Value>(keys: NoInfer<Key>[], options: Within<Key, Value>): Promise<(Value | undefined)[]>
  getMany(keys: K[]): Promise<(V | undefined)[]>
  getMany<Key = K, Value = V>(keys: Key[], options: AbstractPutOptions<Key, Value>): Promise<(Value | undefined)[]>
  /** A key that this transaction has written has version 0 until the commit. */
  getEntry<Key, Value>(key: NoInfer<Key>, options: Within<Key, Value>): Promise<Entry<Value> | undefined>
  getEntry(key: K): Promise<Entry<V> | undefined>
  getEntry<Key = K, Value = V>(key: Key, options: AbstractPutOptions<Key, Value>): Promise<Entry<Value> | undefined>
  /** As `get`, but tells only whether the key exists. */
  has<Key, Value>(key: NoInfer<Key>, options: Within<Key, Value>): Promise<boolean>
  has(key: K): Promise<boolean>
  has<Key = K>(key: Key, options: AbstractDelOptions<Key>): Promise<boolean>
  /** The transaction commits only if no key has been added, changed or deleted in the stretch that it has read. */
  iterator<Key, Value>(options: Within<Key, Value> & ScanOptions<NoInfer<Key>>): TransactionIterator<Key, Value>
  iterator(options?: ScanOptions<K>): TransactionIterator<K, V>
  iterator<Key = K, Value = V>(
    options: AbstractPutOptions<Key, Value> & ScanOptions<Key>,
  ): TransactionIterator<Key, Value>
  /** Writes a record with the commit. */
  put<Key, Value>(key: NoInfer<Key>, value: NoInfer<Value>, options: Within<Key, Value> & Conditions & Expiry): void
  put(key: K, value: V, options?: Conditions & Expiry): void
  put<Key = K, Value = V>(
    key: Key,
    value: Value,
    options: AbstractPutOptions<Key, Value> & Conditions & Expiry & Recoded,
  ): void
  /** Deletes a record with the commit. */
  del<Key, Value>(key: NoInfer<Key>, options: Within<Key, Value> & Conditions): void
  del(key: K, options?: Conditions): void
  del<Key = K>(key: Key, options: AbstractDelOptions<Key> & Conditions): void
  /** Adds a job with the commit, and gives its id. */
  enqueue<Value>(queue: Queue<Value> | string, value: NoInfer<Value>, options?: JobOptions): string
  /** Publishes a message with the commit. */
  publish<Value>(topic: Topic<Value> | string, value: NoInfer<Value>): void
  /** Completes a job with the commit, which fails with `RING_LOCK_LOST` if this run no longer holds the job. */
  complete(job: Job<unknown>): void
}
