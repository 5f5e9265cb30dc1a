import { groupBy, upTo } from '../../base/collections.ts'
import { type Key, type Position, partOf, type Range, type StoredRecord } from '../../base/data.ts'
import { lostSnapshotError } from '../../base/errors.ts'
import type { Query, QueryOf, ReplyOf } from '../../protocol/queries.ts'
import type { RawRow } from '../../storage/disk.ts'
import { Page } from '../../storage/rows/page.ts'
import type { Uses } from '../context.ts'
import type { Call } from '../data-plane.ts'
import { answering, type Querier } from '../querier.ts'
import { pageInVersion1 } from '../version-1.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'relay'>

const LOOKUP_KEYS = 1000
const LONG_SCAN = 512

/** Where a scan stands on one node. */
export interface Stream {
  node: number
  rest: Range | null
  /** Read, and not yet passed on. */
  page: Page
  /** The page of `rest`, if it has been asked for ahead of need. It is `undefined` if that failed. */
  ahead?: Promise<Pick<Stream, 'page' | 'rest'> | undefined>
}

/** A state that is pinned on one replica of each of some parts, and the reads from it. */
export class PinnedSnapshot {
  readonly #context: Context
  readonly #querier: Querier
  readonly #parts: number
  #positions: Position[] | undefined
  readonly token: number
  /** By part, the node that holds its pin, and the version pinned there. */
  readonly holders: Map<number, number>
  readonly versions = new Map<number, number>()
  readonly nodes: number[]
  /** Every master's clock had reached this before the pin, so the records that were due by then had expired. */
  dueBy = 0
  /** The snapshots that share it. */
  users = 0

  constructor(context: Context, querier: Querier, parts: number, token: number, holders: Map<number, number>) {
    this.#context = context
    this.#querier = querier
    this.#parts = parts
    this.token = token
    this.holders = holders
    this.nodes = [...new Set(holders.values())]
  }

  positions(): Position[] {
    this.#positions ??= upTo(this.#parts).map((part) => ({ version: this.versions.get(part) ?? 0, seen: 0 }))
    return [...this.#positions]
  }

  async getMany(keys: Key[], call: Call): Promise<(StoredRecord | undefined)[]> {
    const found = new Map<Key, StoredRecord>()
    const groups = groupBy(new Set(keys), (key) => this.holders.get(partOf(key, this.#parts)) ?? 0)
    await Promise.all(
      Array.from(groups, async ([node, wanted]) => {
        for (let at = 0; at < wanted.length; ) {
          const query = { type: 'lookup', token: this.token, keys: wanted.slice(at, at + LOOKUP_KEYS) } as const
          const { records } = await this.#read(node, query, call)
          for (const record of records) if (record) found.set(record.key, record)
          at += records.length
        }
      }),
    )
    return keys.map((key) => found.get(key))
  }

  streams(range: Range): Stream[] {
    return this.nodes.map((node) => ({ node, rest: range, page: Page.EMPTY }))
  }

  /** Merges the nodes' pages, as far as every node's has come. */
  async next(
    streams: Stream[],
    reverse: boolean,
    values: boolean,
    limit: number,
    call: Call,
    mayReadAhead: boolean,
  ): Promise<Page> {
    await Promise.all(
      streams.map(async (stream) => {
        while (stream.page.length === 0 && stream.rest) {
          const read = (range: Range) =>
            this.#page(stream.node, { token: this.token, range, reverse, limit, values }, call)
          const { page, rest } = (await stream.ahead) ?? (await read(stream.rest))
          // In a long scan LevelDB's threads read the next page while the caller works through this one.
          const ahead = rest && mayReadAhead && limit >= LONG_SCAN ? read(rest).catch(() => undefined) : undefined
          Object.assign(stream, { page, rest, ahead })
        }
      }),
    )
    const [only] = streams
    return only && streams.length === 1 ? take(only, limit) : merge(streams, reverse, limit)
  }

  unpin(): void {
    for (const node of this.nodes) this.#context.relay.send(node, { type: 'release', what: 'pin', token: this.token })
  }

  async #page(node: number, fields: Omit<QueryOf<'rows'>, 'type'>, call: Call) {
    if (this.#context.roster.clusterVersion === 1) {
      const reply = await this.#read(node, { type: 'page', ...fields }, call)
      return { page: pageInVersion1(reply), rest: reply.rest }
    }
    const { bytes, rest } = await this.#read(node, { type: 'rows', ...fields }, call)
    return { page: new Page(bytes), rest }
  }

  async #read<Q extends Query>(node: number, query: Q, call: Call): Promise<ReplyOf<Q['type']>> {
    const { waits, clock, timeouts, roster, detector } = this.#context
    for (;;) {
      const reply = await this.#querier.exchange(node, query, call)
      const answer = answering(query, reply)
      if (answer) return answer
      // A link that comes back finds the pin still there. A node that answers "unable" has lost it.
      if (!reply) {
        const giveUpAt = clock.now() + timeouts.lostHolder
        await waits.pause(0, call)
        await waits.until(() => detector.reaches(node) || clock.now() >= giveUpAt, call)
        if (detector.reaches(node)) continue
      }
      const name = JSON.stringify(roster.nameOf(node))
      throw lostSnapshotError(`The snapshot being read was on ${name}, and is lost. Start a new read.`)
    }
  }
}

function take(stream: Stream, count: number): Page {
  const [taken, left] = stream.page.split(count)
  stream.page = left
  return taken
}

function merge(streams: Stream[], reverse: boolean, limit: number): Page {
  const keyAt = ({ page }: Stream, at: number) => (at < page.length ? page.key(at) : undefined)
  const heads = streams.map((stream) => ({ stream, at: 0, key: keyAt(stream, 0) }))
  const merged: RawRow[] = []
  while (merged.length < limit && !heads.some(({ stream, key }) => key === undefined && stream.rest)) {
    let best: (typeof heads)[number] | undefined
    for (const head of heads) {
      if (head.key !== undefined && (best?.key === undefined || head.key < best.key !== reverse)) best = head
    }
    if (best?.key === undefined) break
    merged.push([best.key, best.stream.page.row(best.at)])
    best.key = keyAt(best.stream, ++best.at)
  }
  for (const { stream, at } of heads) take(stream, at)
  return Page.of(merged)
}
