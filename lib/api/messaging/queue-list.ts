import { type Key, prefixRange, type StoredRecord } from '../../base/data.ts'
import { namedPrefix, nameOf, QUEUE_SPACE, SECTIONS } from '../../base/named-keys.ts'
import { decode } from '../../base/schema.ts'
import type { ClusterStatus, QueueStatus } from '../../node/status/types.ts'
import { newQueueHead, queueHead, queueHeadKey } from '../../operations/queue/records.ts'
import type { Call, ClusterSnapshot } from '../../routing/data-plane.ts'
import { fromName } from './common.ts'

const MAX_LISTED = 1024

export const ALL_QUEUES = prefixRange(QUEUE_SPACE)

export function countsOf(head: StoredRecord | undefined): Omit<QueueStatus, 'name'> {
  const { waitlists, delayed, active, failed, completed } = head ? decode(queueHead, head.value) : newQueueHead()
  return { waiting: waitlists.reduce((sum, { count }) => sum + count, 0), delayed, active, failed, completed }
}

/** From a snapshot of `ALL_QUEUES`. */
export async function queueStatus(snapshot: ClusterSnapshot, call: Call): Promise<Pick<ClusterStatus, 'queues'>> {
  const scan = snapshot.scan(prefixRange(QUEUE_SPACE + SECTIONS.names), false, false)
  const prefixes: Key[] = []
  while (prefixes.length < MAX_LISTED) {
    const page = await scan.next(MAX_LISTED - prefixes.length, call)
    if (page.length === 0) break
    prefixes.push(...page.map(({ key }) => namedPrefix(QUEUE_SPACE, nameOf(key))))
  }
  const heads = await snapshot.getMany(prefixes.map(queueHeadKey), call)
  const queues = heads.map((head, at) => ({ name: fromName(nameOf(prefixes[at] ?? '')), ...countsOf(head) }))
  return { queues: queues.sort((a, b) => (a.name < b.name ? -1 : 1)) }
}
