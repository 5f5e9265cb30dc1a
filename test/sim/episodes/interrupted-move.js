import { addressOf } from '../cluster.js'
import { revive } from '../storm.js'
import { repaired } from './injuries.js'
import { refreshHints, remove } from './membership.js'

const isJoint = ({ part, entries }) => part === 0 && entries?.some(({ command }) => command.sets?.length === 2)

/**
 * A unit leaves, so that the witness n4 takes its seat. The other unit misses the joint set, and stops with the master.
 * The next master cannot finish the move without it, and it comes back as it was, or wiped, or is replaced.
 */
export async function interruptedMove(run) {
  const { cluster, dice, world, load } = run
  await cluster.healthy()
  const [second, leaver] = dice.shuffle([cluster.host('n2'), cluster.host('n3')])
  let begun = false
  const filter = cluster.network.drop((message, from, to) => {
    begun ||= to === second.id && isJoint(message)
    return begun && (to === second.id || (from === 'n4' && message.type === 'accepted'))
  })
  load.spared.add(leaver)
  const leavers = [leaver]
  const removals = [remove(run, leaver)]
  for (let waited = 0; !begun && waited < 5000; waited += 2) await cluster.sleep(2)
  await cluster.sleep(dice.scale(5, 80))
  for (const id of ['n1', second.id]) cluster.crash(id)
  filter.stop()
  await revive(run, cluster.host('n1'))
  await cluster.sleep(dice.between(300, 1500))

  const ending = dice.pick(['returns', 'is wiped', 'is wiped', 'is replaced'])
  world.trace.count(`interrupted moves whose second unit ${ending}`)
  if (ending === 'is replaced') {
    const id = `n${++run.lastNumber}`
    await revive(run, cluster.add(id, { id, address: addressOf(id), join: cluster.addresses() }))
    leavers.push(second)
    removals.push(remove(run, second))
  } else {
    if (ending === 'is wiped') cluster.wipe(second.id)
    await revive(run, second)
  }
  await Promise.all(removals)
  for (const { id, state } of leavers) {
    if (state === 'open') await world.within(30_000, `${id} to close`, cluster.close(id))
    cluster.discard(id)
  }
  refreshHints(cluster)
  await repaired(run)
}
