import { storm, visit } from '../storm.js'

/**
 * Just as a write is answered, its caller and perhaps a member freeze, deaf to the network, for longer than a part may
 * remember a caller. Short-lived clients push it out of that memory. Then the frozen go on from where they were.
 */
export async function freeze(run) {
  const { cluster, dice, world, load } = run
  const { network } = cluster
  const isAnswer = (message, to) => message.type === 'written' && (!cluster.host('c') || to === 'c')
  const prepared = new Set()
  let caller
  const answers = network.drop((message, _from, to) => {
    if (message.command?.type === 'prepare') prepared.add(message.id)
    if (isAnswer(message, to) && (prepared.has(message.id) || dice.chance(0.02))) caller ??= cluster.host(to)
    return to === caller?.id && message.type === 'written'
  })
  for (let tries = 0; !caller && tries < 20; tries++) {
    load.burst(cluster.host('c'))
    await cluster.sleep(50)
  }
  if (caller) await cluster.sleep(dice.scale(1, 300))
  const member = dice.chance(0.85) && dice.pick(cluster.members.filter((host) => host !== caller))
  const frozen = [member, caller].filter(Boolean)
  for (const { id } of frozen) {
    cluster.pause(id)
    cluster.isolate(id)
  }
  answers.stop()
  if (!caller && !member) return storm(run)
  world.trace.count('long freezes')

  await cluster.sleep(dice.between(2200, 3500))
  await visit(run, dice.int(1, 3))
  for (const [at, { id }] of frozen.entries()) {
    cluster.resume(id)
    await cluster.sleep(dice.scale(20, 300))
    for (const other of cluster.hosts.values()) if (!frozen.slice(at + 1).includes(other)) network.heal(id, other.id)
    await cluster.sleep(dice.scale(200, 1000))
  }
  cluster.heal()
}
