import type { AbstractIterator, AbstractSnapshot } from 'abstract-level'
import { Mutex } from 'async-mutex'
import type { ClassicLevel } from 'classic-level'
import { inRange, pointRange } from '../../base/data.ts'
import type { Row } from '../disk.ts'
import { END_KEY, START_KEY } from '../rows/format.ts'
import type { Scan } from './scan.ts'

type Cursor = AbstractIterator<ClassicLevel, string, Buffer>

const TRIP_BYTES = 256 * 1024
const TRIP_ROWS = 1000

/**
 * A snapshot's state, held by two open iterators in place of the snapshot. An iterator keeps the files that it began
 * with, so it goes on seeing that state, and asks nothing of compactions.
 */
export class Cursors {
  readonly #mutex = new Mutex()
  readonly #forward: Cursor
  readonly #backward: Cursor

  /** The caller closes `snapshot`. */
  constructor(db: ClassicLevel, snapshot: AbstractSnapshot) {
    // Level would refuse to read once the snapshot is closed, though LevelDB looks at it only here.
    const borrowed: AbstractSnapshot = Object.assign(Object.create(snapshot), { ref() {}, unref() {} })
    const options = { snapshot: borrowed, valueEncoding: 'buffer', highWaterMarkBytes: TRIP_BYTES }
    this.#forward = db.iterator<string, Buffer>(options)
    this.#backward = db.iterator<string, Buffer>({ ...options, reverse: true })
  }

  getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    return this.#use(false, async (cursor) => {
      const found: (Buffer | undefined)[] = []
      for (const key of keys) {
        const [row] = await read(cursor, { range: pointRange(key), reverse: false, limit: 1, maxBytes: 0 })
        found.push(row?.[1])
      }
      return found
    })
  }

  scan(scan: Scan): Promise<Row[]> {
    return this.#use(scan.reverse, (cursor) => read(cursor, scan))
  }

  close(): Promise<unknown> {
    return Promise.allSettled([this.#forward.close(), this.#backward.close()])
  }

  #use<T>(reverse: boolean, task: (cursor: Cursor) => Promise<T>): Promise<T> {
    const cursor = reverse ? this.#backward : this.#forward
    return this.#mutex.runExclusive(async () => {
      const result = await task(cursor)
      // LevelDB steps over a table that it cannot read, and says so only when the iterator comes to an end.
      // A seek that met no row at once would walk, on this thread, through rows deleted or newer than the snapshot.
      cursor.seek(reverse ? START_KEY : END_KEY)
      while ((await cursor.nextv(TRIP_ROWS)).length > 0);
      return result
    })
  }
}

async function read(cursor: Cursor, { range, reverse, limit, maxBytes }: Scan): Promise<Row[]> {
  const rows: Row[] = []
  cursor.seek(reverse ? range.lt : range.gte)
  for (let bytes = 0; ; ) {
    const found = await cursor.nextv(Math.min(limit - rows.length, TRIP_ROWS))
    if (found.length === 0) return rows
    for (const row of found) {
      if (reverse && row[0] === range.lt) continue
      if (!inRange(range, row[0])) return rows
      bytes += row[0].length + row[1].length
      if (rows.push(row) >= limit || bytes > maxBytes) return rows
    }
  }
}
