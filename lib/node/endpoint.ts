import type { Logger } from '../base/logger.ts'
import { type Timeouts, timeoutsOf } from '../base/timeouts.ts'
import { Turn } from '../base/turn.ts'
import type { Waits } from '../base/waits.ts'
import { ClusterClock } from '../cluster/cluster-clock.ts'
import { Network, type NetworkOwner } from '../cluster/network.ts'
import type { PeerPoller } from '../routing/peer-poller.ts'
import type { PeerProber } from '../routing/peer-prober.ts'
import type { Querier } from '../routing/querier.ts'
import { type OwnReplicas, Router } from '../routing/router.ts'
import type { Routes } from '../routing/routes.ts'
import type { Environment, PeerConfig } from './config.ts'

/** What a member and a client both have: a clock, links to the members, and a router. */
export interface Endpoint extends Pick<Network, 'roster' | 'detector' | 'relay' | 'connections'> {
  clock: ClusterClock
  logger: Logger
  timeouts: Timeouts
  turn: Turn
  network: Network
  router: Router
  routes: Routes
  waits: Waits
  querier: Querier
  poller: PeerPoller
  prober: PeerProber
}

/** Each piece of a node names the things that it uses, and can touch no others. */
export type Uses<Names extends keyof Endpoint> = Pick<Endpoint, Names>

export function createEndpoint(
  config: PeerConfig & Pick<Environment, 'limits'>,
  owner: NetworkOwner,
  own?: OwnReplicas,
): Endpoint {
  const { random, logger, secureTransport } = config
  const clock = new ClusterClock(config.clock)
  const timeouts = timeoutsOf(config)
  const turn = new Turn(clock, owner.onError)
  const network = new Network({ clock, random, logger, timeouts, secureTransport }, turn, owner)
  const router = new Router({ clock, random, timeouts, limits: config.limits }, network, turn, own)
  const { roster, detector, relay, connections } = network
  const { routes, waits, querier, poller, prober } = router
  return {
    clock,
    logger,
    timeouts,
    turn,
    network,
    roster,
    detector,
    relay,
    connections,
    router,
    routes,
    waits,
    querier,
    poller,
    prober,
  }
}
