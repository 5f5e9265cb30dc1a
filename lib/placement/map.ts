import type { Restore } from './restore.ts'

export type Role = 'unit' | 'mirror' | 'witness'
export type Half = 'DCL' | 'DCR'

/** `closed`: gone so long that the ring has closed over it. `leaving`: being removed. */
export type MemberState = 'active' | 'closed' | 'leaving'

export interface MemberSpec {
  id: string
  /** Empty for a lone store. */
  address: string
  role: Role
  /** For a mirror, the ids of the units that it backs. */
  units: string[]
  /** Members of one zone may fail together. A map has none before `ZONES_VERSION`. */
  zone?: string
  /** It is removed once it has been down for this many milliseconds. A map has none before `LEAVING_VERSION`. */
  forgetAfter?: number
}

export interface Member extends MemberSpec {
  /** What the protocol calls this member. From 1, and never given out twice. */
  no: number
  state: MemberState
  /** It is `leaving` of its own accord, so it may yet stay, and it is not forgotten while it runs. */
  voluntary?: true
}

/** Fixed at founding. */
export interface Settings {
  parts: number
  /** Columns of the grid, or 0 for a ring. */
  columns: number
  /** At most one of these two is set. Both 0 means majority. */
  read: number
  write: number
}

/** Where a part belongs while every unit is up. */
export interface Home {
  owner: number
  half: Half
}

/** Names targets only: each part moves its own replica set toward them. */
export interface ClusterMap {
  /** Counts the changes of the map. */
  version: number
  /** Of the protocol and the directories. It rises once every member speaks a newer one, and never falls. */
  clusterVersion?: number
  settings: Settings
  /** Units stand in ring order, or fill the grid row by row. */
  members: Member[]
  nextNo: number
  homes: Home[]
  /** Present from the founding until `restoreFrom` has filled the cluster, or has given no backup. */
  restore?: Restore
  /** By part, a version at which that import was whole. A copy that has not reached it answers no local read. */
  restoredAt?: number[]
}

export interface Seat {
  node: number
  votes: number
  role: Role
}

/** Where the map wants one part now, healing included. */
export interface Placement extends Home {
  /** The units that may serve, best first: owner, standby, then the next in line. */
  line: number[]
  seats: Seat[]
  /** Votes that a write needs. A read needs L + 1 − w. */
  w: number
}
