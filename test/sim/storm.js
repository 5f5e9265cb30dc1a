import { FAULTS, TEARING } from './faults.js'

/** For `duration`, the plan's faults strike at random. Afterwards all are undone and every host runs again. */
export async function storm(run, { duration = run.dice.scale(500, 4000), tearing = true, spare } = {}) {
  const { world, cluster, dice, plan, load } = run
  const names = plan.faults.filter((name) => tearing || !TEARING.includes(name))
  const end = world.now + duration
  const hosts = () => [...cluster.hosts.values()].filter((host) => host !== spare)
  const context = {
    cluster,
    dice,
    skew: plan.skew,
    degraded: new Set(),
    ids: () => dice.shuffle([...cluster.hosts.keys()]),
    member: () => dice.pick(cluster.members),
    alive: () => hosts().filter((host) => host.state !== 'down'),
    running: () => hosts().filter((host) => host.running),
    while: () => world.sleep(Math.max(0, Math.min(end - world.now, dice.pick([5, 300, 600]) * dice.scale(1, 6)))),
    revive: (host) => revive(run, host),
  }
  const strikes = []
  while (names.length > 0 && world.now < end) {
    // Faults bite hardest on operations that are under way.
    load.burst()
    await world.sleep(dice.scale(0.2, 5 * (plan.networkLatency + plan.diskLatency)))
    const name = dice.pick(names)
    world.trace.count(`fault: ${name}`)
    strikes.push(Promise.resolve(FAULTS[name](context)).catch((error) => world.fail(error)))
    await world.sleep(Math.max(0, Math.min(end - world.now, dice.between(0, 2 * plan.faultGap))))
  }
  await world.within(60_000, 'every open and close to finish', Promise.all(strikes))
}

/** Starts a host that is down. That may fail only on a full disk, or if it has been removed. */
export async function revive({ cluster, load }, host) {
  while (host.state === 'down' && cluster.host(host.id) === host) {
    try {
      return await cluster.start(host.id)
    } catch (error) {
      if (load.spared.has(host) && error.cause?.code === 'RING_CONFIG') return
      if (!/No space left/.test(`${error.cause?.message} ${error.cause?.cause?.message}`)) throw error
      await cluster.sleep(200)
    }
  }
}
