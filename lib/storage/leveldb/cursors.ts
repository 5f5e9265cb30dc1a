import type { AbstractIterator, AbstractSnapshot } from 'abstract-level'
import type { ClassicLevel } from 'classic-level'
import { ignore } from '../../base/async.ts'
import { inRange, pointRange } from '../../base/data.ts'
import type { RawRow, Scan } from '../disk.ts'
import { END_KEY, START_KEY } from '../rows/format.ts'
import type { Encoding, TextReads } from './text.ts'

const TRIP_BYTES = 256 * 1024
const TRIP_ROWS = 1000

/**
 * A snapshot's state, held by open iterators in place of the snapshot. An iterator keeps the files that it began
 * with, so it goes on seeing that state, and asks nothing of compactions.
 */
export class Cursors {
  readonly #text: TextReads
  readonly #forward: Record<Encoding, Cursor>
  readonly #backward: Record<Encoding, Cursor>

  /** The caller closes `snapshot`. */
  constructor(db: ClassicLevel, text: TextReads, snapshot: AbstractSnapshot) {
    // Level would refuse to read once the snapshot is closed, though LevelDB looks at it only here.
    const borrowed: AbstractSnapshot = Object.assign(Object.create(snapshot), { ref() {}, unref() {} })
    const open = (reverse: boolean) => ({
      utf8: new Cursor(db, borrowed, 'utf8', reverse),
      buffer: new Cursor(db, borrowed, 'buffer', reverse),
    })
    this.#text = text
    this.#forward = open(false)
    this.#backward = open(true)
  }

  async getMany(keys: string[]): Promise<(Buffer | undefined)[]> {
    const scans = keys.map((key) => ({ range: pointRange(key), reverse: false, limit: 1, maxBytes: 0 }))
    const found = await Promise.all(scans.map((scan) => this.#forward.buffer.scan(scan)))
    return found.map(([row]) => row?.[1] as Buffer | undefined)
  }

  scan(scan: Scan): Promise<RawRow[]> {
    const cursors = scan.reverse ? this.#backward : this.#forward
    return this.#text.scan(scan.range, (encoding) => cursors[encoding].scan(scan))
  }

  close(): Promise<unknown> {
    const all = [this.#forward, this.#backward].flatMap(({ utf8, buffer }) => [utf8, buffer])
    return Promise.allSettled(all.map((cursor) => cursor.close()))
  }
}

/** One iterator. The scans that wait for it run one after another, and share the check that follows them. */
class Cursor {
  readonly #iterator: AbstractIterator<ClassicLevel, string, string | Buffer>
  readonly #reverse: boolean
  #waiting: { scans: Scan[]; found: Promise<RawRow[][]> } | undefined
  #last: Promise<unknown> = Promise.resolve()

  constructor(db: ClassicLevel, snapshot: AbstractSnapshot, valueEncoding: Encoding, reverse: boolean) {
    this.#iterator = db.iterator({ snapshot, valueEncoding, reverse, highWaterMarkBytes: TRIP_BYTES })
    this.#reverse = reverse
  }

  async scan(scan: Scan): Promise<RawRow[]> {
    if (!this.#waiting) {
      const scans: Scan[] = []
      this.#waiting = { scans, found: this.#last.then(() => this.#run(scans)) }
      this.#last = this.#waiting.found.then(ignore, ignore)
    }
    const { scans, found } = this.#waiting
    const at = scans.push(scan) - 1
    return (await found)[at] as RawRow[]
  }

  close(): Promise<void> {
    return this.#iterator.close()
  }

  async #run(scans: Scan[]): Promise<RawRow[][]> {
    this.#waiting = undefined
    const found: RawRow[][] = []
    for (const scan of scans) found.push(await this.#read(scan))
    // LevelDB steps over a table that it cannot read, and says so only when the iterator comes to an end.
    // A seek that met no row at once would walk, on this thread, through rows deleted or newer than the snapshot.
    this.#iterator.seek(this.#reverse ? START_KEY : END_KEY)
    while ((await this.#iterator.nextv(TRIP_ROWS)).length > 0);
    return found
  }

  async #read({ range, reverse, limit, maxBytes }: Scan): Promise<RawRow[]> {
    const rows: RawRow[] = []
    this.#iterator.seek(reverse ? range.lt : range.gte)
    for (let bytes = 0; ; ) {
      const found = await this.#iterator.nextv(Math.min(limit - rows.length, TRIP_ROWS))
      if (found.length === 0) return rows
      for (const row of found) {
        if (reverse && row[0] === range.lt) continue
        if (!inRange(range, row[0])) return rows
        bytes += row[0].length + row[1].length
        if (rows.push(row) >= limit || bytes > maxBytes) return rows
      }
    }
  }
}
