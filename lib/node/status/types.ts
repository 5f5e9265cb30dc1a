import type { Half, Role } from '../../placement/map.ts'
import type { CopyStatus } from '../../serving/copy/sender.ts'

/** By name, the `http://host:port` of an application's own servers. */
export type Services = Record<string, string>

/** Where a key lives, and who serves it. */
export interface Location {
  /** The number of the part that the key hashes to. */
  part: number
  /** Which of its owner's two halves has the part. */
  half: Half
  /** The id of the unit that the part belongs to. */
  owner: string
  /** Absent while no replica serves. */
  serving: string | undefined
  /** The units that may serve it, in the order in which they should. */
  line: string[]
  /** `services` is empty for one that does not answer. */
  replicas: { id: string; votes: number; services: Services }[]
  /** The votes that a read needs. */
  r: number
  /** The votes that a write needs. */
  w: number
}

/** How often something has happened in the last five seconds. */
export interface Rate {
  /** The mean over those seconds. */
  perSecond: number
  /** How long it took. Absent if it has not happened. */
  meanMs?: number
}

/** What one member or client is doing. */
export interface Activity {
  /** Its own linearizable reads of one key. Their times are from a sample. */
  reads: Rate
  /** Its own writes. Their times are from a sample. */
  writes: Rate
  /** Entries committed in the parts that it serves, for all callers. Writes made together may share one. */
  commits: Rate
  /** Synced writes of its log. `count` and `totalMs` run from its start. */
  syncs: Rate & { count: number; totalMs: number }
}

/** One member, as it is seen from here. */
export interface MemberStatus {
  /** Who it is. */
  id: string
  /** Where the others reach it. */
  address: string
  /** Whether it is a unit, a mirror or a witness. */
  role: Role
  /** For a mirror, the units that it backs. */
  units: string[]
  /** Absent if it has none, and while the cluster's version is 1. */
  zone: string | undefined
  /** `closed`: the ring has closed over it. `leaving`: it is being removed. */
  state: 'up' | 'down' | 'closed' | 'leaving'
  /** The newest version that it speaks. Absent while it does not answer. */
  version: number | undefined
  /** The members that it has a direct, two-way link with. */
  links: string[]
  /** Empty while it does not answer. */
  services: Services
  /** Absent while it does not answer, and for a member of the first release. */
  activity: Activity | undefined
}

/** One of a unit's two halves: a set of parts that have the same replicas. */
export interface HalfStatus {
  /** The id of the unit that the parts belong to. */
  owner: string
  /** Which of its owner's two halves it is. */
  half: Half
  /** The numbers of the parts. */
  parts: number[]
  /** Absent while any of its parts is unserved, or while they are served by different replicas. */
  serving: string | undefined
  /** Whether all of its parts can be read, and written, from here. Both stay true through a takeover. */
  readable: boolean
  /** As `readable`, for writes. */
  writable: boolean
  /** `lag` counts committed entries that the replica lacks. One that is being rebuilt is not `voting`. */
  replicas: { id: string; votes: number; voting: boolean; lag: number }[]
  /** The votes that a read needs. */
  r: number
  /** The votes that a write needs. */
  w: number
}

export const ALARM_KINDS = [
  'member-down',
  'no-quorum',
  'cut-off',
  'unobserved',
  'single-disk',
  'single-zone',
  'damage',
  'disk-full',
  'disk-failed',
  'disk-stalled',
  'witness-full',
  'refused',
  'import-unfinished',
  'fault',
  'clock-skew',
  'transaction-blocked',
  'second-cluster',
  'worker-restarted',
  'member-slow',
  'discovery',
  'restoring',
] as const

export type AlarmKind = (typeof ALARM_KINDS)[number]

/** Something that an operator should know of. */
export interface Alarm {
  /** For programs. The manual's page on monitoring explains each. */
  kind: AlarmKind
  /** The member that it concerns, if one. */
  member: string | undefined
  /** For people: what is wrong, and what to do. */
  message: string
}

