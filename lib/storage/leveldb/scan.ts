import type { AbstractSnapshot } from 'abstract-level'
import type { ClassicLevel } from 'classic-level'
import type { Range } from '../../base/data.ts'
import { codeOf } from '../../base/errors.ts'
import type { Row } from '../disk.ts'
import { RECORDS } from '../rows/format.ts'
import type { TextReads } from './text.ts'

/** LevelDB's binding reserves memory for as many rows as it is asked for. */
const ROWS_PER_TRIP = 4096

export interface Scan {
  range: Range
  reverse: boolean
  limit: number
  maxBytes: number
}

export async function scanRows(
  db: ClassicLevel,
  snapshot: AbstractSnapshot,
  text: TextReads,
  scan: Scan,
): Promise<Row[]> {
  if (scan.range.gte >= RECORDS.gte && text.worthTrying()) {
    const found = await scanAs<string>('utf8', db, snapshot, scan)
    const rows: Row[] = []
    for (const [key, value] of found) {
      const row = text.bytesOf(value)
      if (row === null) break
      rows.push([key, row])
    }
    if (rows.length === found.length) return rows
  }
  return scanAs<Buffer>('buffer', db, snapshot, scan)
}

async function scanAs<Value extends string | Buffer>(
  valueEncoding: string,
  db: ClassicLevel,
  snapshot: AbstractSnapshot,
  scan: Scan,
): Promise<[string, Value][]> {
  const { range, reverse, limit, maxBytes } = scan
  const { signal } = new AbortController()
  const highWaterMarkBytes = Math.min(maxBytes, 2 ** 31)
  const iterator = db.iterator<string, Value>({
    gte: range.gte,
    lt: range.lt,
    reverse,
    valueEncoding,
    snapshot,
    highWaterMarkBytes,
    signal,
  })
  try {
    const rows: [string, Value][] = []
    let bytes = 0
    const wantsMore = () => rows.length < limit && bytes <= maxBytes
    while (wantsMore()) {
      const found = await iterator.nextv(Math.min(limit - rows.length, ROWS_PER_TRIP))
      if (found.length === 0) return rows
      for (const row of found) {
        rows.push(row)
        bytes += row[0].length + row[1].length
        if (!wantsMore()) break
      }
    }
    // LevelDB steps over a table that it cannot read, if only for lack of file descriptors, and says so only when
    // the iterator ends. The bare event ends the native iterator, while Level still lets one more read through.
    signal.dispatchEvent(new Event('abort'))
    await iterator.nextv(1).catch((error: unknown) => {
      if (codeOf(error) !== 'LEVEL_ABORTED') throw error
    })
    return rows
  } finally {
    await iterator.close()
  }
}
