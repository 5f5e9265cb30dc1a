import type { Readable } from 'node:stream'
import type {
  AbstractChainedBatch,
  AbstractChainedBatchDelOptions,
  AbstractChainedBatchPutOptions,
  AbstractClearOptions,
  AbstractDatabaseHooks,
  AbstractHasOptions,
  AbstractIterator,
  AbstractIteratorOptions,
  AbstractKeyIterator,
  AbstractKeyIteratorOptions,
  AbstractLevel,
  AbstractOpenOptions,
  AbstractPutOptions,
  AbstractSnapshot,
  AbstractSublevel,
  AbstractSublevelOptions,
  AbstractValueIterator,
  AbstractValueIteratorOptions,
} from 'abstract-level'
import type { ImportSource } from '../import-source.ts'
import type { Queue, QueueOptions, Topic, TopicOptions } from '../messaging/types.ts'
import type {
  Leader,
  Leadership,
  LeaderTask,
  LeadOptions,
  RecordTask,
  SuperviseOptions,
  Supervisor,
} from '../roles/types.ts'
import type { Lock, LockHolder, LockOptions } from './lock.ts'
import type {
  BatchOperation,
  BatchOptions,
  CallOptions,
  Conditions,
  CountOptions,
  DelOptions,
  Elsewhere,
  Expiry,
  ExportOptions,
  GetOptions,
  IfLock,
  IncrementOptions,
  PrefixOptions,
  PutOptions,
  ReadOptions,
  Recoded,
  TouchOptions,
  UpdateOptions,
} from './options.ts'
import type { Transaction, TransactionOptions } from './transaction.ts'
import type { LiveMap, LiveMapOptions, Watcher, WatchOptions } from './watch.ts'

export type Format = string | Buffer | Uint8Array

type Operations<K, V> = (BatchOperation<K, V> | (BatchOperation<unknown, unknown> & Elsewhere))[]
type ChainedPutOptions<K, V> = AbstractChainedBatchPutOptions<unknown, K, V> & Conditions & Expiry

export interface ChainedBatch<Database, K, V> extends AbstractChainedBatch<Database, K, V> {
  /** Adds a write, which may have a condition and an expiry of its own. */
  put(key: K, value: V): this
  put<Key = K, Value = V>(key: Key, value: Value, options: ChainedPutOptions<Key, Value> & Elsewhere): this
  put<Key = K, Value = V>(key: NoInfer<Key>, value: NoInfer<Value>, options: ChainedPutOptions<Key, Value>): this
  /** Adds a delete, which may have a condition of its own. */
  del(key: K): this
  del<Key = K>(key: Key, options: AbstractChainedBatchDelOptions<unknown, Key> & Conditions): this
  /** Applies all that was added, or none of it. */
  write(options?: CallOptions & Conditions & Expiry): Promise<void>
}

/** What `putEntry` has given a record. */
export interface WrittenEntry {
  /** Only grows, even across a delete. */
  version: number
  /** Milliseconds since 1970. Absent if the record does not expire. */
  expiresAt?: number
}

/** A record's value, with its version and expiry. */
export interface Entry<V> extends WrittenEntry {
  /** Decoded, as `get` gives it. */
  value: V
}

export type Updater<V> = (value: V | undefined) => V | undefined | Promise<V | undefined>

/** The value encoding of one call, where it is not the store's. */
type ValueEncoding<V> = Pick<AbstractPutOptions<unknown, V>, 'valueEncoding'> & { valueEncoding: unknown }

/** Level's own type for these depends on the database's, which keeps a subclass from passing for its base. */
// biome-ignore lint/suspicious/noExplicitAny: no other type fits a hook that is written for any of the bases
type Hooks = AbstractDatabaseHooks<any, AbstractOpenOptions, BatchOperation<unknown, unknown>>

/** The keys of a store behind a prefix, with all of its calls on data. `db.sublevel(name)` gives it. */
export type Sublevel<K = string, V = string, Parent = unknown> = Store<K, V> & AbstractSublevel<Parent, Format, K, V>

/** What a `RingLevel`, a `RingClient` and their sublevels have in common. */
export interface Store<K = string, V = string> extends AbstractLevel<Format, K, V> {
  /** Level's hooks. They see the calls of this handle alone. */
  hooks: Hooks

