import { ignore } from '../base/async.ts'
import type { ClusterStatus, HalfStatus } from '../node/status/types.ts'
import type { Call } from '../routing/data-plane.ts'
import type { Handle } from './handle.ts'
import { SUBLEVEL_MARKERS, sublevelImportAlarms } from './import-scope.ts'
import { ALL_QUEUES, queueStatus } from './messaging/queue-list.ts'
import { ALL_WORK, workStatus } from './roles/status.ts'

/** A status must come in an outage too. */
const WAIT_MS = 500

/**
 * Adds what only records tell: leaders, tasks, queues and unfinished imports. One snapshot of the nearest copies gives them
 * all, so it needs no quorum and holds up no writer. What cannot be read in time is left out.
 */
export async function withStoredStatus(handle: Handle, status: ClusterStatus, outer: Call): Promise<ClusterStatus> {
  const copied = status.halves.filter((half) => hasCopy(half, status))
  const parts = copied.flatMap((half) => half.parts)
  if (parts.length === 0) return status
  const isWhole = copied.length === status.halves.length
  const call = { deadline: Math.min(outer.deadline, handle.clock.now() + WAIT_MS), signal: outer.signal }
  const snapshot = handle.data.snapshot([ALL_WORK, ALL_QUEUES, SUBLEVEL_MARKERS], call, true, parts)
  const [work, queues, imports] = await Promise.all([
    workStatus(snapshot, call).catch(ignore),
    isWhole ? queueStatus(snapshot, call).catch(ignore) : undefined,
    isWhole ? sublevelImportAlarms(snapshot, call).catch(ignore) : undefined,
  ])
  snapshot.release()
  return { ...status, ...work, ...queues, alarms: [...status.alarms, ...(imports ?? [])] }
}

function hasCopy({ replicas }: HalfStatus, { members }: ClusterStatus): boolean {
  return members.some(({ id, role }) => role !== 'witness' && replicas.some((one) => one.id === id && one.voting))
}
