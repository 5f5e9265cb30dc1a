import { EventEmitter } from 'node:events'
import { MAX_TTL_MS } from '../api/call-options.ts'
import type { Store } from '../api/types/store.ts'
import { requireStore } from './store.ts'

/** Spelled out, because Keyv 5 and 6 have different names for it. */
type StoredData<Value> = string | { value?: Value; expires?: number | undefined } | undefined

/** A store for Keyv 5 or 6 in the sublevel `keyv` of a database or sublevel, which stays the caller's to close. */
export class KeyvRingLevel<K = string, V = string> extends EventEmitter {
  /** Keyv 5 offers `iterator()` only for the dialects on a list of its own, and uses the name for nothing else. */
  readonly opts = { dialect: 'etcd' }
  /** Set by Keyv. */
  namespace: string | undefined
  readonly #entries: Store<string, unknown>

  constructor(db: Store<K, V>) {
    requireStore(db, 'KeyvRingLevel')
    super()
    this.#entries = db.sublevel<string, unknown>('keyv', { valueEncoding: 'msgpack' })
  }

  /**
   * Only Keyv 6 asks for this. With none declared, it goes on passing a `ttl`, as Keyv 5 does. But it leaves namespaces
   * to a store only if that has `setMany` and `deleteMany`, and Keyv 5 expects another result of the latter. So they
   * are added here.
   */
  get capabilities(): undefined {
    Object.assign(this, {
      setMany: (entries: { key: string; value: unknown; ttl?: number }[]) =>
        Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl).then(() => true))),
      deleteMany: (keys: string[]) => Promise.all(keys.map((key) => this.delete(key))),
    })
    return undefined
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
