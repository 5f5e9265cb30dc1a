import { RingError } from '../base/errors.ts'
import type { CallErrors } from '../base/waits.ts'
import type { Network } from '../cluster/network.ts'
import { explainTimeout } from './explanations.ts'
import type { PeerPoller } from './peer-poller.ts'
import type { Routes } from './routes.ts'

/** What a member knows of itself. */
export interface OwnObstacles {
  /** Why nothing can work here, if waiting will not mend it. */
  fatal(): RingError | undefined
  /** What keeps it from entering a cluster, if it knows. */
  obstacle(): string | undefined
}

/** The errors with which a router's calls end when they get nowhere. */
export function callErrorsOf(
  { roster, detector, connections }: Network,
  routes: Routes,
  blockageOf: PeerPoller['blockageOf'],
  own: OwnObstacles | undefined,
): CallErrors {
  return {
    timeout: (part) => {
      const obstacle = roster.map ? undefined : own?.obstacle()
      const cause = obstacle ?? explainTimeout({ roster, detector, routes }, part, blockageOf(part))
      const refusal = connections.refusals()?.error
      return new RingError('RING_TIMEOUT', `Timed out: ${cause}.${refusal ? ` ${refusal.message}` : ''}`, {
        cause: refusal,
      })
    },
    fatal: () => {
      const refusals = connections.refusals()
      return own?.fatal() ?? (refusals?.all && !routes.of(0).master ? refusals.error : undefined)
    },
  }
}
