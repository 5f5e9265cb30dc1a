import { flag, list, nullable, number, oneOf, struct, type TypeOf } from '../base/schema.ts'
import { replicaSet } from '../quorum/votes.ts'

const report = struct({
  part: number,
  incarnation: number,
  /** The epoch that it has promised. */
  epoch: number,
  role: oneOf('follower', 'candidate', 'master'),
  /** It could serve, and it reaches both quorums. */
  able: flag,
  /** It is able and not slow, and Lv's table would not make it give way. */
  willing: flag,
  /** It reaches another replica that is able and serves or stands. */
  seesMaster: flag,
  /** It answers no read; and its log is no evidence in a takeover. */
  doubt: flag,
  torn: flag,
  /** It holds the part's records. */
  records: flag,
  /**
   * From a master: the replica set is committed and is the one that the map wants.
   * From a follower: it does not lag. The first release's followers never say so.
   */
  settled: flag,
  /** Requests from before this index are refused. */
  floor: number,
  /** As applied. */
  replicaSet,
})

export const helloFields = {
  /** Names this run of the process. */
  runId: number,
  sequence: number,
  hearsYou: flag,
  /** The members that it has a direct, two-way link with, and whether it has one with any client. */
  links: list(number),
  clients: flag,
  mapVersion: number,
  disk: oneOf('none', 'working', 'stalled'),
  /** Its directory, and how far that directory's log had come when opened and has now. */
  directoryId: number,
  logPositionAtOpen: number,
  logPosition: number,
  /** Reports go out only until the peer confirms their version, so an idle part costs nothing. */
  reportsVersion: number,
  reports: nullable(list(report)),
  yourReportsVersion: number,
}

const hello = struct(helloFields)

/** What one replica tells everyone about itself. */
export type Report = TypeOf<typeof report>
export type Hello = TypeOf<typeof hello>

/** An applied replica set is known by its index, unless the replica is empty and has none. */
export function sameReport(a: Report | undefined, b: Report | undefined): boolean {
  if (!a || !b) return a === b
  return (Object.keys(a) as (keyof Report)[]).every((field) =>
    field === 'replicaSet'
      ? a[field].index === b[field].index && a[field].sets.length === b[field].sets.length
      : a[field] === b[field],
  )
}
