import { ignore } from '../../base/async.ts'
import type { Key } from '../../base/data.ts'
import type { Scope } from '../scope.ts'
import type { TransactionIterator } from '../types/transaction.ts'

const FIRST_PAGE = 32
const LAST_PAGE = 1024

type Pair = [unknown, unknown]
interface Item {
  key: Key
  value: Buffer | null
}

export interface IteratorSource {
  scope: Scope
  reverse: boolean
  limit: number
  /** The transaction's own writes to the range. */
  written: Item[]
  /** The next stored records. */
  read(limit: number): Promise<Item[]>
  /** Called before the function is given a key, or without one before it is told that there are no more. */
  show(key?: Key): void
  release(): void
}

/** The stored records of a range, under the writes that the transaction had made when it asked. */
export class RangeIterator implements TransactionIterator<unknown, unknown> {
  readonly #entries: AsyncGenerator<Pair, undefined>
  /** A generator that has thrown would seem to have come to its end. */
  #failure: { error: unknown } | undefined

  constructor(source: IteratorSource) {
    this.#entries = entriesOf(source)
  }

  next(): Promise<Pair | undefined> {
    return markHandled(this.#next())
  }

  nextv(size: number): Promise<Pair[]> {
    return markHandled(this.#gather(Math.max(1, size)))
  }

  all(): Promise<Pair[]> {
    return this.nextv(Infinity)
  }

  async close(): Promise<void> {
    await this.#entries.return(undefined)
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Pair, void> {
    try {
      for (let entry = await this.#next(); entry; entry = await this.#next()) yield entry
    } finally {
      await this.close()
    }
  }

  async #next(): Promise<Pair | undefined> {
    try {
      const { value } = await this.#entries.next()
      if (!this.#failure) return value
    } catch (error) {
      this.#failure = { error }
    }
    throw this.#failure.error
  }

  async #gather(size: number): Promise<Pair[]> {
    const entries: Pair[] = []
    while (entries.length < size) {
      const entry = await this.#next()
      if (!entry) break
      entries.push(entry)
    }
    return entries
  }
}

/** A function that throws leaves its other reads unawaited. */
export function markHandled<Result>(read: Promise<Result>): Promise<Result> {
  read.catch(ignore)
  return read
}

async function* entriesOf(source: IteratorSource): AsyncGenerator<Pair, undefined> {
  const { scope, reverse, limit } = source
  const isBefore = (a: Item, b: Item) => (reverse ? a.key > b.key : a.key < b.key)
  // Both lists have their next item last.
  const written = source.written.toSorted((a, b) => (isBefore(a, b) ? 1 : -1))
  let stored: Item[] = []
  let hasMore = true
  try {
    for (let given = 0, pageSize = FIRST_PAGE; given < limit; ) {
      if (stored.length === 0 && hasMore) {
        stored = (await source.read(Math.min(pageSize, limit - given))).toReversed()
        hasMore = stored.length > 0
        pageSize = Math.min(4 * pageSize, LAST_PAGE)
      }
      const [own, other] = [written.at(-1), stored.at(-1)]
      if (own && own.key === other?.key) stored.pop()
      const item = own && !(other && isBefore(other, own)) ? written.pop() : stored.pop()
      source.show(item?.key)
      if (!item) break
      if (item.value === null) continue
      given++
      yield [scope.decodeKey(item.key), scope.decodeValue(item.value)]
    }
  } finally {
    source.release()
  }
  return undefined
}
