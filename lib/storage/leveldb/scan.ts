import type { AbstractSnapshot } from 'abstract-level'
import type { ClassicLevel } from 'classic-level'
import { codeOf } from '../../base/errors.ts'
import { TransientMap } from '../../base/transient-map.ts'
import type { RawRow, Scan } from '../disk.ts'
import type { Encoding, TextReads } from './text.ts'

/** LevelDB's binding reserves memory for as many rows as it is asked for. */
const ROWS_PER_TRIP = 4096

/** The method that abstract-level specifies for its backends. Unlike `nextv`, it asks LevelDB even at the limit. */
interface NativeIterator {
  _nextv(size: number): Promise<RawRow[]>
  close(): Promise<void>
  [Symbol.asyncDispose](): Promise<void>
}

/**
 * The binding writes into an iterator's memory as a trip ends, but does not keep it alive. Nor does the scan, once its
 * thread is being stopped.
 */
const inUse = new TransientMap<number, NativeIterator>()
let scans = 0

export function scanRows(db: ClassicLevel, snapshot: AbstractSnapshot, text: TextReads, scan: Scan): Promise<RawRow[]> {
  return text.scan(scan.range, (encoding) => scanAs(encoding, db, snapshot, scan))
}

/**
 * LevelDB steps over a table that it cannot read, if only for lack of file descriptors, and says so only when the
 * iterator ends. So each is read to its end, which as a rule is its limit. That takes a trip of its own to the thread
 * pool, since the binding keeps the rows of its last trip until a full collection.
 */
async function scanAs(
  valueEncoding: Encoding,
  db: ClassicLevel,
  snapshot: AbstractSnapshot,
  { range, reverse, limit, maxBytes }: Scan,
): Promise<RawRow[]> {
  const abort = new AbortEvent()
  const iterator = db.iterator({
    gte: range.gte,
    lt: range.lt,
    reverse,
    limit: limit < 2 ** 31 ? limit : Infinity,
    valueEncoding,
    snapshot,
    highWaterMarkBytes: Math.min(maxBytes, 2 ** 31),
    signal: abort as unknown as AbortSignal,
  }) as unknown as NativeIterator
  // The store waits for this read before it closes. Level's set of resources would keep the iterator from being collected.
  db.detachResource(iterator)
  const id = scans++
  inUse.set(id, iterator)
  try {
    const rows: RawRow[] = []
    for (let bytes = 0; bytes <= maxBytes; ) {
      const found = await iterator._nextv(Math.min(limit, ROWS_PER_TRIP))
      if (found.length === 0) return rows
      for (const row of found) {
        rows.push(row)
        bytes += row[0].length + row[1].length
        if (bytes > maxBytes) break
      }
    }
    abort.fire()
    await iterator._nextv(1).catch((error: unknown) => {
      if (codeOf(error) !== 'LEVEL_ABORTED') throw error
    })
    return rows
  } finally {
    inUse.delete(id)
    await iterator.close()
  }
}

/** As much of a signal as the binding uses to end its iterator early. A real one costs as much as a short scan does. */
class AbortEvent {
  fire = () => {}

  addEventListener(_type: 'abort', listener: () => void): void {
    this.fire = listener
  }

  removeEventListener(): void {}
}
