import { types } from 'node:util'
import { fromBase64 } from './bytes.ts'
import { badOption, configError } from './errors.ts'
import type { Encoded, Encoding, Level, Options } from './level.ts'

/** The key encodings under which keys that begin alike are stored so. Each gives nothing for text that is no prefix. */
const PREFIX_ENCODINGS = new Map<string, (text: string) => Encoded | undefined>([
  ['utf8', (text) => text],
  ['buffer', (text) => text],
  ['view', (text) => text],
  // Node would drop what it cannot decode, and the shorter prefix would cover more keys.
  ['hex', (text) => (/^([\da-f]{2})*$/i.test(text) ? Buffer.from(text, 'hex') : undefined)],
  ['base64', (text) => (text.length % 4 === 0 ? fromBase64(text) : undefined)],
])

/** Bytes are copied, because the caller may reuse its buffer. */
export function encodePrefix(prefix: unknown, { commonName }: Encoding): Encoded {
  const encode = PREFIX_ENCODINGS.get(commonName)
  if (encode === undefined) {
    const usable = [...PREFIX_ENCODINGS.keys()].join(', ')
    throw configError(
      `A "prefix" has no meaning in the key encoding ${JSON.stringify(commonName)}. Use gte and lt, or one of ${usable}.`,
    )
  }
  if (types.isUint8Array(prefix)) return Buffer.from(prefix)
  if (typeof prefix !== 'string') throw badOption('prefix', 'a string or bytes', prefix)
  const encoded = encode(prefix)
  if (encoded === undefined) throw configError(`The option "prefix" must be whole bytes in ${commonName}.`)
  return encoded
}

/** Level encodes the other bounds, and then no longer tells in which encoding. */
export function withEncodedPrefix(db: Level, options: Options | undefined): Options | undefined {
  if (options?.prefix === undefined) return options
  return { ...options, prefix: encodePrefix(options.prefix, db.keyEncoding(options.keyEncoding)) }
}

/** A sublevel's options for the root, which sees its keys behind the sublevel's own prefix. */
export function withRootPrefix({ prefix: own = '' }: Level, options: Options): Options {
  const { prefix } = options
  if (typeof prefix === 'string') return { ...options, prefix: own + prefix }
  return types.isUint8Array(prefix) ? { ...options, prefix: Buffer.concat([Buffer.from(own), prefix]) } : options
}
