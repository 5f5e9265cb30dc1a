// Refuses options that are misspelled, or that other stores have and this one lacks. Ignored, one would keep a record
// for ever, overwrite it, or widen a range to the whole store. Other names pass through, as Level expects.
import { configError } from './errors.ts'
import { type Level, lineage, type Options } from './level.ts'

const USE_TTL = 'Use "ttl", in milliseconds.'
const USE_EXPIRES_AT = 'Use "expiresAt", a Date or milliseconds since 1970.'
const USE_ABSENT = 'Use { ifVersion: 0 }.'
const USE_VERSION = 'Use "ifVersion" with the version from getEntry(), or update().'
const USE_UPDATE = 'Use update(), which keeps the expiry.'

const OF_REDIS = adviceByName({
  'ex px': USE_TTL,
  'exat pxat': USE_EXPIRES_AT,
  nx: USE_ABSENT,
  'xx ifeq': USE_VERSION,
  keepttl: USE_UPDATE,
})

/** A hook may have an option of its own by one of these names. */
const OF_WRITES = adviceByName({
  'expire expires expiry expiration': 'Use "ttl", in milliseconds, or "expiresAt".',
  'expiresin expirein expireafter expiresafter expirationttl maxage timetolive ttlms ttlseconds lease': USE_TTL,
  'expiresat expireat expiredat expireson expirationtime': USE_EXPIRES_AT,
  'ifnotexists ifabsent ifnonematch onlyifnew nooverwrite': USE_ABSENT,
  'ifexists ifmatch ifvalue cas expectedversion': USE_VERSION,
  prefix: 'A write names whole keys. Use "sublevel", or clear({ prefix }).',
})

const OF_RANGES = adviceByName({
  'start startkey startat min from since ge': 'Use "gte".',
  'after startafter': 'Use "gt".',
  'end endkey endat max to until le before endbefore': 'Use "lt" or "lte".',
  range: 'Give its bounds as "gte" and "lt", or use "prefix".',
  'startswith beginswith keyprefix prefixes': 'Use "prefix".',
  'match pattern glob regex regexp like suffix filter filters where':
    'Use "prefix", and filter the keys that it gives.',
  'offset skip': 'Use "gt" with the last key that was read.',
  descending: 'Use "reverse".',
  namespace: 'Use "prefix", or a sublevel.',
})

const WRITE_NAMES = new Set([
  ...['type', 'key', 'value', 'keyEncoding', 'valueEncoding', 'sublevel', 'timeout', 'signal'],
  ...['ttl', 'expiresAt', 'ifVersion', 'ifLock'],
])
const WRITE_SETTINGS = ['ifVersion', 'ifLock', 'ttl', 'ephemeral']
const LIKE_A_WRITE_SETTING = /^(if[-_]?(version|lock)|ttl|ephemeral)$/i

export const BOUNDS = ['prefix', 'gt', 'gte', 'lt', 'lte']
const RANGE_NAMES = [...BOUNDS, 'limit', 'reverse']
const SCAN_NAMES = new Set([...RANGE_NAMES, 'keyEncoding', 'valueEncoding', 'keys', 'values', 'timeout', 'signal'])

/** Whether a write through `db` is shown to a hook. */
export function hasWriteHook(db: Level): boolean {
  return lineage(db).some(({ hooks }) => !hooks.prewrite.noop)
}

export function refuseForeignInWrite(options: Options, isHooked: boolean): void {
  for (const name in options) {
    if (WRITE_NAMES.has(name) || options[name] === undefined) continue
    if (name === 'ephemeral') throw configError('Only put() and putEntry() take the option "ephemeral".')
    const advice = OF_REDIS.get(plain(name)) ?? (isHooked ? undefined : OF_WRITES.get(plain(name)))
    if (advice) throw noOption(name, advice)
  }
}

export function refuseForeignInRange(options: Options): void {
  for (const name in options) {
    if (SCAN_NAMES.has(name) || options[name] === undefined) continue
    const meant = nearestName(plain(name), RANGE_NAMES)
    const advice = meant ? `Did you mean "${meant}"?` : OF_RANGES.get(plain(name))
    if (advice) throw noOption(name, advice)
  }
}

/** Only case and separators count as misspellings here, since hooks may have options of their own such as `version`. */
export function refuseMisspelledInWrite(options: object): void {
  for (const name in options) {
    if (!LIKE_A_WRITE_SETTING.test(name) || WRITE_SETTINGS.includes(name)) continue
    throw noOption(name, `A write takes ${WRITE_SETTINGS.join(', ')}, spelled so.`)
  }
}

/** For an object all of whose options are ours. */
export function refuseUnknown(options: object, known: readonly string[], owner: string): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name))
  if (unknown === undefined) return
  throw configError(`"${owner}" has no option ${JSON.stringify(unknown)}. It takes ${known.join(', ')}.`)
}

export function nearestName(name: string, known: readonly string[]): string | undefined {
  const given = name.toLowerCase().replace(/[-_]/g, '')
  // Too many unrelated words lie next to a short one.
  const edits = ({ length }: string) => (length >= 7 ? 2 : length >= 4 ? 1 : 0)
  return known.find((candidate) => isWithin(given, candidate.toLowerCase(), edits(candidate)))
}

/**
 * An edit adds, drops or changes a letter, or swaps two neighbors. This stops at the bound, where damerau-levenshtein
 * fills a whole matrix: some 30 µs for each option of each iterator, against less than one.
 */
function isWithin(a: string, b: string, edits: number): boolean {
  if (a === b) return true
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false
  let at = 0
  while (a[at] === b[at]) at++
  const after = (inA: number, inB: number) => isWithin(a.slice(at + inA), b.slice(at + inB), edits - 1)
  return after(1, 0) || after(0, 1) || after(1, 1) || (a[at] === b[at + 1] && a[at + 1] === b[at] && after(2, 2))
}

function adviceByName(groups: Record<string, string>): Map<string, string> {
  return new Map(Object.entries(groups).flatMap(([names, advice]) => names.split(' ').map((name) => [name, advice])))
}

function plain(name: string): string {
  return name.toLowerCase().replace(/[-_$]/g, '')
}

export function noOption(name: string, advice: string): Error {
  return configError(`There is no option ${JSON.stringify(name)}. ${advice}`)
}
