import { joinAfter, Sink } from './sink.ts'
import { malformed, Source } from './source.ts'

/**
 * One definition gives a structure its type, its layout and its check. A value is laid out as a flat run of
 * primitives, in the order of its fields, and a run is one MessagePack array: so nothing from outside nests.
 */
export interface Schema<T> {
  put(value: T, sink: Sink): void
  take(source: Source): T
}

export type TypeOf<S> = S extends Schema<infer T> ? T : never
export type Fields = Record<string, Schema<unknown>>
type Added<F extends Fields> = { [K in keyof F]: F[K] extends { added: true } ? K : never }[keyof F]
export type Shape<F extends Fields> = { [K in Exclude<keyof F, Added<F>>]: TypeOf<F[K]> } & {
  [K in Added<F>]?: TypeOf<F[K]>
}
type Variant<V extends Record<string, Fields>> = { [K in keyof V]: { type: K } & Shape<V[K]> }[keyof V]

export const number: Schema<number> = {
  put: (value, sink) => sink.number(value),
  take: (source) => source.number(),
}

export const flag: Schema<boolean> = {
  put: (value, sink) => sink.flag(value),
  take: (source) => source.flag(),
}

export const text: Schema<string> = {
  put: (value, sink) => sink.text(value),
  take: (source) => source.text(),
}

export const bytesOrNull: Schema<Buffer | null> = {
  put: (value, sink) => sink.bytesOrNull(value),
  take: (source) => source.bytesOrNull(),
}

export const bytes: Schema<Buffer> = {
  put: bytesOrNull.put,
  take: (source) => source.bytesOrNull() ?? malformed('bytes'),
}

/** Stored as its place in the list, so new names go at the end. */
export function oneOf<const T extends string>(...names: T[]): Schema<T> {
  return {
    put: (value, sink) => sink.number(names.indexOf(value)),
    take: (source) => names[source.number()] ?? malformed(`one of ${names.join(', ')}`),
  }
}

export function list<T>(item: Schema<T>): Schema<T[]> {
  return {
    put(values, sink) {
      sink.number(values.length)
      for (const value of values) item.put(value, sink)
    },
    take(source) {
      const values: T[] = []
      for (let count = source.count(); count > 0; count--) values.push(item.take(source))
      return values
    },
  }
}

export function nullable<T>(inner: Schema<T>): Schema<T | null> {
  return {
    put(value, sink) {
      sink.flag(value !== null)
      if (value !== null) inner.put(value, sink)
    },
    take: (source) => (source.flag() ? inner.take(source) : null),
  }
}

/**
 * A field that a later version has added to a structure. While it is `undefined` it takes no room, so the structure keeps
 * its older layout. A mark tells that it is there, so the field after it must begin with a number, and not be added too.
 */
export function added<T>(inner: Schema<T>): Schema<T | undefined> & { added: true } {
  return {
    added: true,
    put(value, sink) {
      if (value === undefined) return
      sink.flag(true)
      inner.put(value, sink)
    },
    take: (source) => (source.marked() ? inner.take(source) : undefined),
  }
}

export function struct<F extends Fields>(fields: F): Schema<Shape<F>> {
  return record(fields, undefined) as Schema<Shape<F>>
}

/** Objects told apart by `type`, which is stored as its place among the variants: new ones go at the end. */
export function union<V extends Record<string, Fields>>(variants: V): Schema<Variant<V>> & { types: string[] } {
  const schemas = Object.entries(variants).map(([type, fields]) => record(fields, type))
  const tags = new Map(Object.keys(variants).map((type, tag) => [type, tag]))
  return {
    types: Object.keys(variants),
    put(value, sink) {
      const tag = tags.get(value.type as string) as number
      sink.number(tag)
      schemas[tag]?.put(value, sink)
    },
    take: (source) => (schemas[source.number()] ?? malformed('a known type')).take(source) as Variant<V>,
  }
}

type Plain = Record<string, unknown>

function record(fields: Fields, type: string | undefined): Schema<Plain> {
  try {
    return compiled(fields, type)
  } catch {
    return interpreted(fields, type)
  }
}

/** Code of its own for each structure is several times as fast. Only our own field names go into it. */
function compiled(fields: Fields, type: string | undefined): Schema<Plain> {
  const names = Object.keys(fields)
  const puts = names.map((name, at) => `s${at}.put(value.${name}, sink)`)
  const takes = names.map((_, at) => `const v${at} = s${at}.take(source)`)
  const isAdded = (name: string) => 'added' in (fields[name] ?? {})
  const always = names.flatMap((name, at) => (isAdded(name) ? [] : `${name}: v${at}`))
  const ifThere = names.flatMap((name, at) => (isAdded(name) ? `if (v${at} !== undefined) value.${name} = v${at}` : []))
  const take = [...takes, `const value = { ${type ? `type: '${type}', ` : ''}${always.join(', ')} }`, ...ifThere]
  const body = `return { put(value, sink) { ${puts.join('; ')} }, take(source) { ${take.join('; ')}; return value } }`
  return new Function(...names.map((_, at) => `s${at}`), body)(...Object.values(fields))
}

/** For a process that forbids making code from strings. */
function interpreted(fields: Fields, type: string | undefined): Schema<Plain> {
  const members = Object.entries(fields)
  return {
    put(value, sink) {
      for (const [name, schema] of members) schema.put(value[name], sink)
    },
    take(source) {
      const value: Plain = type ? { type } : {}
      for (const [name, schema] of members) {
        const taken = schema.take(source)
        if (taken !== undefined || !('added' in schema)) value[name] = taken
      }
      return value
    },
  }
}

const shared = new Sink()

/** The caller is to fill the first `headerBytes` of the result. */
export function encode<T>(schema: Schema<T>, value: T, headerBytes = 0): Buffer {
  shared.clear()
  schema.put(value, shared)
  return joinAfter(headerBytes, shared.finishInChunks())
}

export function decode<T>(schema: Schema<T>, packed: Buffer): T {
  const source = new Source(packed)
  const value = schema.take(source)
  source.end()
  return value
}
