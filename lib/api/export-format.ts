import { createHash } from 'node:crypto'
import { DATA_SPACE, type KeyedRecord, type Write } from '../base/data.ts'
import { messageOf, RingError } from '../base/errors.ts'
import { isCount } from '../operations/named-records.ts'
import { toKey, toValue } from './bytes.ts'
import { configError } from './errors.ts'
import { bytesOf, isTransfer, recordFields, transferFields, transferOf } from './export-fields.ts'
import { type Options, optionsOf } from './level.ts'
import type { Transferred } from './messaging/transfer.ts'

// NDJSON: a header, a row for each record, and a trailer whose SHA-256 covers every line before it.
const NAME = 'ring-level'
/** Format 2 also has rows for jobs and messages. An export without any has format 1, which the first release reads. */
const FORMAT = 2

/** Fits the largest record in base64. */
export const MAX_LINE_BYTES = 24 * 1024 * 1024

export class ExportWriter {
  readonly #hash = createHash('sha256')
  readonly #prefix: string
  #count = 0

  /** Keys and names are written without a sublevel's `prefix`. */
  constructor(prefix = '') {
    this.#prefix = prefix
  }

  header(highestVersion: number, hasTransfers = false): Buffer {
    return this.#lines([{ export: NAME, format: hasTransfers ? FORMAT : 1, highestVersion }])
  }

  rows(records: KeyedRecord[]): Buffer {
    this.#count += records.length
    return this.#lines(
      records.map(({ key, value, expiresAt }) => ({
        ...recordFields(Buffer.from(key.slice(DATA_SPACE.length + this.#prefix.length), 'latin1'), value),
        expiresAt: expiresAt || undefined,
      })),
    )
  }

  transfers(transfers: Transferred[]): Buffer {
    this.#count += transfers.length
    return this.#lines(transfers.map((transferred) => transferFields(transferred, this.#prefix)))
  }

  trailer(): Buffer {
    return Buffer.from(`${JSON.stringify({ count: this.#count, sha256: this.#hash.digest('hex') })}\n`)
  }

  #lines(objects: object[]): Buffer {
    const bytes = Buffer.from(objects.map((object) => `${JSON.stringify(object)}\n`).join(''))
    this.#hash.update(bytes)
    return bytes
  }
}

export class ExportReader {
  /** Known once the header has been read. */
  highestVersion: number | undefined
  readonly #hash = createHash('sha256')
  #lineNumber = 0
  #count = 0
  #whole = false
  readonly #prefix: string

  /** Keys and names are given a sublevel's `prefix`. */
  constructor(prefix = '') {
    this.#prefix = prefix
  }

  /** Takes every line, blank ones too, and returns the write that it holds, if any. */
  read(bytes: Buffer): Write | undefined {
    this.#lineNumber++
    // Besides the CR of a CRLF, this drops a byte order mark.
    const line = bytes.toString().trim()
    if (line === '') return undefined
    const fields = parse(line)
    if (this.#whole) throw this.#badLine('comes after the trailer')
    if (this.highestVersion !== undefined && fields && 'sha256' in fields) return this.#trailer(fields)

    this.#hash.update(`${line}\n`)
    if (this.highestVersion === undefined) return this.#header(fields)
    if (fields === undefined) throw this.#badLine('is not a JSON object: it is damaged or truncated')
    return isTransfer(fields) ? this.#transfer(fields) : this.#row(fields)
  }

  overlong(): RingError {
    const message = `Line ${this.#lineNumber + 1} is longer than ${MAX_LINE_BYTES} bytes, so this is not an export.`
    return new RingError('RING_TOO_LARGE', message)
  }

  end(): void {
    if (this.highestVersion === undefined) throw configError('The stream is empty. Import what export() wrote.')
    if (!this.#whole) throw damaged(`The export is truncated: it ends at line ${this.#lineNumber}, with no trailer`)
  }

  #header(fields: Options | undefined): undefined {
    if (fields?.export !== NAME) {
      throw configError(`Line ${this.#lineNumber} is not the header of an export. Import what export() wrote.`)
    }
    if (!isCount(fields.format) || !isCount(fields.highestVersion)) {
      throw this.#badLine('is a damaged header')
    }
    if (fields.format < 1 || fields.format > FORMAT) {
      throw configError(
        `The export has format ${fields.format}, and this release reads up to ${FORMAT}. Upgrade ring-level.`,
      )
    }
    this.highestVersion = fields.highestVersion
    return undefined
  }

  #row(fields: Options): Write {
    const key = bytesOf(fields, 'key')
    const value = bytesOf(fields, 'value')
    const { expiresAt = 0 } = fields
    if (key === undefined || value === undefined) throw this.#badLine('lacks a key or a value')
    if (!isCount(expiresAt)) throw this.#badLine('has an "expiresAt" that is not a time')
    this.#count++
    try {
      return { key: toKey(key, DATA_SPACE + this.#prefix), value: toValue(value), ttl: 0, expiresAt }
    } catch (error) {
      throw new RingError('RING_TOO_LARGE', `Line ${this.#lineNumber}: ${messageOf(error)}`)
    }
  }

  #transfer(fields: Options): Write {
    const write = transferOf(fields, this.#prefix)
    if (!write) throw this.#badLine('is not a whole job or message')
    this.#count++
    return write
  }

  #trailer({ count, sha256 }: Options): undefined {
    if (count !== this.#count) throw this.#badLine(`is a trailer whose count differs from the ${this.#count} rows read`)
    if (sha256 !== this.#hash.digest('hex')) throw this.#badLine('is a trailer whose checksum does not match the rows')
    this.#whole = true
    return undefined
  }

  #badLine(fault: string): RingError {
    return damaged(`Line ${this.#lineNumber} of the export ${fault}`)
  }
}

function parse(line: string): Options | undefined {
  try {
    return line.startsWith('{') ? optionsOf(JSON.parse(line)) : undefined
  } catch {
    return undefined
  }
}

function damaged(fault: string): RingError {
  return new RingError('LEVEL_CORRUPTION', `${fault}. Import an intact copy, or export again.`)
}
