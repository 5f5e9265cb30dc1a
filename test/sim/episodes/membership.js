import { addressOf } from '../cluster.js'
import { servesWithout } from '../margins.js'
import { revive, storm } from '../storm.js'

const MOST_MEMBERS = 7

/** Runs `change`, in a storm or not. */
export function amid(run, change, options) {
  const weather = run.dice.chance(0.6) && storm(run, options)
  return Promise.all([weather, run.cluster.sleep(run.dice.scale(1, 500)).then(change)])
}

export async function join(run) {
  const { cluster, dice, world } = run
  if (cluster.members.length >= MOST_MEMBERS) return removal(run)
  const { members } = await cluster.healthy()
  const [first] = cluster.members
  if (!first.options.id) {
    await cluster.close(first.id)
    await cluster.start(first.id, { id: first.id, address: addressOf(first.id) })
    world.trace.count('lone stores grown')
  }
  const units = members.filter(({ role }) => role === 'unit').map(({ id }) => id)
  const roles = [{}, {}, {}, { role: 'mirror', units: dice.some(units, 1, 2) }]
  if (units.length === 2 && members.length === 2) roles.push({ role: 'witness' }, { role: 'witness' })
  const id = `n${++run.lastNumber}`
  const options = { id, address: addressOf(id), join: cluster.addresses(), ...(units.length > 1 && dice.pick(roles)) }
  await amid(run, () => revive(run, cluster.add(id, options)))
  await cluster.healthy()
  refreshHints(cluster)
  world.trace.count('joins')
}

/** Removes a live member, or a dead one that the cluster can do without. */
export async function removal(run) {
  const { cluster, dice, world, load } = run
  const status = await cluster.healthy()
  const units = status.members.filter(({ role }) => role === 'unit').length
  const member = dice.pick(
    status.members.filter(({ role }) => role !== 'unit' || units > 2 || status.members.length === 2),
  )
  if (!member || units < 2) return storm(run)
  const host = cluster.host(member.id)
  const dead = servesWithout(status, [host.id]) && dice.chance(0.5)
  load.spared.add(host)
  if (dead) cluster[dice.pick(['crash', 'powerCut'])](host.id)
  run.shrinking = true
  await amid(run, () => remove(run, host), { tearing: !dead, spare: dead && host })
  run.shrinking = false
  if (host.state === 'open') await world.within(30_000, `${host.id} to close`, cluster.close(host.id))
  cluster.discard(host.id)
  refreshHints(cluster)
  await cluster.healthy()
  world.trace.count(dead ? 'removals of the dead' : 'removals')
}

export function remove({ cluster, dice }, { id }) {
  // A member that has itself been removed sees none.
  const lacksIt = ({ members = [] }) => members.length > 0 && members.every((member) => member.id !== id)
  const removed = async () => {
    const via = dice.pick(cluster.members.filter((host) => host.running && host.id !== id))
    if (!via) return false
    cluster.note(via.id, `removes ${id}`)
    const asked = via.db.cluster.remove(id, { timeout: 5000 }).then(
      () => true,
      // An earlier try may have gone through.
      async ({ code }) => code === 'RING_CONFIG' && lacksIt(await cluster.status()),
    )
    return via.process.unlessDead(asked)
  }
  return cluster.until(removed, { within: 60_000, every: 200, what: `the removal of ${id}` })
}

/** As an operator would, so that no host is left knowing only members that have gone. */
export function refreshHints(cluster) {
  for (const { id, options, isClient } of cluster.hosts.values()) {
    if (isClient) options.addresses = cluster.addresses()
    else if (options.join && cluster.members.length > 1) options.join = cluster.addresses(id)
  }
}

/** Members die one after another, for long enough that the ring closes over them if it may. Then all return. */
export async function outage(run) {
  const { cluster, dice, plan } = run
  const hosts = dice.some(cluster.members, 1, Math.max(1, cluster.members.length - 2))
  for (const host of hosts) {
    cluster[dice.pick(['crash', 'powerCut'])](host.id)
    await cluster.sleep(plan.heals ? plan.options.healAfter + dice.between(400, 1200) : dice.between(300, 1000))
  }
  await amid(run, () => Promise.all(hosts.map((host) => revive(run, host))))
}
