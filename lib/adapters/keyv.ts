import { EventEmitter } from 'node:events'
import type { KeyvStoreAdapter, StoredData } from 'keyv'
import { MAX_TTL_MS } from '../api/call-options.ts'
import { configError, kindOf } from '../api/errors.ts'
import type { Store } from '../api/types.ts'

/** A Keyv store in the sublevel `keyv` of a database or sublevel, which stays the caller's to close. */
export class KeyvRingLevel<K = string, V = string> extends EventEmitter implements KeyvStoreAdapter {
  /** Keyv offers `iterator()` only for the dialects on a list of its own, and uses the name for nothing else. */
  readonly opts = { dialect: 'etcd' }
  /** Set by Keyv. */
  namespace: string | undefined
  readonly #entries: Store<string, unknown>

  constructor(db: Store<K, V>) {
    if (typeof db?.update !== 'function') {
      throw configError(`KeyvRingLevel needs a RingLevel, a RingClient or a sublevel, but was given ${kindOf(db)}.`)
    }
    super()
    this.#entries = db.sublevel<string, unknown>('keyv', { valueEncoding: 'msgpack' })
  }

  get<Value>(key: string): Promise<StoredData<Value> | undefined> {
    return this.#entries.get<string, StoredData<Value>>(this.#key(key), {})
  }

  getMany<Value>(keys: string[]): Promise<StoredData<Value | undefined>[]> {
    return this.#entries.getMany<string, StoredData<Value>>(this.#keys(keys), {})
  }

  has(key: string): Promise<boolean> {
    return this.#entries.has(this.#key(key))
  }

  hasMany(keys: string[]): Promise<boolean[]> {
    return this.#entries.hasMany(this.#keys(keys))
  }

  /** To Keyv, a `ttl` of 0 or `Infinity` never ends, and a negative one is already over. */
  set(key: string, value: unknown, ttl = 0): Promise<void> {
    if (ttl < 0) return this.#entries.del(this.#key(key))
    return this.#entries.put(this.#key(key), value, { ttl: ttl === 0 || ttl > MAX_TTL_MS ? undefined : ttl })
  }

  /** Of several callers that delete one entry, exactly one is told that it existed. */
  async delete(key: string): Promise<boolean> {
    let existed = false
    await this.#entries.update(this.#key(key), (value) => {
      existed = value !== undefined
      return undefined
    })
    return existed
  }

  clear(): Promise<void> {
    return this.#entries.clear({ prefix: prefixOf(this.namespace) })
  }

  async *iterator<Value>(namespace = this.namespace): AsyncGenerator<(string | Awaited<Value>)[], void> {
    const prefix = prefixOf(namespace)
    for await (const [key, value] of this.#entries.iterator<string, Awaited<Value>>({ prefix })) {
      yield [key.slice(prefix.length), value]
    }
  }

  #key(key: string): string {
    return prefixOf(this.namespace) + key
  }

  #keys(keys: string[]): string[] {
    return keys.map((key) => this.#key(key))
  }
}

/** Keyv's own prefix will not do: it can be turned off, and that of namespace `a` is also a prefix of `a:b`'s. */
function prefixOf(namespace = ''): string {
  return `${encodeURIComponent(namespace)}/`
}
