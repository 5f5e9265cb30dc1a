import { groupBy } from '../../base/collections.ts'
import { type Key, type KeyedRecord, type Position, partOf, type Range, type StoredRecord } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import type { Query, ReplyOf } from '../../protocol/queries.ts'
import type { Uses } from '../context.ts'
import type { Call } from '../data-plane.ts'
import { answering, type Querier } from '../querier.ts'

type Context = Uses<'clock' | 'timeouts' | 'waits' | 'roster' | 'detector' | 'relay'>

const LOOKUP_KEYS = 1000
const LONG_SCAN = 512

/** Where a scan stands on one node. */
export interface Stream {
  node: number
  rest: Range | null
  records: KeyedRecord[]
  at: number
  /** The page of `rest`, if it has been asked for ahead of need. It is `undefined` if that failed. */
  ahead?: Promise<ReplyOf<'page'> | undefined>
}

/** A state that is pinned on one replica of each of some parts, and the reads from it. */
export class PinnedSnapshot {
  readonly #context: Context
  readonly #querier: Querier
  readonly #parts: number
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
    return Array.from({ length: this.#parts }, (_, part) => ({ version: this.versions.get(part) ?? 0, seen: 0 }))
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
    return this.nodes.map((node) => ({ node, rest: range, records: [], at: 0 }))
  }

  /** Merges the nodes' pages, as far as every node's has come. */
  async next(
    streams: Stream[],
    reverse: boolean,
    values: boolean,
    limit: number,
    call: Call,
    mayReadAhead: boolean,
  ): Promise<KeyedRecord[]> {
    await Promise.all(
      streams.map(async (stream) => {
        while (stream.at === stream.records.length && stream.rest) {
          const page = (range: Range) =>
            this.#read(stream.node, { type: 'page', token: this.token, range, reverse, limit, values }, call)
          const { records, rest } = (await stream.ahead) ?? (await page(stream.rest))
          // In a long scan LevelDB's threads read the next page while the caller works through this one.
          const ahead = rest && mayReadAhead && limit >= LONG_SCAN ? page(rest).catch(() => undefined) : undefined
          Object.assign(stream, { records, rest, at: 0, ahead })
        }
      }),
    )
    const merged: KeyedRecord[] = []
    while (merged.length < limit) {
      let best: Stream | undefined
      let first: KeyedRecord | undefined
      for (const stream of streams) {
        const record = stream.records[stream.at]
        if (!record && stream.rest) return merged
        if (!record || (first && record.key < first.key === reverse)) continue
        best = stream
        first = record
      }
      if (!best || !first) break
      merged.push(first)
      // A scan that has waited long is in the old generation, and would keep its page until a full collection.
      if (++best.at === best.records.length) Object.assign(best, { records: [], at: 0 })
    }
    return merged
  }

  unpin(): void {
    for (const node of this.nodes) this.#context.relay.send(node, { type: 'release', what: 'pin', token: this.token })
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
      throw new RingError('RING_TIMEOUT', `The snapshot being read was on ${name}, and is lost. Start a new read.`)
    }
  }
}
