import { aim, blockAll } from './aimed-faults.js'
import { FAULTS, TEARING } from './faults.js'

/** For `duration`, the plan's faults strike at random and its aims at their moments. Afterwards all are undone. */
export async function storm(run, { duration = run.dice.scale(500, 4000), tearing = true, spare } = {}) {
  const { world, cluster, dice, plan, load } = run
  const names = plan.faults.filter((name) => tearing || !TEARING.includes(name))
  const end = world.now + duration
  const hosts = () => [...cluster.hosts.values()].filter((host) => host !== spare)
  const strikes = []
  const context = {
    cluster,
    dice,
    tearing,
    skew: plan.skew,
    // One member may be on its way in, and two on their way out.
    clocksCanVote: cluster.members.length >= 3 && !run.shrinking,
    degraded: new Set(),
    ids: () => dice.shuffle([...cluster.hosts.keys()]),
    member: () => dice.pick(cluster.members),
    alive: () => hosts().filter((host) => host.state !== 'down'),
    running: () => hosts().filter((host) => host.running),
    while: (spans = plan.faultSpans) =>
      world.sleep(Math.max(0, Math.min(end - world.now, dice.pick(spans) * dice.scale(1, 6)))),
    revive: (host) => revive(run, host),
    visit: (count) => visit(run, count),
    track: (strike) => strikes.push(Promise.resolve(strike).catch((error) => world.fail(error))),
  }
  const disarm = [...plan.blocked.map((one) => blockAll(context, one)), ...plan.aims.map((one) => aim(context, one))]
  while (world.now < end) {
    // Faults bite hardest on operations that are under way.
    load.burst()
    await world.sleep(dice.scale(0.2, 5 * (plan.networkLatency + plan.diskLatency)))
    const name = dice.pick(names)
    if (name) {
      world.trace.count(`fault: ${name}`)
      context.track(FAULTS[name](context))
    }
    await world.sleep(Math.max(0, Math.min(end - world.now, dice.between(0, 2 * plan.faultGap))))
  }
  for (const stop of disarm) stop()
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

/** Clients that each start a few steps and are soon closed or killed. Each is a new caller for the parts to remember. */
export function visit(run, count) {
  const { cluster, dice, load, world } = run
  if (!cluster.members[0].options.id) return
  const one = async () => {
    const host = cluster.makeHost(`v${++run.visitors}`, { addresses: cluster.addresses() })
    await host.start()
    world.trace.count('short-lived clients')
    load.burst(host)
    await cluster.sleep(dice.scale(20, 400))
    if (dice.chance(0.3)) host.kill(false)
    else await host.close()
  }
  return Promise.all(Array.from({ length: count }, () => cluster.sleep(dice.scale(1, 200)).then(one)))
}