  /** One consistent state of a range, with its expiries, as NDJSON. By default it is of everything here, also of jobs and messages. */
  export<Key = K>(options?: ExportOptions<Key>): Readable
  /** Fills this store or sublevel, which must be empty, from an export or any `abstract-level` database. Resolves to the number of records. */
  import(source: ImportSource, options?: CallOptions): Promise<number>

  /** The value, or `undefined`. It sees every write that was acknowledged before the call. */
  get(key: K): Promise<V | undefined>
  get<Key = K, Value = V>(key: Key, options: GetOptions<Key, Value>): Promise<Value | undefined>
  /** As `get`, for several keys of one state of the store. */
  getMany(keys: K[]): Promise<(V | undefined)[]>
  getMany<Key = K, Value = V>(keys: Key[], options: GetOptions<Key, Value>): Promise<(Value | undefined)[]>
  /** Whether the key exists. */
  has(key: K): Promise<boolean>
  has<Key = K>(key: Key, options: AbstractHasOptions<Key> & ReadOptions): Promise<boolean>
  /** As `has`, for several keys of one state of the store. */
  hasMany(keys: K[]): Promise<boolean[]>
  hasMany<Key = K>(keys: Key[], options: AbstractHasOptions<Key> & ReadOptions): Promise<boolean[]>

  /** Writes a record, and resolves once that is durable. Without an expiry it clears the old one. */
  put(key: K, value: V): Promise<void>
  put<Key = K, Value = V>(key: Key, value: Value, options: PutOptions<Key, Value> & Recoded): Promise<void>
  put<Key = K, Value = V>(key: NoInfer<Key>, value: NoInfer<Value>, options: PutOptions<Key, Value>): Promise<void>
  /** Deletes a record, and resolves once that is durable. */
  del(key: K): Promise<void>
  del<Key = K>(key: Key, options: DelOptions<Key>): Promise<void>
  /** Applies all of the writes or none, whichever keys they have. */
  batch(operations: Operations<K, V>): Promise<void>
  batch<Key = K, Value = V>(
    operations: Operations<Key, Value>,
    options: BatchOptions<Key, Value> & Elsewhere,
  ): Promise<void>
  batch<Key = K, Value = V>(
    operations: Operations<NoInfer<Key>, NoInfer<Value>>,
    options: BatchOptions<Key, Value>,
  ): Promise<void>
  batch(): ChainedBatch<this, K, V>
  /** Deletes a range, or everything. It is not atomic. */
  clear(): Promise<void>
  clear<Key = K>(options: AbstractClearOptions<Key> & PrefixOptions & CallOptions & IfLock): Promise<void>

  /** The entries of a range in key order, from one state of the store. Close it, as `all()` and `for await` do. */
  iterator(): AbstractIterator<this, K, V>
  iterator<Key = K, Value = V>(
    options: AbstractIteratorOptions<Key, Value> & PrefixOptions & ReadOptions,
  ): AbstractIterator<this, Key, Value>
  /** As `iterator`, without the values. */
  keys(): AbstractKeyIterator<this, K>
  keys<Key = K>(options: AbstractKeyIteratorOptions<Key> & PrefixOptions & ReadOptions): AbstractKeyIterator<this, Key>
  /** As `iterator`, without the keys. */
  values(): AbstractValueIterator<this, K, V>
  values<Key = K, Value = V>(
    options: AbstractValueIteratorOptions<Key, Value> & PrefixOptions & ReadOptions,
  ): AbstractValueIterator<this, Key, Value>
  /** One state of the store, for the `snapshot` option of reads. Replicas keep it until it is closed. */
  snapshot(options?: ReadOptions): AbstractSnapshot

  /** The keys behind a prefix, as a store of their own. */
  sublevel(name: string | string[]): Sublevel<string, string, this>
  sublevel<Key = string, Value = string>(
    name: string | string[],
    options: AbstractSublevelOptions<Key, Value>,
  ): Sublevel<Key, Value, this>

  /** The value with its version and expiry. */
  getEntry(key: K): Promise<Entry<V> | undefined>
  getEntry<Key = K, Value = V>(key: Key, options: GetOptions<Key, Value>): Promise<Entry<Value> | undefined>

