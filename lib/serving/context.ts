import type { Clock, Random } from '../base/clock.ts'
import type { Limits } from '../base/limits.ts'
import type { Logger } from '../base/logger.ts'
import type { Timeouts } from '../base/timeouts.ts'
import type { Waits } from '../base/waits.ts'
import type { FailureDetector } from '../cluster/failure-detector.ts'
import type { Relay } from '../cluster/relay.ts'
import type { Roster } from '../cluster/roster.ts'
import type { Entry, Result } from '../protocol/commands.ts'
import type { Direct } from '../protocol/messages.ts'
import type { CommitSender } from '../routing/commit-sender.ts'
import type { DataPlane } from '../routing/data-plane.ts'
import type { Presence } from '../routing/presence.ts'
import type { Querier } from '../routing/querier.ts'
import type { Routes } from '../routing/routes.ts'
import type { Writer } from '../routing/writer.ts'
import type { LogWriter } from '../storage/log/writer.ts'
import type { Rows } from '../storage/rows/rows.ts'
import type { Part } from './part/part.ts'

/** Told of every entry that a replica applies. A witness has no result. */
export type Observer = (part: number, index: number, entry: Entry, result: Result | undefined) => void

/** What the node lends to its replicas. */
export interface NodeServices {
  clock: Clock
  random: Random
  logger: Logger
  timeouts: Timeouts
  roster: Readonly<Omit<Roster, 'adopt'>>
  detector: Pick<FailureDetector, 'reaches' | 'report' | 'reports' | 'views' | 'publish' | 'announce'>
  relay: Pick<Relay, 'congested' | 'overfull' | 'carries'>
  routes: Pick<Routes, 'of'>
  querier: Pick<Querier, 'ask'>
  writer: Pick<Writer, 'command'>
  commitSender: Pick<CommitSender, 'send'>
  presence: Pick<Presence, 'isLinked' | 'check'>
  write: DataPlane['write']
  observe: Observer | undefined
  /** The wall clock has been compared with those of the members that are reached. */
  knowsTime(): boolean
  /** What this node's replicas report has changed. */
  reported(): void
}

/** What a `ReplicaHost` adds. All of it ends when the host stops. */
export interface HostServices {
  limits: Limits
  log: LogWriter
  rows: Rows
  parts: Map<number, Part>
  /** Woken whenever entries have been applied. */
  waits: Waits
  send(to: number, message: Direct): void
  /** A trigger for work at the end of the turn. */
  work(task: () => void): () => void
  /** Takes `bytes` from what this turn may apply, if any is left. */
  mayApply(bytes: number): boolean
  /** The format that the directory names. It may be ahead of the map, and never of the cluster. */
  format(): number
  /** Makes the directory name this format before something is stored that needs it. Nothing is returned if it does already. */
  requireFormat(format: number): Promise<void> | undefined
  /** The node has no room for more entries. */
  full(): boolean
  /** Arbitration has to look at this part again. */
  changed(part: number): void
  /** Stops the host. The node then deals with the cause. */
  fail(error: unknown): void
}

/** Each piece of a host names the things that it uses, and can touch no others. */
export type Uses<Names extends keyof (NodeServices & HostServices)> = Pick<NodeServices & HostServices, Names>
