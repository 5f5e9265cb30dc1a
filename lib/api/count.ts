import type { ClusterSnapshot } from '../routing/data-plane.ts'
import { CALL_OPTIONS, isLocal, refuseOptions } from './call-options.ts'
import { badOption } from './errors.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { BOUNDS, refuseForeignInRange, refuseUnknown } from './option-names.ts'
import { OwnSnapshot } from './own-snapshot.ts'
import { Snapshot } from './reads.ts'
import { Scope } from './scope.ts'

const OPTIONS = [...BOUNDS, 'limit', 'keyEncoding', 'valueEncoding', 'snapshot', 'consistency', ...CALL_OPTIONS]
const PAGE = 1024

/** It has no size limit, so `timeout` bounds each step and not the whole. */
export async function count(db: Level, options: Options): Promise<number> {
  refuseOptions(options, 'count', { sublevel: 'Call it on the sublevel.' })
  refuseForeignInRange(options)
  refuseUnknown(options, OPTIONS, 'count')
  const handle = db[kHandle]
  const limit = limitOf(options)
  const range = new Scope(db, options).encodeRange(options)
  const nextCall = () => handle.call(options)
  const local = isLocal(options)

  async function countIn(pinned: ClusterSnapshot): Promise<number> {
    const scan = pinned.scan(range, false, false)
    let counted = 0
    while (counted < limit && range.gte < range.lt) {
      const { length } = await scan.nextPage(Math.min(PAGE, limit - counted), nextCall())
      if (length === 0) break
      counted += length
    }
    return counted
  }

  const given = Snapshot.of(handle, options)
  if (!given) return new OwnSnapshot(handle, [range], nextCall, local).readAndRelease(countIn)
  // Bad options are refused even where nothing is to be read.
  nextCall()
  given.ref()
  return countIn(given.pinned).finally(() => given.unref())
}

/** As in Level, -1 means none. */
export function limitOf({ limit }: Options): number {
  if (limit === undefined || limit === -1 || limit === Infinity) return Infinity
  if (typeof limit === 'number' && Number.isInteger(limit) && limit >= 0) return limit
  throw badOption('limit', 'a whole number', limit)
}
