const MiB = 1024 * 1024

/** The sizes and ages at which a node trims, flushes or pushes back. The simulator lowers them. */
export const LIMITS = {
  /** The log file is rewritten once it has grown by this much. */
  logBytes: 16 * MiB,
  /** Entries kept in memory for replicas that lag. One that lags further gets a copy. */
  tailBytes: 32 * MiB,
  /** More of them, for parts that are being copied. */
  copyTailBytes: 96 * MiB,
  /** Entries not yet in the record store. Beyond this a node takes no more. */
  backlogBytes: 96 * MiB,
  /** Entries of one part that are on their way to one replica. */
  windowBytes: MiB,
  /** The log that a witness keeps for a unit that is away, and how much of that gathers in memory before it is spilled. */
  witnessBytes: 1024 * MiB,
  spillBytes: 8 * MiB,
  /** Rows kept in memory, in front of the record store. */
  cacheBytes: 32 * MiB,
  /** The index of the records: enough for six million that last. A write to any other record reads the row that it replaces. */
  indexBytes: 96 * MiB,
  flushRows: 2048,
  flushBytes: 4 * MiB,
  flushMs: 250,
  /** Effects kept for watchers, shared evenly among the parts. */
  historyBytes: 256 * MiB,
  historyMs: 3_600_000,
  /** Effects this young are kept whatever their size. */
  historyGraceMs: 5_000,
  /** Effects that are pushed to one node and not yet taken. */
  pushBytes: 4 * MiB,
  /** Effects that wait for one watcher. Beyond this it falls behind, and later reads history. */
  watcherBytes: 256 * 1024,
  /** How many callers a part remembers, and for how long. Replicas must agree on both. */
  callers: 1024,
  callerMemoryMs: 60_000,
  /** This many are remembered at any age, so that a master whose clock is far ahead forgets no live caller. */
  agelessCallers: 16,
  /** Votes and writes that a handle has on the wire. More would lengthen every turn and gain nothing. */
  activeRequests: 2048,
  /** One page of a scan or a copy, and one row of a witness's log. */
  pageBytes: 256 * 1024,
  copyBytesPerSecond: 32 * MiB,
  firstScrubMs: 60_000,
  scrubMs: 6 * 3_600_000,
}

export type Limits = typeof LIMITS
