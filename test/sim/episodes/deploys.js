import { revive, storm } from '../storm.js'
import { Violation } from '../world.js'
import { repaired } from './injuries.js'

const MOST_INSTANCES = 9

/** Any number of instances start and leave, in any order. Without a storm, no call may fail on any of them. */
export async function deploy(run) {
  const { cluster, dice, world, load, plan } = run
  await cluster.healthy()
  const old = dice.shuffle(cluster.members)
  const leavers = dice.chance(0.5) ? old : dice.some(old)
  const needed = Math.max(0, plan.discovery.expect - (old.length - leavers.length))
  const newcomers = dice.int(needed, Math.max(needed, Math.min(leavers.length + 1, MOST_INSTANCES - old.length)))
  const isStormy = dice.chance(0.6)
  const spread = dice.pick([1, 300, 3000])
  const soon = (change) => cluster.sleep(dice.between(0, spread)).then(change)
  load.calm = !isStormy
  run.shrinking = true
  await Promise.all([
    isStormy && storm(run, { duration: dice.between(1000, 4000), tearing: false }),
    ...leavers.map((host) => soon(() => leave(run, host, isStormy))),
    ...Array.from({ length: newcomers }, () => soon(() => revive(run, cluster.names.add(`n${++run.lastNumber}`)))),
  ])
  load.calm = false
  run.shrinking = false
  await cluster.healthy()
  world.trace.count(isStormy ? 'deploys in a storm' : 'deploys without a failed call')
}

/** Its disk is thrown away the moment that `leave()` has resolved. */
async function leave({ cluster, dice, world, load }, host, isStormy) {
  // One that is down for a while may be forgotten meanwhile.
  if (isStormy) load.spared.add(host)
  const hasLeft = async () => {
    if (!host.running) return false
    cluster.note(host.id, 'leaves')
    const asked = host.db.cluster.leave({ timeout: Math.ceil(dice.pick([dice.scale(5, 2000), 10_000])) }).then(
      () => true,
      (error) => {
        if (!['RING_TIMEOUT', 'LEVEL_DATABASE_NOT_OPEN'].includes(error.code)) world.fail(error)
        world.trace.count('leaves that failed')
      },
    )
    return (await host.process.unlessDead(asked)) && host.running
  }
  await cluster.until(hasLeft, { within: 90_000, every: 100, what: `${host.id} to leave` })
  cluster.note(host.id, 'has left')
  cluster.names.retire(host)
  load.burst(host)
  await cluster.sleep(dice.scale(1, 1500))
  await world.within(30_000, `${host.id} to close`, host.close())
  world.trace.count('instances that left')
}

/** Nobody leaves: each newcomer settles, and then an old instance is killed. No call on the others may fail. */
export async function replaceByKilling(run) {
  const { cluster, dice, world, load } = run
  await cluster.healthy()
  if (cluster.members.length < 3) return deploy(run)
  Object.assign(load, { calm: true, killing: true })
  for (const host of dice.some(cluster.members, 1, 3)) {
    const db = await revive(run, cluster.names.add(`n${++run.lastNumber}`))
    await world.within(60_000, 'a newcomer to settle', db.cluster.settled())
    const isSafe = async () => (await host.db.cluster.safeToStop()).safe
    if (dice.chance(0.5)) await cluster.until(isSafe, { every: 100, what: `${host.id} to be safe to stop` })
    cluster.powerCut(host.id)
    cluster.injure(host.id, 'is gone with its disk')
    cluster.names.retire(host)
    await db.ready().catch(({ message }) => world.fail(new Violation(`Without ${host.id}: ${message}`)))
    world.trace.count('instances replaced by killing')
  }
  load.calm = false
  await repaired(run)
  load.killing = false
}
