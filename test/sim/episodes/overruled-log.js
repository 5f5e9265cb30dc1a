import { revive } from '../storm.js'

const unwrap = (message) => (message.type === 'relay' ? message.message : message)
const isAppend = (message) => unwrap(message).type === 'append'
const hasFirstEntry = ({ epoch, entries }) => entries.some((entry) => entry.epoch === epoch)

/**
 * Two masters in turn die with entries that nobody else has, and the first comes back to commit its own. A candidate then
 * knows that of an old epoch's entry, and meets the second's log, which is newer than its own and yet overruled.
 * Chance does not bring these steps together, so only their timing and the load are drawn. n3 is n1's standby.
 */
export async function overruledLog(run) {
  const { cluster, dice, load } = run
  const { network } = cluster
  const start = (id) => revive(run, cluster.host(id))
  await cluster.healthy()
  cluster.crash('n3')
  const unsent = network.drop(isAppend)
  for (const master of ['n1', 'n2']) {
    if (master === 'n1') load.burst(cluster.host(master))
    await cluster.sleep(dice.between(50, 400))
    cluster.crash(master)
  }
  unsent.stop()

  await start('n1')
  await cluster.sleep(dice.between(200, 600))
  const withheld = network.drop(
    (message, _from, to) => to === 'n3' && isAppend(message) && hasFirstEntry(unwrap(message)),
  )
  await start('n3')
  await cluster.sleep(dice.between(200, 600))

  const late = network.drop((message, from) => unwrap(message).type === 'promise' && from !== 'n2')
  cluster.crash('n1')
  withheld.stop()
  await start('n2')
  await cluster.sleep(dice.between(100, 800))
  late.deliver()
  await start('n1')
}
