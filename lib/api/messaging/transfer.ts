// Jobs and messages in exports and imports. They travel as the operations that put them into another store, so an
// export holds nothing of workers, deliveries or waitlists.
import {
  type Change,
  type Key,
  type KeyedRecord,
  prefixRange,
  type StateOperation,
  type StoredRecord,
  type Write,
} from '../../base/data.ts'
import {
  idOfKey,
  KINDS,
  kindOfKey,
  MAX_NAME_BYTES,
  type NamedSpace,
  nameOf,
  namesRange,
  prefixOf,
  QUEUE_SPACE,
  TOPIC_SPACE,
} from '../../base/named-keys.ts'
import { decode } from '../../base/schema.ts'
import type { OperationOf } from '../../operations/operations.ts'
import { jobKey, queueHeadKey, storedJob } from '../../operations/queue/records.ts'
import type { Step, StepOf } from '../../operations/queue/steps.ts'
import { message, NEW_TOPIC, offsetOf, topicHead, topicHeadKey } from '../../operations/topic.ts'
import type { Call, ClusterSnapshot } from '../../routing/data-plane.ts'
import { configError } from '../errors.ts'
import { fromName } from './common.ts'
import { ALL_QUEUES } from './queue-list.ts'

const PAGE = 1024
/** Jobs are looked up by their ids, and their sizes are not known before. */
const LOOKUP_JOBS = 64

const ALL_TOPICS = prefixRange(TOPIC_SPACE)
export const QUEUES_AND_TOPICS = [ALL_QUEUES, ALL_TOPICS]

export type Transferred =
  OperationOf<'restoreTopic'> | OperationOf<'publish'> | { type: 'queue'; key: string; steps: [StepOf<'restore'>] }

/** An operation among an import's writes. It goes where its key goes, and `value` stands for its size. */
export interface OperationWrite extends Write {
  operation?: StateOperation
}

export function asWrite(operation: StateOperation, value: Buffer | null): OperationWrite {
  return { key: operation.key, value, ttl: 0, expiresAt: 0, operation }
}

export function writesAndOperations(all: OperationWrite[]): Pick<Change, 'writes' | 'operations'> {
  const writes = all.filter(({ operation }) => !operation)
  const operations = all.flatMap(({ operation }) => operation ?? [])
  return operations.length > 0 ? { writes, operations } : { writes }
}

/** Those whose names begin with a sublevel's prefix, in pages that are not empty. A job that is active comes as one that waits, ahead of the others. */
export async function* transfersIn(
  sublevel: string,
  snapshot: ClusterSnapshot,
  nextCall: () => Call,
): AsyncGenerator<Transferred[]> {
  for await (const page of namedPages(QUEUE_SPACE, sublevel, snapshot, true, nextCall)) {
    for await (const jobs of jobsIn(page, snapshot, nextCall)) if (jobs.length > 0) yield jobs
  }
  let next = 0
  for await (const page of namedPages(TOPIC_SPACE, sublevel, snapshot, true, nextCall)) {
    const messages = page.flatMap(({ key, value }): Transferred[] => {
      if (kindOfKey(key) === KINDS.head) {
        const { first, retain, maxMessages } = decode(topicHead, value)
        next = first
        return [{ type: 'restoreTopic', key, first, retain, maxMessages }]
      }
      if (kindOfKey(key) !== KINDS.message) return []
      const offset = offsetOf(key) === next ? undefined : offsetOf(key)
      next = offsetOf(key) + 1
      const head = topicHeadKey(prefixOf(key))
      return [{ type: 'publish', key: head, offset, ...decode(message, value), retain: 0, maxMessages: 0 }]
    })
    if (messages.length > 0) yield messages
  }
}

