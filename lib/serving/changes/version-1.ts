// For nodes of the first release, and for any node while the cluster has version 1.
import { ignore } from '../../base/async.ts'
import { inRange, type Key } from '../../base/data.ts'
import { comesAfter, later } from '../../base/positions.ts'
import { type QueryOf, type Reply, UNABLE } from '../../protocol/queries.ts'
import type { Uses } from '../context.ts'
import type { OpenQuery } from '../open-queries.ts'
import { EXPIRED, type Followed, type HistoryContext, isExpired, readHistory, withMachines } from './history-reader.ts'
import { PartObserver } from './part-observer.ts'

type Context = HistoryContext & Uses<'timeouts' | 'waits'>

/** Answers a watcher's long poll: as soon as its range has changed, or after a while with its positions moved on. */
export async function pollChanges(
  context: Context,
  { range, from }: QueryOf<'changes'>,
  query: OpenQuery,
): Promise<Reply> {
  const followed = withMachines(context, from)
  if (!followed) return UNABLE
  const wants = (key: Key) => inRange(range, key)
  const hasNews = ({ machine, position }: Followed) =>
    machine.version > position.version &&
    (machine.history.recent(position.version)?.some((one) => comesAfter(one, position) && wants(one.key)) ?? true)
  const starts = followed.some(hasNews) ? followed : await untilNews(context, followed, wants)
  const found = followed.some(isExpired) ? EXPIRED : await readHistory(context, starts, wants, query)
  return found ? { type: 'changes', ...found } : UNABLE
}

/** Gives each part's position past what it was seen to do without news, which memory may have let go of by then. */
async function untilNews(context: Context, followed: Followed[], wants: (key: Key) => boolean): Promise<Followed[]> {
  const observed = followed.map((one) => ({ one, observer: new PartObserver(one.machine, wants, ignore) }))
  await context.waits.atMost(context.timeouts.watchProgress, () => observed.some(({ observer }) => observer.news))
  for (const { observer } of observed) observer.close()
  return observed.map(({ one, observer }) => ({ ...one, position: later(one.position, observer.quietUntil) }))
}
