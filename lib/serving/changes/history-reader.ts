import type { Key } from '../../base/data.ts'
import { RangeSet } from '../../base/ranges.ts'
import { rare } from '../../base/rare.ts'
import { type QueryOf, type Reply, UNABLE } from '../../protocol/queries.ts'
import type { PartChanges, PartPosition } from '../../routing/data-plane.ts'
import type { StateMachine } from '../../state/state-machine.ts'
import type { Uses } from '../context.ts'
import type { OpenQuery } from '../open-queries.ts'
import { Page } from './page.ts'

export type HistoryContext = Uses<'random' | 'limits' | 'rows' | 'parts'>

export interface Followed extends PartPosition {
  machine: StateMachine
}

interface Found {
  expired: boolean
  parts: PartChanges[]
}

export const EXPIRED: Found = { expired: true, parts: [] }

/** Answers watchers that are behind with the next page of their changes. */
export async function answerHistory(
  context: HistoryContext,
  { ranges, from }: QueryOf<'history'>,
  query: OpenQuery,
): Promise<Reply> {
  const wanted = new RangeSet(ranges)
  const followed = withMachines(context, from)
  const found = followed && (await readHistory(context, followed, (key) => wanted.has(key), query))
  return found ? { type: 'history', ...found } : UNABLE
}

/** `undefined` unless the records of all those parts are here. */
export function withMachines({ parts }: Uses<'parts'>, from: PartPosition[]): Followed[] | undefined {
  const followed = from.flatMap(({ part, position }): Followed[] => {
    const machine = parts.get(part)?.machine
    return machine?.holdsRecords ? [{ part, position, machine }] : []
  })
  return followed.length === from.length ? followed : undefined
}

export function isExpired({ machine, position }: Followed): boolean {
  return position.version < machine.summary.historyFrom
}

/** From memory where that reaches back far enough. `undefined` if a replica is replaced meanwhile. */
export async function readHistory(
  { random, rows, limits, parts }: HistoryContext,
  followed: Followed[],
  wants: (key: Key) => boolean,
  query: OpenQuery,
): Promise<Found | undefined> {
  if (followed.some(isExpired)) return EXPIRED
  const page = new Page(wants, 4 * limits.pageBytes)
  const found: Found = { expired: false, parts: [] }
  const older: Followed[] = []
  // The page has a size limit, so the parts take turns at being first.
  const first = Math.floor(random() * followed.length)
  for (const one of [...followed.slice(first), ...followed.slice(0, first)]) {
    const { part, position, machine } = one
    if (machine.version < position.version + Math.sign(position.seen)) continue
    const recent = machine.history.recent(position.version)
    if (recent) found.parts.push(page.pick(part, position, recent, machine.version))
    else older.push(one)
  }
  if (older.length === 0 || page.full) return found

  rare('history is read from the record store')
  let versions: number[] = []
  let expired = false
  let replaced = false
  const snapshot = await rows.snapshot(() => {
    versions = older.map(({ machine }) => machine.version)
    expired = older.some(isExpired)
    replaced = older.some(({ part, machine }) => parts.get(part)?.machine !== machine)
  })
  try {
    if (replaced) return undefined
    if (expired) return EXPIRED
    for (const [at, { part, position, machine }] of older.entries()) {
      if (page.full || query.cancelled) break
      const effects = await machine.history.stored(snapshot, position.version, limits.pageBytes / 4)
      found.parts.push(page.pick(part, position, effects, effects.at(-1)?.version ?? versions[at] ?? 0))
    }
    return found
  } finally {
    snapshot.close()
  }
}
