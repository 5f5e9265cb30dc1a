import { revive } from '../storm.js'

const carriesFirstEntry = ({ epoch, entries }) => entries.some((entry) => entry.epoch === epoch)

/**
 * Master after master of part 0 dies soon after its election. Each reaches nobody with its log, or only the mirrors
 * while a unit gets nothing, or no more than the entries of earlier epochs. So logs of several epochs come to disagree.
 */
export async function briefMasters(run) {
  const { cluster, dice, load } = run
  const { members } = await cluster.healthy()
  const units = members.filter(({ role }) => role === 'unit').map(({ id }) => id)
  let master
  let passes
  const appends = cluster.network.drop((sent, from, to) => {
    const message = sent.type === 'relay' ? sent.message : sent
    if (message.type !== 'append' || message.part !== 0) return false
    if (sent.type !== 'relay') master ??= from
    return sent.type === 'relay' || !passes.get(to)(message)
  })
  const [none, earlier, all] = [() => false, (append) => append.probe || !carriesFirstEntry(append), () => true]
  for (let round = 0; round < 14; round++) {
    const isHeard = dice.chance(0.4)
    const share = (id) => (!isHeard ? none : units.includes(id) ? dice.pick([none, earlier]) : all)
    passes = new Map([...cluster.hosts.keys()].map((id) => [id, share(id)]))
    master = undefined
    for (let waited = 0; !master && waited < 1000; waited += 10) await cluster.sleep(10)
    if (master && !isHeard && dice.chance(0.5)) load.burst(cluster.host(master))
    await cluster.sleep(isHeard ? 250 : 30)
    const down = cluster.members.filter(({ state }) => state === 'down')
    if (master) cluster.crash(master)
    await Promise.all(down.map((host) => revive(run, host)))
  }
  appends.stop()
  await Promise.all(cluster.members.map((host) => revive(run, host)))
}
