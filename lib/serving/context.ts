import type { Clock, Random } from '../base/clock.ts'
import type { Limits } from '../base/limits.ts'
import type { Logger } from '../base/logger.ts'
import type { Timers } from '../base/waiting.ts'
import type { Mesh } from '../cluster/mesh.ts'
import type { Entry, Result } from '../protocol/commands.ts'
import type { Direct } from '../protocol/messages.ts'
import type { Router } from '../routing/router.ts'
import type { Waits } from '../routing/waits.ts'
import type { LogWriter } from '../storage/log/writer.ts'
import type { Rows } from '../storage/rows/rows.ts'
import type { Part } from './part/part.ts'

/** Told of every entry that a replica applies. A witness has no result. */
export type Observer = (part: number, index: number, entry: Entry, result: Result | undefined) => void

/** What the pieces of a host share. All of it ends when the host stops. */
export interface HostContext {
  observe: Observer | undefined
  clock: Clock
  random: Random
  logger: Logger
  helloInterval: number
  suspectAfter: number
  limits: Limits
  mesh: Mesh
  router: Router
  log: LogWriter
  rows: Rows
  parts: Map<number, Part>
  timers: Timers
  /** Woken whenever entries have been applied. */
  waits: Waits
  send(to: number, message: Direct): void
  /** A trigger for work at the end of the turn. */
  work(task: () => void): () => void
  /** Takes `bytes` from what this turn may apply, if any is left. */
  mayApply(bytes: number): boolean
  /** The wall clock has been compared with those of the members that are reached. */
  knowsTime(): boolean
  /** The node has no room for more entries. */
  full(): boolean
  changed(part: number): void
  /** Stops the host. The node then deals with the cause. */
  fail(error: unknown): void
}
