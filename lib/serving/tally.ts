import { DATA_SPACE, prefixRange, type Range } from '../base/data.ts'
import { RangeSet } from '../base/ranges.ts'
import type { QueryOf, ReplyOf } from '../protocol/queries.ts'
import type { Uses } from './context.ts'
import type { OpenQuery } from './open-queries.ts'

type Context = Uses<'clock' | 'timeouts' | 'limits' | 'waits' | 'rows' | 'parts'>

const DATA = prefixRange(DATA_SPACE)
const PAGE_ROWS = 1000
const PAGES_PER_REPLY = 16

/** One step of `stats()`. Counts are not kept, since a write would then have to read the record that it replaces. */
export async function answerTally(
  context: Context,
  query: QueryOf<'tally'>,
  open: OpenQuery,
): Promise<ReplyOf<'tally'>> {
  const { clock, timeouts, limits, waits, rows, parts } = context
  const held = () => [...parts.values()].filter(({ machine }) => machine.holdsRecords)
  const isCurrent = (part: number) => (parts.get(part)?.machine.version ?? 0) >= (query.versions[part] ?? 0)
  await waits.atMost(timeouts.awaitEntry, () => held().every(({ number }) => isCurrent(number)))
  const tallies = new Map(
    held().map(({ number: part }) => [part, { part, current: isCurrent(part), keys: 0, bytes: 0 }]),
  )
  let rest: Range | null = { gte: query.from, lt: DATA.lt }
  const view = rows.view(new RangeSet([DATA]))
  try {
    for (let pages = 0; rest && pages < PAGES_PER_REPLY && !open.cancelled; pages++) {
      const found = await view.scan(rest, false, PAGE_ROWS, limits.pageBytes, true)
      const [{ page }, now] = [found, clock.wall()]
      for (let at = 0; at < page.length; at++) {
        const tally = tallies.get(page.part(at))
        if (!tally || (page.expiresAt(at) || Infinity) <= now) continue
        tally.keys++
        tally.bytes += page.size(at) - DATA_SPACE.length
      }
      rest = found.rest
    }
  } finally {
    view.close()
  }
  return { type: 'tally', parts: [...tallies.values()], next: rest?.gte ?? null }
}