/** What takes away the jobs and messages whose records an import has written. */
export async function* undoingOf(
  sublevel: string,
  isImported: (record: KeyedRecord) => boolean,
  snapshot: ClusterSnapshot,
  nextCall: () => Call,
): AsyncGenerator<OperationWrite[]> {
  for (const space of [QUEUE_SPACE, TOPIC_SPACE] as const) {
    for await (const page of namedPages(space, sublevel, snapshot, false, nextCall)) {
      yield page.filter(isImported).flatMap(({ key }) => undoOf(key).map((operation) => asWrite(operation, null)))
    }
  }
}

/** Imported messages would follow those that a topic holds, perhaps as repeats, and could not be taken back. */
export async function requireNoMessages(
  writes: OperationWrite[],
  checked: Set<Key>,
  get: (key: Key) => Promise<StoredRecord | undefined>,
): Promise<void> {
  for (const { key, operation } of writes) {
    if ((operation?.type !== 'publish' && operation?.type !== 'restoreTopic') || checked.has(key)) continue
    checked.add(key)
    const record = await get(key)
    const { first, next } = record ? decode(topicHead, record.value) : NEW_TOPIC
    if (first === next) continue
    const name = JSON.stringify(fromName(nameOf(key)))
    throw configError(
      `The export has the topic ${name}, which holds messages already. Import elsewhere, or let them expire.`,
    )
  }
}

function undoOf(key: string): StateOperation[] {
  const [prefix, kind] = [prefixOf(key), kindOfKey(key)]
  const steps: Step[] = [{ type: 'remove', id: idOfKey(key) }]
  const unpublish: OperationOf<'unpublish'> = {
    type: 'unpublish',
    key: topicHeadKey(prefix),
    offset: offsetOf(key),
  }
  const remove: OperationOf<'queue'> = { type: 'queue', key: queueHeadKey(prefix), steps }
  return kind === KINDS.message ? [unpublish] : kind === KINDS.job || kind === KINDS.failed ? [remove] : []
}

/** A queue's places sort after its jobs, so those that wait come last, and in their order. */
async function* jobsIn(page: KeyedRecord[], snapshot: ClusterSnapshot, nextCall: () => Call) {
  const ofKinds = (...kinds: string[]) => page.filter(({ key }) => kinds.includes(kindOfKey(key)))
  yield restoring(ofKinds(KINDS.failed, KINDS.job), false)
  const waiting = ofKinds(KINDS.place).map(({ key, value }) => jobKey(prefixOf(key), value.toString('latin1')))
  for (let at = 0; at < waiting.length; at += LOOKUP_JOBS) {
    const keys = waiting.slice(at, at + LOOKUP_JOBS)
    const found = await snapshot.getMany(keys, nextCall())
    yield restoring(
      keys.flatMap((key, index) => (found[index] ? [{ key, ...found[index] }] : [])),
      true,
    )
  }
}

function restoring(records: KeyedRecord[], waiting: boolean): Transferred[] {
  return records.flatMap(({ key, value }): Transferred[] => {
    const { serial, state, waitlist, place, ...job } = decode(storedJob, value)
    const step = { type: 'restore', id: idOfKey(key), failed: state === 'failed', ...job } as const
    return (state === 'waiting') === waiting ? [{ type: 'queue', key: queueHeadKey(prefixOf(key)), steps: [step] }] : []
  })
}

/** The records of a sublevel's queues or topics. Names sort by their length first, so each length is a range. */
async function* namedPages(
  space: NamedSpace,
  sublevel: string,
  snapshot: ClusterSnapshot,
  values: boolean,
  nextCall: () => Call,
) {
  const { lt } = prefixRange(space)
  for (let length = sublevel.length + 1; length <= MAX_NAME_BYTES; ) {
    const range = namesRange(space, sublevel, length)
    const [next] = await snapshot.scan({ gte: range.gte, lt }, false, false).next(1, nextCall())
    if (!next) return
    if (next.key < range.lt) yield* snapshot.scan(range, false, values).pages(PAGE, nextCall)
    length = Math.max(length + 1, nameOf(next.key).length)
  }
}
