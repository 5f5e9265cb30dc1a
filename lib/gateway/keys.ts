import { MAX_DELAY_MS } from '../api/call-options.ts'
import { ConflictError } from '../api/errors.ts'
import { recordFields } from '../api/export-fields.ts'
import type { CallOptions } from '../api/types/options.ts'
import { MAX_VALUE_BYTES } from '../base/data.ts'
import { Conditions, etagOf, preconditionFailed } from './conditions.ts'
import type { Exchange } from './exchange.ts'
import { badRequest, Failure } from './failure.ts'
import { EXPIRY_PARAMETERS, Query, RANGE_PARAMETERS } from './query.ts'
import { BYTES, type Database } from './records.ts'

const DEFAULT_LIMIT = 100
const MAX_LIMIT = 10_000
/** A page ends with the entry that reaches this size. */
const PAGE_BYTES = 1024 * 1024
const MAX_ATTEMPTS = 64

export function callOf({ signal }: Exchange, query: Query): CallOptions {
  return { signal, timeout: query.count('timeout', MAX_DELAY_MS) }
}

export async function getKey(db: Database, exchange: Exchange, search: string, key: Buffer): Promise<void> {
  const call = callOf(exchange, new Query(search, ['timeout']))
  const conditions = new Conditions(exchange.request.headers)
  const entry = await db.getEntry<Buffer, Buffer>(key, { ...BYTES, ...call })
  if (!entry) throw new Failure('RING_NOT_FOUND', 'There is no such key.')
  const { value, version, expiresAt } = entry
  if (!conditions.matches(version)) throw preconditionFailed(version)
  const about = { ETag: etagOf(version), ...(expiresAt && { 'Ring-Expires-At': expiresAt }) }
  if (!conditions.noneMatches(version)) return exchange.end(304, about)
  const download = { 'Content-Type': 'application/octet-stream', 'Content-Disposition': 'attachment' }
  await exchange.send(200, { ...about, ...download }, value)
}

export async function putKey(db: Database, exchange: Exchange, search: string, key: Buffer): Promise<void> {
  const query = new Query(search, [...EXPIRY_PARAMETERS, 'timeout'])
  const call = callOf(exchange, query)
  const expiry = query.expiry()
  const conditions = new Conditions(exchange.request.headers)
  const value = await exchange.read(MAX_VALUE_BYTES)
  const put = async (ifVersion?: number) => {
    const { version } = await db.putEntry(key, value, { ...BYTES, ...call, ...expiry, ifVersion })
    return { version, created: ifVersion === 0 }
  }
  // Only a write on the condition that the key is absent can tell that it has created it.
  const mayCreate = conditions.empty && !(await db.has(key, { ...BYTES, ...call }))
  const { version, created } = await (mayCreate
    ? put(0).catch((error) => (error instanceof ConflictError ? put() : Promise.reject(error)))
    : writeIf(db, key, conditions, call, put))
  exchange.end(created ? 201 : 204, { ETag: etagOf(version), ...(created && { 'Content-Length': 0 }) })
}

export async function deleteKey(db: Database, exchange: Exchange, search: string, key: Buffer): Promise<void> {
  const call = callOf(exchange, new Query(search, ['timeout']))
  const conditions = new Conditions(exchange.request.headers)
  await writeIf(db, key, conditions, call, (ifVersion) => db.del(key, { ...BYTES, ...call, ifVersion }))
  exchange.end(204)
}

/** Where several versions would pass, it writes at the one that it has seen pass, and looks again if that has gone. */
async function writeIf<Result>(
  db: Database,
  key: Buffer,
  conditions: Conditions,
  call: CallOptions,
  write: (ifVersion?: number) => Promise<Result>,
): Promise<Result> {
  if (conditions.empty) return write()
  let version = conditions.onlyVersion ?? (await db.getEntry(key, { ...BYTES, ...call }))?.version ?? 0
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    if (!conditions.matches(version) || !conditions.noneMatches(version)) throw preconditionFailed(version)
    try {
      return await write(version)
    } catch (error) {
      if (!(error instanceof ConflictError)) throw error
      version = error.version
    }
  }
  throw new Failure('RING_OVERLOADED', 'Nothing was written, because the key keeps changing. Try again.')
}

/** Each page is one state of the store. Nothing is kept between pages, so any gateway can serve the next. */
export async function listKeys(db: Database, exchange: Exchange, search: string): Promise<void> {
  const query = new Query(search, [...RANGE_PARAMETERS, 'limit', 'reverse', 'values', 'page', 'timeout'])
  const limit = query.count('limit', MAX_LIMIT) ?? DEFAULT_LIMIT
  const reverse = query.flag('reverse', false)
  const values = query.flag('values', true)
  const page = query.text('page')
  const range = query.range(page === undefined ? {} : { [reverse ? 'lt' : 'gt']: keyOfPage(page) })
  const options = { ...BYTES, ...callOf(exchange, query), ...range, reverse, values, limit: limit + 1 }

  const entries: object[] = []
  let bytes = 0
  let last: Buffer | undefined
  let next: string | undefined
  for await (const [key, value] of db.iterator<Buffer, Buffer | undefined>(options)) {
    if (last && (entries.length === limit || bytes >= PAGE_BYTES)) {
      next = pageAfter(last)
      break
    }
    entries.push(recordFields(key, value))
    bytes += key.length + (value?.length ?? 0)
    last = key
  }
  return exchange.json(200, { entries, next })
}

/** The letter keeps it from being empty after the empty key. */
function pageAfter(key: Buffer): string {
  return `p${key.toString('base64url')}`
}

function keyOfPage(page: string): Buffer {
  const key = Buffer.from(page.slice(1), 'base64url')
  if (pageAfter(key) === page) return key
  throw badRequest('The parameter "page" must be the "next" of the page before.')
}
