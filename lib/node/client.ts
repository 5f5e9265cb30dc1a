import { randomId } from '../base/clock.ts'
import { messageOf } from '../base/errors.ts'
import { Turn } from '../base/turn.ts'
import { ignore, Timers } from '../base/waiting.ts'
import { ClusterClock } from '../cluster/cluster-clock.ts'
import { Mesh } from '../cluster/mesh.ts'
import { Router } from '../routing/router.ts'
import type { ClientConfig, Participant } from './config.ts'
import { removeMember } from './membership/removal.ts'
import { Inspector } from './peer-poller.ts'
import { Herald } from './status/event-reporter.ts'
import { Overview } from './status/status-reader.ts'

/** A router with no replicas. Its hellos make it Lv's third party. */
export function openClient(given: ClientConfig): Participant {
  const clock = new ClusterClock(given.clock)
  const config = { ...given, clock }
  const { logger, addresses, helloInterval, suspectAfter } = config
  const onError = (error: unknown) => logger.error({ error: messageOf(error) }, 'Unexpected error')
  const turn = new Turn(clock, onError)
  const timers = new Timers(clock)
  const mesh: Mesh = new Mesh(config, turn, {
    introduce: () => ({ id: '', store: 0, founding: 0 }),
    hints: () => addresses.map((address) => [address, 0]),
    disk: () => ({ disk: 'none', store: 0, openedAt: 0, mark: 0 }),
    trusts: () => true,
    receive: (from, message) => router.receive(from, message),
    receiveGuest: ignore,
    refused: ({ message }) => logger.warn({ detail: message }, 'A link was refused'),
    changed: () => {
      router.changed()
      inspector.meet()
    },
    rerouted: (node) => router.rerouted(node),
    drained: ignore,
    onError,
  })
  mesh.self = -randomId(config.random)
  const router = new Router(config, mesh, turn)
  const overview = new Overview(mesh, router, 2 * suspectAfter)
  const inspector = new Inspector(clock, mesh, router, 2 * suspectAfter)
  const herald = new Herald(config, mesh, router.routes, overview)
  mesh.tick()
  timers.every(helloInterval, () => {
    mesh.tick()
    inspector.tick()
    router.tick()
    herald.tick([])
  })
  return {
    data: router,
    locate: (key, call) => overview.locate(key, call),
    status: (call) => overview.status(call, []),
    remove: (id, call) => removeMember(mesh, router, id, call, () => false),
    async close() {
      await router.drain()
      router.waits.close()
      timers.stop()
      await mesh.switchboard.close()
    },
  }
}