/** The leader of one name that was given to `lead`. */
export interface LeaderStatus {
  /** With the prefix of its sublevel, if any. */
  name: string
  /** Absent for a client. */
  member: string | undefined
  /** The `value` that the leader gave to `lead`. */
  value: string | undefined
}

/** From the nearest copy. A sublevel's queue has the sublevel's prefix in its name. */
export interface QueueStatus {
  /** With the prefix of its sublevel, if any. */
  name: string
  /** Due, and waiting for a worker. */
  waiting: number
  /** Not yet due. */
  delayed: number
  /** Given to a worker. */
  active: number
  /** Out of attempts. */
  failed: number
  /** All that it has ever completed. */
  completed: number
}

/** How many tasks of one `supervise` a member runs, as of a second ago. */
export interface TaskStatus {
  /** That of the `supervise`. */
  name: string
  /** The id of the member that runs them. */
  member: string
  /** How many it runs. */
  count: number
}

/** The cluster as one member or client sees it. */
export interface ClusterStatus {
  /** Every replica votes and has caught up and nothing is moving, so it is safe to stop the next node. */
  healthy: boolean
  /** The member whose view this is. Absent for a client. */
  seenBy: string | undefined
  /** A client's own. A member's is in `members`. */
  activity?: Activity
  /** The cluster's version. It rises by itself once every member speaks a newer one; until then, any may be rolled back. */
  version: number
  /** As it was set at the founding. */
  layout: 'ring' | { grid: { columns: number } }
  /** Units are in ring order, or row by row. */
  members: MemberStatus[]
  /** Two for each unit. */
  halves: HalfStatus[]
  /** The copies of data between members that are under way. */
  copies: CopyStatus[]
  /** Those of `lead`, from the parts that have a copy within reach. Absent if none can be read. */
  leaders?: LeaderStatus[]
  /** Those of `supervise`, from the same parts. */
  tasks?: TaskStatus[]
  /** Up to 1,024. Absent while some part has no copy within reach. */
  queues?: QueueStatus[]
  /** An outage comes first. With `cut-off`, nothing else here tells of the present. */
  alarms: Alarm[]
}

export interface Size {
  /** The number of records. */
  keys: number
  /** Of the keys, with their sublevels' prefixes, and of the values. */
  bytes: number
}

/** Of the records that an iterator on the root would show, each counted once. */
export interface ClusterStats extends Size {
  /** What each holds, copies included. Both numbers are absent for one that does not answer. */
  members: { id: string; keys: number | undefined; bytes: number | undefined }[]
}

export function isCutOff({ alarms }: ClusterStatus): boolean {
  return alarms.some(({ kind }) => kind === 'cut-off')
}

/** What `cluster.safeToStop()` gives. */
export interface StopVerdict {
  /** Every part would keep its quorums without the member. */
  safe: boolean
  /** A sentence for people. */
  reason: string
}

/** Parts of one half have gone from one unit to another. */
export interface TakeoverEvent {
  /** The id of the unit that the parts belong to. */
  owner: string
  /** Which of its owner's two halves it is. */
  half: Half
  /** The numbers of the parts. */
  parts: number[]
  /** The id of the unit that served them. */
  from: string
  /** The id of the unit that serves them now. */
  to: string
}

export interface MemberEvent {
  /** The member's. */
  id: string
  /** The state that it has now. */
  state: MemberStatus['state'] | 'removed'
}

/** The events of `db.cluster`. */
export interface ClusterEvents {
  /** Another unit has begun to serve parts in their owner's place. */
  takeover: [TakeoverEvent]
  /** An owner serves its parts again. */
  handback: [TakeoverEvent]
  /** A member's state has changed. */
  member: [MemberEvent]
  /** An alarm has been raised. */
  alarm: [Alarm]
}
