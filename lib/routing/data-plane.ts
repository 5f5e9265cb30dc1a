import type { Change, Effect, Key, Position, Range, StoredRecord } from '../base/data.ts'
import type { Call } from '../base/waits.ts'
import type { Scan } from './snapshots/scan.ts'

export type { Call, Scan }

/** `null` if this node has no copy of the key's part. */
export type OwnRecord = StoredRecord | undefined | null

export type Outcome =
  /** `version` is that of the records written, if the change lay in one part; else 0. There are `numbers`, one from
   * each operation, if it lay in one part, or if its operations did and foresee theirs. */
  | { applied: true; version: number; numbers?: number[] | undefined }
  /** Nothing was written, because a check on `key` failed, or an operation on it gave this `refusal`. That key was at `version`. */
  | { applied: false; key: Key; version: number; refusal?: string | undefined }

export interface Identity {
  cluster: string
  parts: number
  version: number
}

/** Other writers to the reserved keys wait, for a short time. It helps progress and has no part in safety. */
export interface Reservation {
  readonly ticket: number
  /** Call it in every case, once the write has been tried or given up. */
  release(): void
}

/**
 * One consistent state of some ranges, pinned on replicas until it is released. Reads wait until it is fixed, and must
 * keep within the ranges.
 */
export interface ClusterSnapshot {
  /** Each part's position in this state, by part; 0 for a part that cannot hold any of the ranges' keys. */
  positions(): Promise<Position[]>
  getMany(keys: Key[], call: Call): Promise<(StoredRecord | undefined)[]>
  /** A scan holds no resource of its own. Without `values`, records come with empty values. */
  scan(range: Range, reverse: boolean, values: boolean): Scan
  release(): void
}

/** What happened in one part after a position, in order. */
export interface PartChanges {
  part: number
  effects: Effect[]
  /** Where to go on from. It moves without effects too. */
  position: Position
}

export interface PartPosition {
  part: number
  position: Position
}

/** Adds a range to a feed, or takes it out. The ranges are a set, so adding one twice is as adding it once. */
export interface RangeEdit {
  range: Range
  wanted: boolean
}

export interface FeedChanges extends PartChanges {
  /** Where `effects` begin. That may be before the part's last `position`, or after it: then the feed has left a gap. */
  from: Position
  /** How many of the feed's edits are in force after `position`. */
  edits: number
}

/** The effects in a changing set of ranges, and perhaps others, from about the present on. */
export interface Feed {
  edit(edits: RangeEdit[]): void
  /** Waits for news, through any outage. Without any, it tells now and then how far the parts have come. */
  next(): Promise<FeedChanges[]>
  close(): void
}

/** One run of a member or a client, from its opening until it closes, dies or has its thread restarted. */
export interface Run {
  node: number
  runId: number
}

/** Something that a run holds, and that another would take over. */
export interface Holding {
  run: Run
  /** The record that a takeover would write. Nobody is judged while its part is not served. */
  key: Key
  /** A run also counts as gone if Lv's table makes it give way to this node. */
  asStandby: boolean
}

/** Where one part's tasks should run. */
export interface Line {
  /** Best first: as a rule the part's master, and then the others in line. */
  units: number[]
  /** Whether a master is reached. */
  served: boolean
  /** It has no master, and too few voters are reached for it to get one. */
  down: boolean
}

/** Numbers of calls: of reads and writes that are not large, and of scans that wait for their first records. */
export interface LaneCounts {
  small: number
  scans: number
}

/**
 * The cluster's data as bytes, from a member or a client: all that `api/` stands on.
 *
 * Buffers passed in are kept and must not change afterwards. Buffers handed out may be shared and must not be changed.
 * Every method waits for the cluster, up to its call's deadline, and fails with a `RingError`.
 */
export interface DataPlane {
  /** The cluster's identity, its number of parts and its version, once known. */
  identity(call: Call): Promise<Identity>
  /** The wall clock, as the members agree on it. */
  wall(call: Call): number | Promise<number>
  /** Linearizable. */
  get(key: Key, call: Call): Promise<StoredRecord | undefined>
  /** From this node's own copy, at one moment. */
  getLocal(keys: Key[], call: Call): OwnRecord[] | Promise<OwnRecord[]>
  /** Atomic across parts. It waits for this handle's earlier snapshots of its keys, and retries clashes by itself. */
  write(change: Change, call: Call, reservation?: Reservation): Promise<Outcome>
  /** Of this node's writes that checked `key` and have ended in doubt, each is by then applied or never will be. */
  settleWrites(key: Key, call: Call): Promise<void>
  reserve(keys: Key[], call: Call): Promise<Reservation>
  /**
   * Starts at once. A failure shows in the snapshot's reads. A `local` one pins own copies and takes no vote. With `parts`
   * it waits only for those, and the records and positions of others may be missing.
   */
  snapshot(ranges: Range[], call: Call, local: boolean, parts?: number[]): ClusterSnapshot
  /** By part: past every write that has been acknowledged, and before every write not yet begun. */
  positions(call: Call): Promise<Position[]>
  /** One at a time: a member serves each node one subscription. */
  feed(): Feed
  /**
   * The next page of the effects in `ranges`, and perhaps others, for the parts that can be moved on just now: maybe
   * none. Fails with `RING_CURSOR_EXPIRED`.
   */
  history(ranges: Range[], from: PartPosition[], call: Call): Promise<PartChanges[]>
  /** Makes every later version greater than `version`, and every earlier position expire. */
  rebase(version: number, call: Call): Promise<void>
  /** Resolves once every part has just been read and written from here. */
  ready(call: Call): Promise<void>
  /** This run, with its member's id, which is empty for a client. It waits for the cluster's version 2. */
  ownRun(call: Call): Promise<Run & { member: string }>
  /** Resolves once no member that is reached has a link with the run. This node's own run is never gone. */
  untilGone(holding: Holding, call: Call): Promise<void>
  /** Resolves once this node cannot write `key`, and so would not hear if others did. */
  untilCutOff(key: Key, call: Call): Promise<void>
  /** One for each part. It waits until they differ from `known`. */
  lines(known: Line[], call: Call): Promise<Line[]>
  /** Whether the handle is so overloaded that a scan had better not begin, with so many `starting` already. */
  refusesScan(starting: number): boolean
  /** How many calls may be under way, or `Infinity` unless the handle is overloaded. So many more have been `refused`. */
  allowance(refused: LaneCounts): LaneCounts | Promise<LaneCounts>
  /** The handle is about to close, and first waits for its reads: snapshots that are not fixed soon fail. */
  beginClosing(): void
}
