// What a cluster's status tells, as metrics.
import { type Activity, ALARM_KINDS, type ClusterStatus, type HalfStatus } from '../node/status/types.ts'
import type { Sample, Series } from './series.ts'

interface StatusSeries extends Series {
  samples(status: ClusterStatus): Sample[]
}

const MEMBER_STATES = ['up', 'down', 'closed', 'leaving']
const JOB_STATES = ['waiting', 'delayed', 'active', 'failed'] as const

const ofHalves = (value: (half: HalfStatus) => boolean): Omit<StatusSeries, 'name' | 'help'> => ({
  labels: ['owner', 'half'],
  samples: ({ halves }) => halves.map((half) => [{ owner: half.owner, half: half.half }, value(half)]),
})

const ofReplicas = (
  value: (replica: HalfStatus['replicas'][number], half: HalfStatus) => number | boolean,
): Omit<StatusSeries, 'name' | 'help'> => ({
  labels: ['owner', 'half', 'member'],
  samples: ({ halves }) =>
    halves.flatMap((half) =>
      half.replicas.map(
        (replica): Sample => [{ owner: half.owner, half: half.half, member: replica.id }, value(replica, half)],
      ),
    ),
})

const ofSyncs = (value: (syncs: Activity['syncs']) => number): Omit<StatusSeries, 'name' | 'help'> => ({
  labels: ['member'],
  samples: ({ members }) =>
    members.flatMap(({ id, activity }): Sample[] => (activity ? [[{ member: id }, value(activity.syncs)]] : [])),
})

/** A record names its holder until another has replaced it, which takes a quorum. */
const isRunning = ({ members }: ClusterStatus, holder: string | undefined) =>
  !holder || members.some(({ id, version }) => id === holder && version !== undefined)

export const ALARMS: StatusSeries = {
  name: 'ring_alarms',
  help: 'Alarms that stand.',
  labels: ['kind'],
  samples: ({ alarms }) => ALARM_KINDS.map((kind) => [{ kind }, alarms.filter((alarm) => alarm.kind === kind).length]),
}

/** These are known only while a member is reached. */
export const STATUS_SERIES: StatusSeries[] = [
  {
    name: 'ring_cluster_version',
    help: 'The version that the cluster speaks.',
    samples: ({ version }) => [[{}, version]],
  },
  {
    name: 'ring_member_state',
    help: 'Whether the member is in this state.',
    labels: ['member', 'role', 'state'],
    samples: ({ members }) =>
      members.flatMap(({ id, role, state: actual }) =>
        MEMBER_STATES.map((state): Sample => [{ member: id, role, state }, state === actual]),
      ),
  },
  {
    name: 'ring_member_info',
    help: "The member's zone, and the newest version that it speaks. Each is empty where it is not known.",
    labels: ['member', 'zone', 'version'],
    samples: ({ members }) =>
      members.map(({ id, zone = '', version = '' }) => [{ member: id, zone, version: String(version) }, 1]),
  },
  {
    name: 'ring_member_links',
    help: 'Members that the member has a direct, two-way link with.',
    labels: ['member'],
    samples: ({ members }) => members.map(({ id, links }) => [{ member: id }, links.length]),
  },
  { name: 'ring_log_syncs_total', help: "Synced writes of the member's log.", ...ofSyncs(({ count }) => count) },
  {
    name: 'ring_log_sync_seconds_total',
    help: "Time that the synced writes of the member's log have taken.",
    ...ofSyncs(({ totalMs }) => totalMs / 1000),
  },
  { name: 'ring_half_readable', help: 'Whether all of the half can be read.', ...ofHalves(({ readable }) => readable) },
  {
    name: 'ring_half_writable',
    help: 'Whether all of the half can be written.',
    ...ofHalves(({ writable }) => writable),
  },
  {
    name: 'ring_replica_serving',
    help: 'Whether the member serves all of this half.',
    ...ofReplicas(({ id }, { serving }) => id === serving),
  },
  { name: 'ring_replica_voting', help: 'Whether the replica votes.', ...ofReplicas(({ voting }) => voting) },
  {
    name: 'ring_replica_lag_entries',
    help: 'Committed entries that the replica lacks.',
    ...ofReplicas(({ lag }) => lag),
  },
  {
    name: 'ring_queue_jobs',
    help: 'Jobs in this state.',
    labels: ['queue', 'state'],
    samples: ({ queues = [] }) =>
      queues.flatMap((queue) => JOB_STATES.map((state): Sample => [{ queue: queue.name, state }, queue[state]])),
  },
  {
    name: 'ring_queue_completed_total',
    help: 'Jobs that have been completed.',
    labels: ['queue'],
    samples: ({ queues = [] }) => queues.map(({ name, completed }) => [{ queue: name }, completed]),
  },
  {
    name: 'ring_leader',
    help: 'Who leads the role. The member is empty for a client.',
    labels: ['name', 'member'],
    samples: (status) =>
      (status.leaders ?? [])
        .filter(({ member }) => isRunning(status, member))
        .map(({ name, member = '' }) => [{ name, member }, 1]),
  },
  {
    name: 'ring_supervised_tasks',
    help: 'Tasks that the member runs.',
    labels: ['name', 'member'],
    samples: (status) =>
      (status.tasks ?? [])
        .filter(({ member }) => isRunning(status, member))
        .map(({ name, member, count }) => [{ name, member }, count]),
  },
  { name: 'ring_copies', help: 'Copies under way.', samples: ({ copies }) => [[{}, copies.length]] },
  {
    name: 'ring_copy_remaining_rows',
    help: 'Rows that the copies under way have yet to send.',
    samples: ({ copies }) => [
      [{}, copies.reduce((sum, { rows, totalRows }) => sum + Math.max(0, totalRows - rows), 0)],
    ],
  },
]
