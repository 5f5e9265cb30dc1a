// abstract-level's untyped edge: its declarations leave out the half that implementations use.
import * as abstract from 'abstract-level'
import type { Handle } from './handle.ts'

export const kHandle = Symbol('handle')

/** A call's options as they arrive, not yet checked. */
export type Options = { readonly [name: string]: unknown }

export const NO_OPTIONS: Options = Object.freeze({})

export function isObject(value: unknown): value is Options {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function optionsOf(options: unknown): Options {
  return isObject(options) ? options : NO_OPTIONS
}

/** A key or value in one of our two storage formats. */
export type Encoded = string | Buffer

export interface Encoding {
  format: string
  commonName: string
  encode(data: unknown): Encoded
  decode(data: Encoded): unknown
}

export interface Operation extends Options {
  type: 'put' | 'del'
  key: unknown
  value?: unknown
}

export interface Resource {
  close(): Promise<void>
}

/** A root or a sublevel, from the inside. */
export interface Level extends Resource {
  readonly [kHandle]: Handle
  readonly status: 'opening' | 'open' | 'closing' | 'closed'
  readonly supports: { encodings: Record<string, boolean> }
  /** Of sublevels only. */
  readonly prefix?: string
  readonly parent: Level | null
  readonly hooks: { postopen: { noop: boolean }; prewrite: { noop: boolean } }
  keyEncoding(encoding?: unknown): Encoding
  valueEncoding(encoding?: unknown): Encoding
  get(key: unknown, options?: Options): Promise<unknown>
  getMany(keys: unknown, options?: Options): Promise<unknown>
  has(key: unknown, options?: Options): Promise<unknown>
  hasMany(keys: unknown, options?: Options): Promise<unknown>
  put(key: unknown, value: unknown, options?: Options): Promise<unknown>
  del(key: unknown, options?: Options): Promise<unknown>
  batch(...input: [operations?: Operation[], options?: object]): Promise<unknown>
  clear(options?: Options): Promise<unknown>
  iterator(options?: Options): unknown
  keys(options?: Options): unknown
  values(options?: Options): unknown
  defer(task: () => void, options?: Options): void
  deferAsync(task: () => Promise<unknown>, options?: Options): Promise<unknown>
  attachResource(resource: Resource): void
  detachResource(resource: Resource): void
  _assertValidKey(key: unknown): void
  _assertValidValue(value: unknown): void
  _open(options: Options): Promise<void>
  _batch(operations: Operation[], options: Options): Promise<unknown>
  _clear(options: Options): Promise<unknown>
  _iterator(options: Options): unknown
  _keys(options: Options): unknown
  _values(options: Options): unknown
}

/** For a root, whose public type hides the inside. */
export function inside(db: object): Level {
  return db as Level
}

export function isLevel(value: unknown): value is Level {
  return typeof value === 'object' && value !== null && kHandle in value
}

/** `db`, its parent, and so on up to the root. */
export function lineage(db: Level): Level[] {
  return db.parent ? [db, ...lineage(db.parent)] : [db]
}

export function rootOf(db: Level): Level {
  return db.parent ? rootOf(db.parent) : db
}

interface ChainedBatch {
  put(key: unknown, value: unknown, options?: Options): this
  del(key: unknown, options?: Options): this
  write(options?: Options): Promise<unknown>
}

type Class<Input extends unknown[], Instance> = new (...input: Input) => Instance
export interface LevelIterator extends Resource {
  readonly count: number
  readonly limit: number
  all(options?: Options): Promise<unknown[]>
}

type IteratorClass = Class<[db: Level, options: Options], LevelIterator>

export type LevelClass = Class<unknown[], Level>

export const {
  AbstractLevel,
  AbstractSublevel,
  AbstractChainedBatch,
  AbstractSnapshot,
  AbstractIterator,
  AbstractKeyIterator,
  AbstractValueIterator,
} = abstract as unknown as {
  AbstractLevel: LevelClass
  AbstractSublevel: LevelClass
  AbstractChainedBatch: Class<[db: Level, options: { add: true }], ChainedBatch>
  AbstractSnapshot: Class<[options: Options], Resource & { ref(): void; unref(): void }>
  AbstractIterator: IteratorClass
  AbstractKeyIterator: IteratorClass
  AbstractValueIterator: IteratorClass
}
