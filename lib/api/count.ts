import { CALL_OPTIONS, refuseOptions } from './call-options.ts'
import { badOption } from './errors.ts'
import { kHandle, type Level, type Options } from './level.ts'
import { BOUNDS, refuseForeignInRange, refuseUnknown } from './option-names.ts'
import { Snapshot, stateOf } from './reads.ts'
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
  const state = stateOf(handle, range, options)
  const snapshot = Snapshot.of(handle, options)
  snapshot?.ref()
  try {
    const scan = state.pinned.scan(range, false, false)
    let counted = 0
    while (counted < limit && range.gte < range.lt) {
      const { length } = await scan.nextPage(Math.min(PAGE, limit - counted), handle.call(options))
      if (length === 0) break
      counted += length
    }
    return counted
  } finally {
    snapshot?.unref()
    state.release()
  }
}

/** As in Level, -1 means none. */
export function limitOf({ limit }: Options): number {
  if (limit === undefined || limit === -1 || limit === Infinity) return Infinity
  if (typeof limit === 'number' && Number.isInteger(limit) && limit >= 0) return limit
  throw badOption('limit', 'a whole number', limit)
}