  /** A `put` that resolves to the version and the expiry that it has given the record. */
  putEntry<Key = K, Value = V>(key: Key, value: Value, options: PutOptions<Key, Value> & Recoded): Promise<WrittenEntry>
  putEntry(key: K, value: V, options?: PutOptions<K, V>): Promise<WrittenEntry>

  /** How many keys a range has, in one state of the store. It reads them all. */
  count<Key = K>(options: CountOptions<Key> & { keyEncoding: unknown }): Promise<number>
  count(options?: CountOptions<K>): Promise<number>

  /** Gives a record another expiry, or with `ttl: Infinity` none. Its value and version stay. False if it is absent. */
  touch<Key = K>(key: Key, options: TouchOptions<Key> & { keyEncoding: unknown }): Promise<boolean>
  touch(key: K, options: TouchOptions<K>): Promise<boolean>

  /** Adds a whole number, by default 1, and resolves to the sum. An absent key counts as 0, and only it takes the expiry. */
  increment<Key = K>(
    key: Key,
    by: number | undefined,
    options: IncrementOptions<Key> & { keyEncoding: unknown },
  ): Promise<number>
  increment(key: K, by?: number, options?: IncrementOptions<K>): Promise<number>

  /** A range's records in memory, kept up to date until the map is closed. It resolves once it holds them all. */
  liveMap<Key = K, Value = V>(options?: LiveMapOptions<NoInfer<Key>, NoInfer<Value>>): Promise<LiveMap<Key, Value>>

  /** Atomic read-modify-write. Returning `undefined` deletes. `fn` may run more than once. */
  update<Result extends V | undefined>(
    key: K,
    fn: (value: V | undefined) => Result | Promise<Result>,
    options?: CallOptions & IfLock & Expiry,
  ): Promise<Result>
  update<Key = K, Value = V>(
    key: Key,
    fn: Updater<Value>,
    options: UpdateOptions<Key, Value> & Recoded,
  ): Promise<Value | undefined>

  /** Reads and writes any keys as one step. `fn` runs again if something that it read has changed. */
  transaction<Result>(
    fn: (tx: Transaction<K, V>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result>

  /** The changes to a range, per key in order, with no gap and no repeat. */
  watch(): Watcher<K, V>
  watch<Key = K, Value = V>(options: WatchOptions<Key, Value>): Watcher<Key, Value>

  /** Durable jobs, each of which is given to one worker at a time. */
  queue<Value = unknown>(name: string, options?: QueueOptions<Value>): Queue<Value>

  /** Durable messages, which every subscriber gets in the same order. */
  topic<Value = unknown>(name: string, options?: TopicOptions<Value>): Topic<Value>

  /** Runs `task` on one of the instances that call this with `name`. Another takes over when that one is gone. */
  lead(name: string, task: LeaderTask, options?: LeadOptions): Leadership
  /** Who leads the role now, if anyone. */
  leader(name: string, options?: CallOptions): Promise<Leader | undefined>

  /** Runs `task` once for each record of a range, among the units that call this with `name`. */
  supervise<Key = K, Value = V>(
    name: string,
    task: RecordTask<NoInfer<Key>, NoInfer<Value>>,
    options?: SuperviseOptions<NoInfer<Key>, NoInfer<Value>>,
  ): Supervisor

  /** A lock that renews itself until it is released. Callers get it in the order of their coming. */
  lock(name: string, options?: LockOptions<V> & { wait?: true | undefined }): Promise<Lock>
  lock<Value>(
    name: string,
    options: LockOptions<Value> & ValueEncoding<Value> & { wait?: true | undefined },
  ): Promise<Lock>
  lock(name: string, options: LockOptions<V>): Promise<Lock | undefined>
  lock<Value>(name: string, options: LockOptions<Value> & ValueEncoding<Value>): Promise<Lock | undefined>

  /** Who has a lock now, if anyone. */
  holder(name: string, options?: ReadOptions): Promise<LockHolder<V> | undefined>
  holder<Value = V>(name: string, options: ReadOptions & ValueEncoding<Value>): Promise<LockHolder<Value> | undefined>

  /** Takes a lock from its holder, or only from the one with `token`, and grants it to the next. False if there was none. */
  breakLock(name: string, options?: CallOptions & { token?: number | undefined }): Promise<boolean>
}
