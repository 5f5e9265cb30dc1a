import { DATA_SPACE, IMPORT_KEY, type Key, pointRange, prefixRange, type Range } from '../base/data.ts'
import type { RingError } from '../base/errors.ts'
import type { Alarm } from '../node/status/types.ts'
import type { Call, ClusterSnapshot } from '../routing/data-plane.ts'
import { fromKey, toKey } from './bytes.ts'
import { configError } from './errors.ts'

/** A sublevel's marker is this and its prefix. */
const SUBLEVEL_MARKER = `${IMPORT_KEY}m`
const SUBLEVEL_FENCE = `${IMPORT_KEY}f`
/** Longer than the number that ends any fence's key. */
const FENCE_NUMBER = '0000000'
const PAGE = 1024

export const SUBLEVEL_MARKERS = prefixRange(SUBLEVEL_MARKER)
export const IMPORT_MARKERS = [pointRange(IMPORT_KEY), SUBLEVEL_MARKERS]

/** What an import fills: the whole store or one sublevel. Each has a marker and fences of its own. */
export class ImportScope {
  /** With one character per byte, and empty for the whole store. */
  readonly prefix: string
  readonly data: Range
  readonly marker: Key
  /** A fence's key is this and a number. */
  readonly fencePrefix: Key
  /** For an import that must happen only once: the record that it needs to be absent, and writes as it finishes. */
  readonly receipt: Key | undefined

  constructor(prefix: string, receipt?: Key) {
    this.prefix = prefix
    this.receipt = receipt
    this.data = prefixRange(DATA_SPACE + prefix)
    this.marker = prefix ? SUBLEVEL_MARKER + prefix : IMPORT_KEY
    this.fencePrefix = prefix ? `${SUBLEVEL_FENCE}${prefix.length}:${prefix}` : IMPORT_KEY
    toKey(FENCE_NUMBER, this.fencePrefix)
  }

  /** Where its marker and its fences lie. */
  get records(): Range[] {
    return [pointRange(this.marker), { gte: `${this.fencePrefix}0`, lt: `${this.fencePrefix}:` }]
  }

  /** For messages. */
  get name(): string {
    return this.prefix ? `the sublevel ${JSON.stringify(fromKey(this.prefix, 'utf8', 0))}` : 'this store'
  }

  unfinished(): RingError {
    return configError(
      `An import into ${this.name} has not finished, so its data is partial. Let it end, or import there again.`,
    )
  }
}

/** Fails if an import that has not finished, other than `own`, may write in `range`. The snapshot holds `IMPORT_MARKERS`. */
export async function requireNoImport(snapshot: ClusterSnapshot, range: Range, call: Call, own?: ImportScope) {
  const [[root], sublevels] = await Promise.all([snapshot.getMany([IMPORT_KEY], call), markedIn(snapshot, call)])
  const other = [...(root ? [new ImportScope('')] : []), ...sublevels].find(
    ({ prefix, data }) => prefix !== own?.prefix && data.gte < range.lt && range.gte < data.lt,
  )
  if (other) throw other.unfinished()
}

/** From a snapshot of `SUBLEVEL_MARKERS`. Members raise the alarm for the whole store themselves. */
export async function sublevelImportAlarms(snapshot: ClusterSnapshot, call: Call): Promise<Alarm[]> {
  const scopes = await markedIn(snapshot, call)
  return scopes.map(({ name }) => ({
    kind: 'import-unfinished',
    member: undefined,
    message: `An import into ${name} is under way, or was cut short. If it is not running, run it again: that first erases what it wrote.`,
  }))
}

async function markedIn(snapshot: ClusterSnapshot, call: Call): Promise<ImportScope[]> {
  const scan = snapshot.scan(SUBLEVEL_MARKERS, false, false)
  const scopes: ImportScope[] = []
  for await (const page of scan.pages(PAGE, () => call)) {
    scopes.push(...page.map(({ key }) => new ImportScope(key.slice(SUBLEVEL_MARKER.length))))
  }
  return scopes
}
