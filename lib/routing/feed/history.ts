import { groupBy } from '../../base/collections.ts'
import type { Range } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { isBefore } from '../../base/positions.ts'
import type { Uses } from '../context.ts'
import type { Call, PartChanges, PartPosition } from '../data-plane.ts'
import type { Querier } from '../querier.ts'
import { sourceOf } from './source.ts'
import { historyInVersion1 } from './version-1.ts'

interface Context extends Uses<'timeouts' | 'waits' | 'roster' | 'routes'> {
  querier: Pick<Querier, 'ask'>
}

/** Asks the source of each part once. */
export async function fetchHistory(
  context: Context,
  ranges: Range[],
  starts: PartPosition[],
  call: Call,
): Promise<PartChanges[]> {
  const { querier, roster, waits, timeouts } = context
  const ask = async ([member, from]: [number, PartPosition[]]): Promise<PartChanges[]> => {
    if (member === 0) return []
    const reply = await (roster.clusterVersion === 1
      ? historyInVersion1(querier, member, { ranges, from }, call)
      : querier.ask(member, { type: 'history', ranges, from }, call))
    if (reply?.expired) {
      const message = 'The changes after this cursor are no longer kept. Watch again with `initial: true`.'
      throw new RingError('RING_CURSOR_EXPIRED', message)
    }
    const positions = new Map(from.map(({ part, position }) => [part, position]))
    return reply?.parts.filter(({ part, position }) => isBefore(positions.get(part) ?? position, position)) ?? []
  }
  const moved = (await Promise.all([...groupBy(starts, ({ part }) => sourceOf(context, part))].map(ask))).flat()
  if (moved.length === 0) await waits.pause(timeouts.resubscribe, call)
  return moved
}
