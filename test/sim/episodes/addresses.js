import { revive } from '../storm.js'
import { amid } from './membership.js'

/** Some members, or all, come back at new addresses, perhaps across a partition. Every host is told where they are. */
export async function newAddresses(run) {
  const { cluster, dice, world } = run
  if (cluster.members.length < 2) return
  await cluster.healthy()
  const movers = dice.chance(0.5) ? cluster.members : dice.some(cluster.members)
  const port = ++run.lastPort
  const addresses = cluster.members.map((host) => (movers.includes(host) ? `${host.id}:${port}` : host.address))
  const stopped = [...cluster.hosts.values()].filter((host) => host.isClient || movers.includes(host))
  for (const { id } of stopped) cluster.crash(id)
  for (const [at, host] of cluster.members.entries()) host.joinAt(addresses, addresses[at])
  for (const host of stopped) if (host.isClient) host.options.addresses = addresses
  world.trace.count('changes of address', movers.length)

  const ids = dice.shuffle(cluster.members.map(({ id }) => id))
  if (dice.chance(0.6)) cluster.isolate(...ids.slice(0, ids.length >> 1))
  await amid(run, () => Promise.all(stopped.map((host) => revive(run, host))))
  await cluster.sleep(dice.scale(100, 1000))
  cluster.heal()
  const mapped = async () => {
    const { members } = await cluster.status()
    return members?.every(({ id, address }) => address === cluster.host(id).address)
  }
  await cluster.until(mapped, { every: 100, what: 'the map to have the new addresses' })
  await cluster.healthy()
}
