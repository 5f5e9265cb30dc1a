import { codeOf } from '../base/errors.ts'
import { ownOptions } from './call-options.ts'
import { ChainedBatch } from './chained-batch.ts'
import type { Handle } from './handle.ts'
import {
  AbstractSublevel,
  kHandle,
  type Level,
  type LevelClass,
  lineage,
  type Operation,
  type Options,
  optionsOf,
} from './level.ts'
import { lock } from './lock.ts'
import { msgpack } from './msgpack.ts'
import { getEntry, getValue } from './reads.ts'
import { Scope } from './scope.ts'
import { transaction } from './transaction.ts'
import { update } from './update.ts'
import { Watch } from './watch.ts'
import { whenOpen } from './when-open.ts'
import { Commit, namingConflict } from './writes.ts'

export const ADDITIONAL_METHODS = { getEntry: true, update: true, transaction: true, watch: true, lock: true }

interface Family {
  handle: Handle
  /** Absent for the root itself. */
  root?: Level
}

/** Adds what a root and its sublevels have beyond Level. The constructor's `input` is that of `Base`. */
export function withExtras(Base: LevelClass): new (family: Family, input: unknown[], options: Options) => Level {
  return class extends Base {
    readonly #handle: Handle
    readonly #root: Level

    constructor({ handle, root }: Family, input: unknown[], options: Options) {
      const { keyEncoding, valueEncoding } = options
      super(...input, { ...options, keyEncoding: byName(keyEncoding), valueEncoding: byName(valueEncoding) })
      this.#handle = handle
      this.#root = root ?? this
      // Level knows an encoding by name once it has seen it. One of the user's own by this name stays.
      if (!this.supports.encodings.msgpack) this.valueEncoding(msgpack)
      this.supports.encodings.msgpack = true
    }

    override get [kHandle](): Handle {
      return this.#handle
    }

    getEntry(key: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => getEntry(this.#handle, this, key, optionsOf(options)))
    }

    update(key: unknown, fn: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => update(this, key, fn, ownOptions(options, 'update')))
    }

    transaction(fn: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => transaction(this, fn, ownOptions(options, 'transaction')))
    }

    lock(name: unknown, options?: unknown): Promise<unknown> {
      return whenOpen(this, options, () => lock(this, name, ownOptions(options, 'lock')))
    }

    watch(options?: unknown): Watch {
      return new Watch(this, this.#root, options)
    }

    override get(key: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.get(key, options))
      if (options?.consistency === 'local') return getValue(this.#handle, this, key, options)
      return super.get(key, options)
    }

    override getMany(keys: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.getMany(keys, options))
      return super.getMany(keys, options)
    }

    override has(key: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.has(key, options))
      return super.has(key, options)
    }

    override hasMany(keys: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.hasMany(keys, options))
      return super.hasMany(keys, options)
    }

    override clear(options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.clear(options))
      return super.clear(options)
    }

    override put(key: unknown, value: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.put(key, value, options))
      const write = super.put(key, value, options)
      return options?.ifVersion === undefined ? write : namingConflict(write, this, () => [{ ...options, key }])
    }

    override del(key: unknown, options?: Options): Promise<unknown> {
      if (this.status !== 'open') return whenOpen(this, options, () => this.del(key, options))
      const write = super.del(key, options)
      return options?.ifVersion === undefined ? write : namingConflict(write, this, () => [{ ...options, key }])
    }

    override batch(...input: [operations?: Operation[], options?: object]): Promise<unknown> {
      if (input.length === 0) return super.batch()
      const [operations, options] = input
      if (this.status !== 'open') return whenOpen(this, options, () => this.batch(operations, options))
      const named = () => (operations ?? []).map((operation) => ({ ...options, ...operation }))
      return namingConflict(super.batch(operations, options), this, named)
    }

    /** Iterators still wait through this. */
    override async deferAsync(task: () => Promise<unknown>, options?: Options): Promise<unknown> {
      try {
        return await super.deferAsync(task, options)
      } catch (error) {
        const failedOpen = this.#handle.failure !== undefined && codeOf(error) === 'LEVEL_ITERATOR_NOT_OPEN'
        throw failedOpen ? this.#handle.notOpen() : error
      }
    }

    _chainedBatch(): ChainedBatch {
      return new ChainedBatch(this)
    }

    _sublevel(name: unknown, options: Options): Level {
      const manifest = { additionalMethods: ADDITIONAL_METHODS }
      return new Sublevel({ handle: this.#handle, root: this.#root }, [this, name], { manifest, ...options })
    }
  }
}

function byName(encoding: unknown): unknown {
  return encoding === msgpack.name ? msgpack : encoding
}

class Sublevel extends withExtras(AbstractSublevel) {
  override async _open(options: Options): Promise<void> {
    try {
      await super._open(options)
    } catch (error) {
      throw this[kHandle].failure ?? error
    }
    // Level attaches a sublevel a moment after it has found the parent open: too late for a closing begun meanwhile.
    if (this.parent?.status === 'open') return
    this.parent?.detachResource(this)
    throw this[kHandle].notOpen()
  }

  /** An iterator that waited cannot begin once the root is closing. If that threw, all behind it would wait for ever. */
  override defer(task: () => void, options?: Options): void {
    if (typeof task !== 'function') super.defer(task, options)
    super.defer(() => {
      try {
        task()
      } catch (error) {
        if (codeOf(error) !== 'LEVEL_DATABASE_NOT_OPEN') throw error
      }
    }, options)
  }

  override iterator(options?: Options): unknown {
    return this.#beforeLaterWrites(super.iterator(options))
  }

  override keys(options?: Options): unknown {
    return this.#beforeLaterWrites(super.keys(options))
  }

  override values(options?: Options): unknown {
    return this.#beforeLaterWrites(super.values(options))
  }

  /** An iterator on a sublevel made just now begins once that has opened. A write through a parent must not pass it. */
  #beforeLaterWrites(iterator: unknown): unknown {
    if (this.status !== 'opening') return iterator
    const handle = this[kHandle]
    const begun = new Promise<void>((resolve) => this.defer(resolve))
    // The opening waits for `postopen` hooks, which may write, and which may yet be added in this tick.
    const hooked = () => lineage(this).some(({ hooks }) => !hooks.postopen.noop)
    const turned = () => new Promise<void>((resolve) => handle.clock.soon(resolve))
    const until = Promise.resolve().then(() => (hooked() ? Promise.race([begun, turned()]) : begun))
    handle.holdWrites(new Scope(this, {}).encodeRange({}), until)
    return iterator
  }

  /** The caller's operations already carry these two. In the parent, those added by hooks would inherit them. */
  override _batch(operations: Operation[], options: Options): Promise<unknown> {
    if (options instanceof Commit) return super._batch(operations, options)
    const { ttl, ifVersion, ...rest } = options
    return super._batch(operations, rest)
  }
}
