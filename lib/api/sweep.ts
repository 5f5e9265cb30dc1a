import { inRange, type Key, type KeyedRecord, type Range, rangeAfter } from '../base/data.ts'
import type { ClusterSnapshot, Scan } from '../routing/data-plane.ts'
import type { OwnSnapshot } from './own-snapshot.ts'

const PAGE = 1024

export interface Sweep {
  snapshot: Pick<OwnSnapshot, 'read'>
  /** Of what follows the prefixes. */
  range: Range
  sides: { prefix: Key; values: boolean }[]
  reverse: boolean
  /** The most records of the first side. */
  limit: number
  next(scan: Scan, limit: number): Promise<KeyedRecord[]>
}

interface Stream {
  prefix: Key
  /** Absent at its end. */
  scan: Scan | undefined
  page: KeyedRecord[]
}

/**
 * Reads one range under several prefixes side by side, and gives each stretch's records by side. So all that concerns one
 * key comes once and from one state: a snapshot that replaces a lost one is read only where no stretch has been given.
 */
export async function* sweep({ snapshot, range, sides, reverse, limit, next }: Sweep): AsyncGenerator<KeyedRecord[][]> {
  let [rest, left] = [range, limit]
  let source: ClusterSnapshot | undefined
  let streams: Stream[] = []

  async function fill(pinned: ClusterSnapshot): Promise<void> {
    if (source !== pinned) {
      source = pinned
      streams = sides.map(({ prefix, values }) => {
        const scan = pinned.scan({ gte: prefix + rest.gte, lt: prefix + rest.lt }, reverse, values)
        return { prefix, scan, page: [] }
      })
    }
    for (const [at, stream] of streams.entries()) {
      if (!stream.scan || stream.page.length > 0) continue
      stream.page = await next(stream.scan, at === 0 ? Math.min(left, PAGE) : PAGE)
      if (stream.page.length === 0) stream.scan = undefined
    }
  }

  while (left > 0) {
    await snapshot.read(fill)
    const ends = streams.flatMap(({ prefix, page }) => page.at(-1)?.key.slice(prefix.length) ?? []).sort()
    const last = ends.at(reverse ? -1 : 0)
    if (last === undefined) return
    rest = rangeAfter(rest, last, reverse)
    const stretch = streams.map(({ prefix, page }) => {
      const beyond = page.findIndex(({ key }) => inRange(rest, key.slice(prefix.length)))
      return page.splice(0, beyond === -1 ? page.length : beyond)
    })
    left -= stretch[0]?.length ?? 0
    yield stretch
  }
}
