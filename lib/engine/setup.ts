import type { Pace } from '../base/timeouts.ts'
import type { MemberConfig } from '../node/config.ts'
import type { Credentials } from '../transport/secure-transport.ts'

/** All that a worker needs to open a node, as plain data. */
export interface Setup extends Pace {
  credentials: Credentials
  node: { type: 'member'; location: string; config: MemberConfig } | { type: 'client'; addresses: string[] }
  /** Why the worker before this one ended. */
  restartedAfter?: string
  /** `cluster.leave()` has succeeded in an earlier worker. */
  hasLeft?: boolean
}
