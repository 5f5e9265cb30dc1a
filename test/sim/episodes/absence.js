// A member stops at an aimed moment, and stays away while the replica sets move on without it.
import { addressOf } from '../cluster.js'
import { revive } from '../storm.js'
import { repaired } from './injuries.js'

/** Kills the host that `victimOf(message, from, to)` first names, and loses all that it sends or gets meanwhile. */
async function killAt({ cluster, dice }, victimOf, cause) {
  let id
  const filter = cluster.network.drop((message, from, to) => {
    id ??= victimOf(message, from, to)
    return from === id || to === id
  })
  await cause()
  for (let waited = 0; !id && waited < 3000; waited += 2) await cluster.sleep(2)
  await cluster.sleep(dice.scale(1, 50))
  if (id) cluster.crash(id)
  filter.stop()
  return cluster.host(id)
}

/** A unit is rebuilt, and stops as it is being seated. Then another member stops, and the rest must serve. */
export async function reseating(run) {
  const { cluster, dice, world } = run
  const status = await cluster.healthy()
  const { id } = dice.pick(status.members.filter(({ role }) => role === 'unit'))
  const sets = dice.int(1, 2)
  const seats = ({ part, entries }) => part === 0 && entries?.some(({ command }) => command.sets?.length === sets)
  cluster.crash(id)
  cluster.wipe(id)
  const rebuilt = cluster.host(id)
  await killAt(
    run,
    (message, _from, to) => (to === id && seats(message) ? id : undefined),
    () => revive(run, rebuilt),
  )
  await cluster.sleep(dice.scale(100, 1000))
  const other = dice.pick(cluster.members.filter((host) => host !== rebuilt))
  cluster.crash(other.id)
  const db = await revive(run, rebuilt)
  if (db && cluster.durability.hasBothQuorums(0, other.id)) {
    world.trace.count('takeovers by a replica just seated')
    await db.put('reseated', '')
  }
  await revive(run, other)
  await repaired(run)
}

/** A candidate stops before anyone has heard it, and new units take its place in some parts before it is back. */
export async function unheardCandidate(run) {
  const { cluster, dice, world } = run
  await cluster.healthy()
  const master = dice.pick(cluster.members)
  const standing = ({ type }, from) => (type === 'stand' ? from : undefined)
  // The candidate is that member's standby or, if nothing is aimed until it is back, that member itself.
  const crash = () => cluster.crash(master.id)
  const returning = dice.chance(0.3)
  if (returning) {
    crash()
    await cluster.sleep(dice.scale(50, 500))
  }
  const away = await killAt(run, standing, returning ? () => revive(run, master) : crash)
  if (away !== master) await revive(run, master)
  const id = `n${++run.lastNumber}`
  await revive(run, cluster.add(id, { id, address: addressOf(id), join: cluster.addresses() }))
  await cluster.sleep(dice.between(500, 1500))
  if (away) {
    world.trace.count('candidates that nobody heard')
    await revive(run, away)
  }
  await cluster.healthy()
}
