import { type KeyedRecord, prefixRange } from '../../base/data.ts'
import type { ClusterStatus, LeaderStatus, TaskStatus } from '../../node/status/types.ts'
import type { Call, ClusterSnapshot } from '../../routing/data-plane.ts'
import { holderIn, nameIn, parseSupervisionKey, ROLE_SPACE, SUPERVISION_SPACE } from './records.ts'

const PAGE = 1000

export const ALL_WORK = { gte: ROLE_SPACE, lt: prefixRange(SUPERVISION_SPACE).lt }

/** From a snapshot of `ALL_WORK`. It may lack the parts that are down, in which nobody can hold anything. */
export async function workStatus(
  snapshot: ClusterSnapshot,
  call: Call,
): Promise<Pick<ClusterStatus, 'leaders' | 'tasks'>> {
  const scan = snapshot.scan(ALL_WORK, false, true)
  const records: KeyedRecord[] = []
  for await (const page of scan.pages(PAGE, () => call)) records.push(...page)
  const roles = records.filter(({ key }) => key.startsWith(ROLE_SPACE))
  return {
    leaders: roles.map(leaderIn),
    tasks: tasksIn(records.filter(({ key }) => key.startsWith(SUPERVISION_SPACE))),
  }
}

function leaderIn(record: KeyedRecord): LeaderStatus {
  const { member, value } = holderIn(record.value)
  return { name: nameIn(record.key), member: member || undefined, value }
}

/** One row for each name and member. */
function tasksIn(records: KeyedRecord[]): TaskStatus[] {
  const parsed = records.map(({ key, value }) => ({ ...parseSupervisionKey(key), value }))
  const counts = new Map(parsed.filter(({ kind }) => kind === 'count').map(({ number, value }) => [number, value]))
  const rows = new Map<string, TaskStatus>()
  for (const { prefix, number, value } of parsed.filter(({ kind }) => kind === 'instance')) {
    const { member } = holderIn(value)
    const row = rows.get(prefix + member) ?? { name: nameIn(prefix), member, count: 0 }
    row.count += Number(`${counts.get(number) ?? 0}`)
    rows.set(prefix + member, row)
  }
  return [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row)
}
