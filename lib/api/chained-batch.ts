import { configError } from './errors.ts'
import { AbstractChainedBatch, isLevel, type Level, lineage, type Operation, type Options, optionsOf } from './level.ts'
import { namingConflict } from './writes.ts'

export class ChainedBatch extends AbstractChainedBatch {
  readonly #db: Level
  #operations: Operation[] = []
  /** Keys as the caller wrote them, for naming a conflict. */
  #named: Options[] = []

  constructor(db: Level) {
    super(db, { add: true })
    this.#db = db
  }

  override put(key: unknown, value: unknown, options?: Options): this {
    super.put(key, value, options)
    this.#named.push({ ...options, key })
    return this
  }

  override del(key: unknown, options?: Options): this {
    // Level's own `del`, unlike its `put`, takes every sublevel for a descendant, and would delete another key.
    const target = options?.sublevel ?? this.#db
    if (target !== this.#db && !(isLevel(target) && lineage(target).includes(this.#db))) {
      const rule = 'A chained batch deletes only within the database or sublevel that it was begun on.'
      throw configError(`${rule} Begin it on a parent of this "sublevel", or give batch() an array.`)
    }
    super.del(key, options)
    this.#named.push({ ...options, key })
    return this
  }

  override write(options?: Options): Promise<unknown> {
    // Hooks' operations are added after this, so they inherit neither.
    const { ttl, ifVersion } = optionsOf(options)
    if (ttl !== undefined || ifVersion !== undefined) {
      this.#operations = this.#operations.map((operation) => ({ ttl, ifVersion, ...operation }))
    }
    return namingConflict(super.write(options), this.#db, () => this.#named.map((named) => ({ ifVersion, ...named })))
  }

  _add(operation: Operation): void {
    // The caller may reuse its buffers before `write`.
    if (operation.key instanceof Uint8Array) operation.key = Buffer.from(operation.key)
    if (operation.value instanceof Uint8Array) operation.value = Buffer.from(operation.value)
    this.#operations.push(operation)
  }

  _clear(): void {
    this.#operations = []
    this.#named = []
  }

  _write(options: Options): Promise<unknown> {
    return this.#db._batch(this.#operations, options)
  }
}
