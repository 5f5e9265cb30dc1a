import { DATA_SPACE, type Key, type Range } from '../base/data.ts'
import { RingError } from '../base/errors.ts'
import { fromKey, fromValue, latin1Of, toKey, toRange, toValue } from './bytes.ts'
import { configError } from './errors.ts'
import { type Encoded, type Encoding, isLevel, kHandle, type Level, type Options } from './level.ts'
import { encodePrefix } from './prefix.ts'

/** One call's prefix and encodings: what turns its keys and values into stored ones and back. */
export class Scope {
  readonly #db: Level
  readonly #prefix: Key
  readonly #keys: Encoding
  readonly #values: Encoding

  constructor(db: Level, options: Options) {
    this.#db = db
    this.#prefix = DATA_SPACE + latin1Of(db.prefix ?? '')
    this.#keys = db.keyEncoding(options.keyEncoding)
    this.#values = db.valueEncoding(options.valueEncoding)
  }

  /** For a call that may name another `sublevel`. */
  static of(db: Level, options: Options): Scope {
    const target = options.sublevel ?? db
    if (!isLevel(target) || target[kHandle] !== db[kHandle]) throw foreignSublevel()
    return new Scope(target, options)
  }

  encodeKey(key: unknown): Key {
    this.#db._assertValidKey(key)
    return toKey(this.#keys.encode(key), this.#prefix)
  }

  encodeValue(value: unknown): Buffer {
    this.#db._assertValidValue(value)
    return toValue(this.#values.encode(value))
  }

  encodeRange({ gt, gte, lt, lte, prefix }: Options): Range {
    const encode = (bound: unknown) => (bound === undefined ? undefined : this.#keys.encode(bound))
    const bounds = { gt: encode(gt), gte: encode(gte), lt: encode(lt), lte: encode(lte) }
    return toRange(
      { ...bounds, prefix: prefix === undefined ? prefix : encodePrefix(prefix, this.#keys) },
      this.#prefix,
    )
  }

  decodeKey(key: Key): unknown {
    return decode(this.#keys, fromKey(key, this.#keys.format, this.#prefix.length), 'key')
  }

  decodeValue(value: Buffer): unknown {
    return decode(this.#values, fromValue(value, this.#values.format), 'value')
  }
}

export function foreignSublevel(): RingError {
  return configError('The option "sublevel" must be a sublevel of this same database.')
}

function decode(encoding: Encoding, data: Encoded, what: string): unknown {
  try {
    return encoding.decode(data)
  } catch (cause) {
    throw new RingError('LEVEL_DECODE_ERROR', `Could not decode a ${what}. Was it written in another encoding?`, {
      cause,
    })
  }
}
