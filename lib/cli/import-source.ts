import { findNodeAtLocation, parseTree } from 'jsonc-parser'
import { fromBase64, toKey, toValue } from '../api/bytes.ts'
import { MAX_TTL_MS } from '../api/call-options.ts'
import { configError } from '../api/errors.ts'
import { ExportWriter, MAX_LINE_BYTES } from '../api/export-format.ts'
import type { KeyedRecord } from '../base/data.ts'
import { messageOf, RingError } from '../base/errors.ts'
import { badLine, type Chunks, type Line, readLines } from './lines.ts'
import { fieldsOf, keyOf, requiredValue, wellFormed } from './ndjson.ts'

const PAGE_BYTES = 256 * 1024
const FIELDS = ['key', 'keybase64', 'value', 'valuebase64', 'expiresat', 'ttl', 'version']
/** A number that a double may not hold exactly. */
const LONG_NUMBER = /[\d.]{16}|\d[eE][+-]?\d{3}/
/** A time before 1973 is one in seconds. */
const MIN_TIME_MS = 1e11

export interface PlainOptions {
  /** Strings too are stored as JSON, with their quotes. */
  jsonValues: boolean
  /** Told once of each field that is left out. */
  ignored(name: string, line: number): void
}

/** Our export in UTF-8, from either that or plain `{"key","value"}` lines, however the file was saved. */
export async function* asExport(chunks: Chunks, options: PlainOptions): AsyncGenerator<Buffer> {
  const lines = readLines(chunks, MAX_LINE_BYTES)
  try {
    let first = await lines.next()
    while (!first.done && first.value.text.trim() === '') first = await lines.next()
    if (first.done) throw configError('It is empty, so there is nothing to import.')
    const fields = fieldsOf(first.value)
    const isExport = fields?.has('export') && !fields.has('key')
    if (isExport && options.jsonValues) throw notPlain()
    yield* isExport ? unchanged(first.value, lines) : converted(first.value, lines, options)
  } finally {
    await lines.return(undefined)
  }
}

export function notPlain(): RingError {
  return configError('--json-values is for plain NDJSON. An export or a level directory is copied byte for byte.')
}

/** Blank lines stay, so that errors name the right line. */
async function* unchanged(first: Line, rest: AsyncIterable<Line>): AsyncGenerator<Buffer> {
  let page = `${'\n'.repeat(first.line - 1)}${first.text}\n`
  for await (const { text } of rest) {
    page += `${text}\n`
    if (page.length < PAGE_BYTES) continue
    yield Buffer.from(page)
    page = ''
  }
  yield Buffer.from(page)
}

async function* converted(first: Line, rest: AsyncIterable<Line>, options: PlainOptions): AsyncGenerator<Buffer> {
  const writer = new ExportWriter()
  const known = new Set(FIELDS)
  let head = [writer.header(0)]
  let page: KeyedRecord[] = []
  let bytes = 0

  function take(line: Line): void {
    const fields = fieldsOf(line)
    if (!fields) return
    page.push(recordOf(fields, line, options.jsonValues))
    bytes += line.text.length
    for (const name of fields.keys()) {
      if (known.has(name) || known.size > 2 * FIELDS.length) continue
      known.add(name)
      options.ignored(name, line.line)
    }
  }

  take(first)
  for await (const line of rest) {
    take(line)
    if (bytes < PAGE_BYTES) continue
    yield Buffer.concat([...head, writer.rows(page)])
    ;[head, page, bytes] = [[], [], 0]
  }
  yield Buffer.concat([...head, writer.rows(page), writer.trailer()])
}

function recordOf(fields: Map<string, unknown>, source: Line, jsonValues: boolean): KeyedRecord {
  const { line } = source
  const key = base64Of(fields, 'key', line) ?? keyOf(fields, line)
  const value = base64Of(fields, 'value', line) ?? storedText(requiredValue(fields, line), source, jsonValues)
  const expiresAt = expiryOf(fields, line)
  try {
    return { key: toKey(key), value: toValue(value), version: 0, expiresAt }
  } catch (error) {
    throw new RingError('RING_TOO_LARGE', `Line ${line}: ${messageOf(error)}`)
  }
}

function storedText(value: unknown, { text, line }: Line, jsonValues: boolean): string {
  if (typeof value === 'string') return jsonValues ? JSON.stringify(value) : wellFormed(value, line)
  try {
    return jsonOf(value, text)
  } catch (error) {
    throw error instanceof RangeError
      ? badLine(line, 'has a value that is nested too deeply. Give it as a string.')
      : error
  }
}

function jsonOf(value: unknown, text: string): string {
  if (!LONG_NUMBER.test(text)) return JSON.stringify(value)
  // Parsing may have rounded it, so it is stored as it was written.
  const root = parseTree(text)
  const name = root?.children?.map(({ children }) => children?.[0]?.value).findLast((name) => /^value$/i.test(name))
  const node = root && findNodeAtLocation(root, [name])
  return node ? text.slice(node.offset, node.offset + node.length) : JSON.stringify(value)
}

function base64Of(fields: Map<string, unknown>, name: string, line: number): Buffer | undefined {
  const text = fields.get(`${name}base64`)
  if (text === undefined) return undefined
  if (fields.has(name)) throw badLine(line, `has both "${name}" and "${name}Base64". Keep one.`)
  const bytes = typeof text === 'string' && fromBase64(text)
  if (bytes) return bytes
  throw badLine(line, `has a "${name}Base64" that is not base64.`)
}

function expiryOf(fields: Map<string, unknown>, line: number): number {
  const [expiresAt, ttl] = ['expiresat', 'ttl'].map((name) => fields.get(name) ?? undefined)
  const within = (value: unknown, least: number): value is number =>
    typeof value === 'number' && value >= least && value <= MAX_TTL_MS
  if (expiresAt === undefined && ttl === undefined) return 0
  if (ttl === undefined && within(expiresAt, MIN_TIME_MS)) return Math.ceil(expiresAt)
  if (expiresAt === undefined && within(ttl, 1)) return Math.ceil(Date.now() + ttl)
  throw badLine(line, 'has a bad expiry. Give "expiresAt" in milliseconds since 1970, or "ttl" in milliseconds.')
}
