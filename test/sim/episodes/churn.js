import { addressOf } from '../cluster.js'
import { mayLoseDisk } from '../margins.js'
import { revive, storm } from '../storm.js'
import { repaired } from './injuries.js'
import { refreshHints, remove } from './membership.js'

const MOST_MEMBERS = 7

/**
 * Members of every role come and go at once, in a storm, with no wait for health between the changes. One member may
 * be away throughout, and one may lose its disk, in the midst of it or just after.
 */
export async function churn(run) {
  const { cluster, dice, world, plan } = run
  if (!cluster.members[0].options.id) return storm(run)
  const { members } = await cluster.healthy()
  const units = members.filter(({ role }) => role === 'unit').map(({ id }) => id)
  const anchor = dice.pick(units)
  const { diskLoss: loss } = plan.churn
  const leavers = dice.shuffle(cluster.members.filter(({ id }) => id !== anchor)).slice(0, plan.churn.leavers)
  const joiners = plan.churn.joiners.slice(0, Math.max(0, MOST_MEMBERS - members.length))
  const absentees = { nobody: [], 'a unit': units, anybody: members.map(({ id }) => id) }[plan.churn.away]
  const away = cluster.host(dice.pick(absentees))
  if (away) cluster.crash(away.id)
  await cluster.sleep(dice.scale(10, 1000))

  const gone = []
  const soon = (change) => cluster.sleep(dice.scale(1, 1000)).then(change)
  for (const host of leavers) run.load.spared.add(host)
  const staying = new Set(units)
  const dismiss = (host) => {
    staying.delete(host.id)
    return remove(run, host)
  }
  const changes = Promise.all([
    ...leavers.map((host) => soon(() => dismiss(host)).then(() => gone.push(host))),
    ...joiners.map((role) => soon(() => admit(run, units, role))),
  ])
  const loseDisk = () => wipeAny(run, leavers, staying)
  // A mirror whose units have left has no vote, so the others can go on without hearing its clock.
  run.shrinking = members.filter(({ id, role }) => role !== 'mirror' && !leavers.includes(cluster.host(id))).length < 2
  await Promise.all([
    storm(run, { duration: dice.between(1000, 3000), tearing: loss === 'none', spare: away }),
    loss === 'amid' && soon(loseDisk),
  ])
  await Promise.race([changes, cluster.sleep(1000)])
  await discard(run, gone)
  const back = () => away && revive(run, away)
  await Promise.all([loss === 'after' && loseDisk(), cluster.sleep(dice.scale(0.1, 300)).then(back)])
  await changes
  await discard(run, gone)
  run.shrinking = false
  await repaired(run)
  world.trace.count('removals in churn', leavers.length)
}

function admit(run, units, role) {
  const { cluster, dice, world } = run
  const id = `n${++run.lastNumber}`
  const backs = role === 'mirror' && { units: dice.some(units, 1, 2) }
  world.trace.count(`joins of a ${role} in churn`)
  return revive(run, cluster.add(id, { id, address: addressOf(id), join: cluster.addresses(), role, ...backs }))
}

async function wipeAny(run, leavers, staying) {
  const { cluster, dice, world } = run
  const sets = cluster.durability.voterSets()
  const host = dice.pick(
    cluster.members.filter((one) => !leavers.includes(one) && mayLoseDisk(sets, cluster.durability.nodeOf(one.id))),
  )
  // A replica set in which it is the only unit may be on the wire, and in no log yet.
  if (!host || (staying.size === 1 && staying.has(host.id))) return
  cluster.crash(host.id)
  cluster.wipe(host.id)
  world.trace.count('disks lost in churn')
  // The founders that it lists may all be leaving.
  host.joinAt(cluster.addresses(host.id))
  await revive(run, host)
}

async function discard({ cluster, world }, gone) {
  for (const { id, state } of gone.splice(0)) {
    if (state === 'open') await world.within(30_000, `${id} to close`, cluster.close(id))
    else cluster.crash(id)
    cluster.discard(id)
  }
  refreshHints(cluster)
}
