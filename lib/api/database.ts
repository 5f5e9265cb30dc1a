import { types } from 'node:util'
import { IMPORT_KEY } from '../base/data.ts'
import { messageOf } from '../base/errors.ts'
import { LIMITS } from '../base/limits.ts'
import type { Participant, PeerConfig } from '../node/config.ts'
import { ADDITIONAL_METHODS, withAddedMethods } from './added-methods.ts'
import { fromValue, toKey, toValue } from './bytes.ts'
import { clear } from './clear.ts'
import { type Cluster, ClusterView } from './cluster.ts'
import { Emitter } from './emitter.ts'
import { Handle } from './handle.ts'
import { ImportScope } from './import-scope.ts'
import { EntryIterator, KeyIterator, ValueIterator } from './iterator.ts'
import { AbstractLevel, inside, type Operation, type Options, optionsOf } from './level.ts'
import { withLevelMethods } from './level-methods.ts'
import { withObservedCalls } from './observed-calls.ts'
import type { PeerSettings } from './options.ts'
import { type Found, readMany, readOne, Snapshot } from './reads.ts'
import { sublevelOf } from './sublevel.ts'
import type { CallOptions } from './types/options.ts'
import type { Store } from './types/store.ts'
import { whenOpen } from './when-open.ts'
import { writeBatch, writeOne } from './writes.ts'

const Root = withObservedCalls(withAddedMethods(withLevelMethods(AbstractLevel))) as unknown as new <K, V>(
  handle: Handle,
  input: [manifest: object],
  options: Options,
) => Store<K, V>

const textIn = (record: Found) => record?.value.toString()
const bytesIn = (record: Found) => record && fromValue(record.value, 'buffer')
const exists = (record: Found) => record !== undefined

/** What `RingLevel` and `RingClient` share: everything but how they reach the cluster. */
export abstract class Database<K, V> extends Root<K, V> {
  readonly #handle: Handle
  readonly #cluster: ClusterView
  readonly #settings: PeerSettings

  protected constructor(settings: PeerSettings, ownsDirectory: boolean) {
    const { environment, logger, timeout } = settings
    const { watcherBytes } = { ...LIMITS, ...environment.limits }
    const handle = new Handle({ clock: environment.clock, random: environment.random, logger, timeout, watcherBytes })
    const manifest = {
      encodings: { utf8: true, buffer: true },
      has: true,
      implicitSnapshots: true,
      explicitSnapshots: true,
      createIfMissing: ownsDirectory,
      errorIfExists: ownsDirectory,
      signals: { iterators: true },
      additionalMethods: { ...ADDITIONAL_METHODS, ready: true },
    }
    super(handle, [manifest], settings.levelOptions)
    this.#handle = handle
    this.#cluster = new ClusterView(inside(this))
    this.#settings = settings
  }

  /** The cluster's state and events, and the calls for operators and deploys. */
  get cluster(): Cluster<K> {
    return this.#cluster
  }

  /** Resolves when every part can be read and written from here. It checks afresh each time. */
  ready(options?: CallOptions): Promise<void> {
    return whenOpen(inside(this), options, async () => {
      const call = this.#handle.call(optionsOf(options))
      await this.#handle.data.ready(call)
      if (await this.#handle.data.get(IMPORT_KEY, call)) throw new ImportScope('').unfinished()
    })
  }

  protected abstract _connect(config: PeerConfig, options: Options): Promise<Participant>

  protected async _open(options: Options): Promise<void> {
    const { environment, logger, helloInterval, suspectAfter, secureTransport } = this.#settings
    const { clock, random } = environment
    const emit: PeerConfig['emit'] = (name, event) => Emitter.announce(this.#cluster, name, event, this.#handle.logger)
    for (const { name, meant } of this.#settings.misspellings) {
      logger.warn({ option: name, meant }, 'An option is unknown, and may be misspelled')
    }
    try {
      const config = { clock, random, secureTransport, logger, helloInterval, suspectAfter, emit }
      const participant = await this._connect(config, options)
      this.#handle.attach(participant)
      // Level closes every resource at once, and an iterator only after the read that it has under way.
      const close = async () => participant.data.beginClosing()
      this.attachResource({ close, [Symbol.asyncDispose]: close })
    } catch (error) {
      this.#handle.failure = error
      logger.error({ error: messageOf(error) }, 'The database failed to open')
      throw error
    }
  }

  protected async _close(): Promise<void> {
    try {
      await this.#handle.detach()?.close()
    } finally {
      this.#handle.closingTimers.stop()
    }
  }

  protected _get(key: unknown, options: Options): unknown {
    const found = readOne(this.#handle, toKey(key), options)
    const shape: (record: Found) => unknown = options.valueEncoding === 'utf8' ? textIn : bytesIn
    return types.isPromise(found) ? found.then(shape) : shape(found)
  }

  protected async _has(key: unknown, options: Options): Promise<boolean> {
    return exists(await readOne(this.#handle, toKey(key), options))
  }

  protected async _getMany(keys: unknown[], options: Options): Promise<unknown[]> {
    const records = await this.#readMany(keys, options)
    return records.map((record) => record && fromValue(record.value, options.valueEncoding))
  }

  protected async _hasMany(keys: unknown[], options: Options): Promise<boolean[]> {
    return (await this.#readMany(keys, options)).map(exists)
  }

  protected _put(key: unknown, value: unknown, options: Options): Promise<unknown> {
    return writeOne(this.#handle, toKey(key), toValue(value), options)
  }

  protected _del(key: unknown, options: Options): Promise<unknown> {
    return writeOne(this.#handle, toKey(key), null, options)
  }

  protected _batch(operations: Operation[], options: Options): Promise<unknown> {
    return writeBatch(this.#handle, operations, options)
  }

  protected _clear(options: Options): Promise<void> {
    return clear(this.#handle, options)
  }

  protected _iterator(options: Options): unknown {
    return new EntryIterator(inside(this), options)
  }

  protected _keys(options: Options): unknown {
    return new KeyIterator(inside(this), options)
  }

  protected _values(options: Options): unknown {
    return new ValueIterator(inside(this), options)
  }

  protected _snapshot(options: Options): unknown {
    return new Snapshot(this.#handle, options)
  }

  protected _sublevel(name: unknown, options: Options): unknown {
    return sublevelOf(inside(this), name, options)
  }

  #readMany(keys: unknown[], options: Options): Promise<Found[]> {
    const stored = keys.map((key) => toKey(key))
    return readMany(this.#handle, stored, options)
  }
}
