import type { Key, Range, StoredRecord, Write } from '../base/data.ts'
import { type Fields, type Shape, text } from '../base/schema.ts'

/** `began` and `ends` are by the masters' wall clocks. */
export interface Tracking extends Range {
  id: number
  holds: boolean
  began: number
  ends: number
}

export interface RangeTracking {
  begin(tracking: Tracking): void
  end(id: number): void
  /** False also if the tracking has ended. */
  isUnchanged(id: number, range: Range, version: number): boolean
}

/** What an operation may see of its part. It consults nothing else, so every replica comes to the same result. */
export interface ReadablePart {
  /** The master's wall clock, from the entry. */
  readonly time: number
  /** A record that the operation locks does not expire between its check and its apply. See also `passesOverdue`. */
  get(key: Key): StoredRecord | undefined
  readonly trackedRanges: RangeTracking
}

export interface WritablePart extends ReadablePart {
  /** That of the records which this change writes. */
  readonly version: number
  /** What an import or a recovery has last raised the versions to, or 0. */
  readonly baseVersion: number
  /** `get` sees it at once. Of a change's writes to one key, the last is the one that watchers see. */
  write(write: Write): void
  /** Of a record that is there. It keeps its version, and watchers see nothing. */
  setExpiry(key: Key, expiry: Pick<Write, 'ttl' | 'expiresAt'>): void
}

/** One kind of operation. An operation goes to the part of its `key`. */
export interface Rules<Operation> {
  /** Whether it is well formed. A member takes no other from a client. */
  isValid(operation: Operation): boolean
  /**
   * The keys that it treats as a write treats its own: it waits for their locks, a prepare locks them, and reads wait for
   * it. By default that is its `key`. One that locks none must have a `check` that nothing can overturn.
   */
  locks?(operation: Operation): Key[]
  /** It takes an overdue record for absent. Others are proposed again after the expiry, and so lose their place in line. */
  passesOverdue?: true
  /** A range that it reads. It waits for the keys there that are locked for writing, and a prepare locks all others. */
  locksRange?(operation: Operation): Range
  /** Whether it may write a key besides those that it locks. A read of that key waits for the entry. */
  mayAlsoWrite?(operation: Operation, key: Key): boolean
  /**
   * Judged with the change's checks, from the state before the change. A word that it returns fails the whole change, in
   * every part, and reaches the caller as the outcome's `refusal`.
   */
  check?(operation: Operation, part: ReadablePart): string | undefined
  /** What `apply` will give. A change over several parts is answered before it is applied, and gets no other numbers. */
  foresee?(operation: Operation, part: ReadablePart): number
  /** Runs after the change's plain writes, or at a transaction's commit, so it cannot fail. The number goes to the caller. */
  apply(operation: Operation, part: WritablePart): number
}

const placed = { key: text }

export function kind<F extends Fields>(fields: F, rules: Rules<Shape<typeof placed & F>>) {
  return { fields: { ...placed, ...fields }, rules }
}
