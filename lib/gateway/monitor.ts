import { shared } from '../base/async.ts'
import type { Alarm, ClusterStatus, MemberEvent, TakeoverEvent } from '../node/status/types.ts'
import type { Database } from './records.ts'

const MAX_EVENTS = 100
const TIMEOUT_MS = 2000

type ClusterEvent =
  ({ type: 'takeover' | 'handback' } & TakeoverEvent) | ({ type: 'member' } & MemberEvent) | ({ type: 'alarm' } & Alarm)

/** Follows the cluster for `/status` and `/healthz`. However many ask at once, it asks the cluster once. */
export class Monitor {
  /** Newest first. `at` is in milliseconds since 1970. */
  readonly events: (ClusterEvent & { at: number })[] = []
  readonly status: () => Promise<ClusterStatus>
  readonly ready: () => Promise<void>
  readonly close: () => void

  constructor(db: Database) {
    const { cluster } = db
    this.status = shared(() => cluster.status({ timeout: TIMEOUT_MS }))
    this.ready = shared(() => db.ready({ timeout: TIMEOUT_MS }))

    const note = (event: ClusterEvent) => {
      if (this.events.unshift({ ...event, at: Date.now() }) > MAX_EVENTS) this.events.pop()
    }
    const takeover = (event: TakeoverEvent) => note({ type: 'takeover', ...event })
    const handback = (event: TakeoverEvent) => note({ type: 'handback', ...event })
    const member = (event: MemberEvent) => note({ type: 'member', ...event })
    const alarm = (event: Alarm) => note({ type: 'alarm', ...event })
    cluster.on('takeover', takeover).on('handback', handback).on('member', member).on('alarm', alarm)
    this.close = () => {
      cluster.off('takeover', takeover).off('handback', handback).off('member', member).off('alarm', alarm)
    }
  }
}
