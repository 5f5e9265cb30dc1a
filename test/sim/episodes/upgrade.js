import { formatOf } from '../first-release.js'
import { firstRelease } from '../lib.js'
import { revive, storm } from '../storm.js'
import { Violation } from '../world.js'

/** Members are upgraded and rolled back in a storm, at times with one down throughout. In the end the version is 2. */
export async function upgrade(run) {
  const { cluster, dice, world } = run
  const absent = dice.chance(0.35) ? dice.pick(cluster.members.filter(({ old }) => old)) : undefined
  if (absent) cluster[dice.pick(['crash', 'powerCut'])](absent.id)
  const present = cluster.members.filter((host) => host !== absent)

  const duration = dice.scale(1500, 6000)
  await Promise.all([storm(run, { duration, spare: absent }), changeReleases(run, present, world.now + duration)])
  for (const host of present.filter(({ old }) => old)) await restart(run, host, false)
  if (absent) await requireWaitFor(run, absent)

  const risen = async () => {
    const { version, members } = await cluster.status()
    return version === 2 && members.every((member) => member.version === 2) && cluster.members.every(hasFormat2)
  }
  await cluster.until(risen, { every: 100, what: 'version 2, with format 2 in every directory' })
  await cluster.healthy()
}

const hasFormat2 = (host) => formatOf(host) === 2

async function changeReleases(run, hosts, end) {
  const { cluster, dice, world } = run
  while (world.now < end) {
    await cluster.sleep(dice.scale(10, 1000))
    const host = dice.pick(hosts.filter(({ running, old }) => running && (old || dice.chance(0.3))))
    if (host) await restart(run, host, !host.old)
  }
}

/** A roll back may race with the rise. It is given up only if the directory has format 2 by then. */
async function restart(run, host, rollBack) {
  const { cluster, dice, world } = run
  await cluster[dice.pick(['close', 'close', 'crash', 'powerCut'])](host.id)
  const old = rollBack && Boolean(firstRelease) && !hasFormat2(host)
  if (old !== host.old) {
    cluster.note(host.id, old ? 'is rolled back' : 'is upgraded')
    world.trace.count(old ? 'roll backs' : 'upgrades')
    if (host.rolledBack) host.upgradedAgainAt = world.now
    host.rolledBack = old
  }
  host.old = old
  await cluster.sleep(dice.scale(1, 500))
  await revive(run, host)
}

/** All the others are new by now, and have time to raise the version if they wrongly would. */
async function requireWaitFor(run, absent) {
  const { cluster, dice, world } = run
  await cluster.sleep(dice.between(1000, 3000))
  const { version } = await cluster.status()
  if (version === 2) throw new Violation(`The version is 2, though ${absent.id} has been down throughout`)
  world.trace.count('members down throughout an upgrade')
  cluster.note(absent.id, 'is upgraded')
  absent.old = false
  await revive(run, absent)
}
