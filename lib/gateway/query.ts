import { isUtf8 } from 'node:buffer'
import { MAX_TTL_MS } from '../api/call-options.ts'
import { MAX_MOMENT_MS } from '../api/expiry.ts'
import { badRequest } from './failure.ts'

/** Percent-decodes to bytes, which need not be UTF-8. */
export function unescapeBytes(text: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(text)) throw badRequest('The URL has a "%" without two hex digits. Write "%" as %25.')
  const bytes = text.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)))
  return Buffer.from(bytes, 'latin1')
}

export interface KeyRange {
  prefix: Buffer | undefined
  gte: Buffer
  lt?: Buffer
}

export const EXPIRY_PARAMETERS = ['ttl', 'expiresAt']
export const RANGE_PARAMETERS = ['prefix', 'gt', 'gte', 'lt', 'lte']

/** A query string. Unknown names are refused: an ignored `tll=` or `ifVersion=` would change what a write means. */
export class Query {
  readonly #values = new Map<string, Buffer>()

  constructor(search: string, known: readonly string[]) {
    for (const pair of search.replaceAll('+', ' ').split('&')) {
      if (pair === '') continue
      const [escaped = '', ...value] = pair.split('=')
      const name = unescapeBytes(escaped).toString()
      if (!known.includes(name)) {
        throw badRequest(`The parameter ${JSON.stringify(name)} is unknown here. Use only: ${known.join(', ')}.`)
      }
      if (this.#values.has(name)) throw badRequest(`The parameter "${name}" is given twice. Give it once.`)
      this.#values.set(name, unescapeBytes(value.join('=')))
    }
  }

  text(name: string): string | undefined {
    const bytes = this.#values.get(name)
    // Decoded with losses, two jobs' ids could become one.
    if (bytes && !isUtf8(bytes)) throw badRequest(`The parameter "${name}" must be UTF-8.`)
    return bytes?.toString()
  }

  count(name: string, max: number): number | undefined {
    const text = this.text(name)
    if (text === undefined) return undefined
    if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max) return Number(text)
    throw badRequest(`The parameter "${name}" must be a whole number from 1 to ${max}.`)
  }

  /** An unescaped "+" has become a space. */
  integer(name: string): number | undefined {
    const text = this.text(name)
    if (text === undefined) return undefined
    if (/^[-+ ]?\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
    throw badRequest(`The parameter "${name}" must be a whole number, such as 5 or -1.`)
  }

  expiry(): { ttl: number | undefined; expiresAt: number | undefined } {
    const [ttl, expiresAt] = [this.count('ttl', MAX_TTL_MS), this.count('expiresAt', MAX_MOMENT_MS)]
    if (ttl && expiresAt) throw badRequest('Give only one of the parameters "ttl" and "expiresAt".')
    return { ttl, expiresAt }
  }

  flag(name: string, fallback: boolean): boolean {
    const text = this.text(name)
    if (text === undefined) return fallback
    if (['', 'true', '1'].includes(text)) return true
    if (['false', '0'].includes(text)) return false
    throw badRequest(`The parameter "${name}" must be true or false.`)
  }

  /** The keys that meet every bound given, and those in `more`. */
  range(more: { gt?: Buffer; lt?: Buffer } = {}): KeyRange {
    const [prefix, gt, gte, lt, lte] = RANGE_PARAMETERS.map((name) => this.#values.get(name))
    const lowest = sorted([gte, successor(gt), successor(more.gt)]).at(-1) ?? Buffer.alloc(0)
    const [end] = sorted([lt, successor(lte), more.lt])
    return end ? { prefix, gte: lowest, lt: end } : { prefix, gte: lowest }
  }
}

function sorted(bounds: (Buffer | undefined)[]): Buffer[] {
  return bounds.filter((bound) => bound !== undefined).sort(Buffer.compare)
}

function successor(key: Buffer | undefined): Buffer | undefined {
  return key && Buffer.concat([key, Buffer.of(0)])
}
