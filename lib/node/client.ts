import { randomId } from '../base/clock.ts'
import { messageOf } from '../base/errors.ts'
import { Turn } from '../base/turn.ts'
import { ignore, Timers } from '../base/waiting.ts'
import { ClusterClock } from '../cluster/cluster-clock.ts'
import { Mesh } from '../cluster/mesh.ts'
import { Router } from '../routing/router.ts'
import type { ClientConfig, Participant } from './config.ts'
import { removeMember } from './membership/removal.ts'
import { PeerPoller } from './peer-poller.ts'
import { EventReporter } from './status/event-reporter.ts'
import { StatusReader } from './status/status-reader.ts'

/** A router with no replicas. Its hellos make it Lv's third party. */
export function openClient(given: ClientConfig): Participant {
  const clock = new ClusterClock(given.clock)
  const config = { ...given, clock }
  const { logger, addresses, helloInterval, suspectAfter } = config
  const onError = (error: unknown) => logger.error({ error: messageOf(error) }, 'Unexpected error')
  const turn = new Turn(clock, onError)
  const timers = new Timers(clock)
  const mesh: Mesh = new Mesh(config, turn, {
    introduce: () => ({ id: '', directoryId: 0, founding: 0 }),
    hints: () => addresses.map((address) => [address, 0]),
    disk: () => ({ disk: 'none', directoryId: 0, logPositionAtOpen: 0, logPosition: 0 }),
    trusts: () => true,
    receive: (from, message) => router.receive(from, message),
    receiveGuest: ignore,
    refused: ({ message }) => logger.warn({ detail: message }, 'A link was refused'),
    changed: () => {
      router.changed()
      poller.meet()
    },
    rerouted: (node) => router.rerouted(node),
    drained: ignore,
    onError,
  })
  mesh.self = -randomId(config.random)
  const router = new Router(config, mesh, turn)
  const statusReader = new StatusReader(mesh, router, 2 * suspectAfter)
  const poller = new PeerPoller(clock, mesh, router, 2 * suspectAfter)
  const reporter = new EventReporter(config, mesh, router.routes, statusReader)
  mesh.tick()
  timers.every(helloInterval, () => {
    mesh.tick()
    poller.tick()
    router.tick()
    reporter.tick([])
  })
  return {
    data: router,
    locate: (key, call) => statusReader.locate(key, call),
    status: (call) => statusReader.status(call, []),
    remove: (id, call) => removeMember(mesh, router, id, call, () => false),
    async close() {
      await router.drain()
      router.waits.close()
      timers.stop()
      await mesh.connections.close()
    },
  }
}
