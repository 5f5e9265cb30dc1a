import { isUtf8 } from 'node:buffer'
import { fromBase64 } from '../api/bytes.ts'
import { MAX_TTL_MS } from '../api/call-options.ts'
import { ConflictError } from '../api/errors.ts'
import { MAX_MOMENT_MS } from '../api/expiry.ts'
import { recordFields } from '../api/export-fields.ts'
import { isObject, type Options } from '../api/level.ts'
import type { BatchOperation } from '../api/types/options.ts'
import { messageOf } from '../base/errors.ts'
import type { Exchange } from './exchange.ts'
import { badRequest, Failure } from './failure.ts'
import { callOf } from './keys.ts'
import { EXPIRY_PARAMETERS, Query } from './query.ts'
import { BYTES, type Database } from './records.ts'

const DEL_FIELDS = ['type', 'key', 'keyBase64', 'ifVersion']
const PUT_FIELDS = [...DEL_FIELDS, 'value', 'valueBase64', ...EXPIRY_PARAMETERS]

export async function postBatch(db: Database, exchange: Exchange, search: string): Promise<void> {
  const query = new Query(search, [...EXPIRY_PARAMETERS, 'timeout'])
  const options = { ...BYTES, ...callOf(exchange, query), ...query.expiry() }
  if ('if-match' in exchange.request.headers || 'if-none-match' in exchange.request.headers) {
    throw badRequest('A batch has no ETag. Give its operations an "ifVersion".')
  }
  const operations = listIn(await exchange.read()).map(operationOf)
  try {
    await db.batch(operations, options)
  } catch (error) {
    if (!(error instanceof ConflictError && Buffer.isBuffer(error.key))) throw error
    const fields = { ...recordFields(error.key), version: error.version }
    throw new Failure('RING_CONFLICT', error.message, { fields })
  }
  exchange.end(204)
}

function listIn(body: Buffer): unknown[] {
  if (!isUtf8(body)) throw badRequest('The body is not UTF-8. Send other bytes in "keyBase64" and "valueBase64".')
  let list: unknown
  try {
    list = JSON.parse(body.toString().replace(/^\uFEFF/, ''))
  } catch (error) {
    throw badRequest(`The body is not JSON: ${messageOf(error)}`)
  }
  if (Array.isArray(list)) return list
  throw badRequest('The body must be a list, such as [{"type":"put","key":"a","value":"1"}].')
}

function operationOf(fields: unknown, index: number): BatchOperation<Buffer, Buffer> {
  if (!isObject(fields) || (fields.type !== 'put' && fields.type !== 'del')) {
    throw badOperation(index, 'must be an object whose "type" is "put" or "del"')
  }
  const known = fields.type === 'put' ? PUT_FIELDS : DEL_FIELDS
  const stray = Object.keys(fields).find((name) => !known.includes(name))
  if (stray !== undefined) {
    throw badOperation(index, `has the field ${JSON.stringify(stray.slice(0, 64))}. Use only: ${known.join(', ')}`)
  }
  const common = {
    key: bytesIn(fields, 'key', index),
    ...numberIn(fields, 'ifVersion', [0, Number.MAX_SAFE_INTEGER], index),
  }
  if (fields.type === 'del') return { type: 'del', ...common }
  if ('ttl' in fields && 'expiresAt' in fields)
    throw badOperation(index, 'has both "ttl" and "expiresAt". Give only one')
  return {
    type: 'put',
    ...common,
    value: bytesIn(fields, 'value', index),
    ...numberIn(fields, 'ttl', [1, MAX_TTL_MS], index),
    ...numberIn(fields, 'expiresAt', [1, MAX_MOMENT_MS], index),
  }
}

/** Refuses what Node would decode to other bytes than were meant. */
function bytesIn(fields: Options, name: string, index: number): Buffer {
  const { [name]: text, [`${name}Base64`]: base64 } = fields
  if (typeof text === 'string' && base64 === undefined) {
    if (!text.isWellFormed()) throw badOperation(index, `has a lone surrogate in "${name}". Use "${name}Base64"`)
    return Buffer.from(text)
  }
  if (typeof base64 === 'string' && text === undefined) {
    const bytes = fromBase64(base64)
    if (bytes) return bytes
    throw badOperation(index, `has a "${name}Base64" that is not base64`)
  }
  throw badOperation(index, `needs a string in either "${name}" or "${name}Base64"`)
}

function numberIn(
  fields: Options,
  name: string,
  [least, most]: [number, number],
  index: number,
): Record<string, number> {
  const value = fields[name]
  if (value === undefined) return {}
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least && value <= most)
    return { [name]: value }
  throw badOperation(index, `needs a whole number from ${least} to ${most} in "${name}"`)
}

function badOperation(index: number, fault: string): Failure {
  return new Failure('RING_BAD_REQUEST', `The operation at index ${index} ${fault}.`, { fields: { index } })
}
