import { SLOWNESS } from '../slowness.js'
import { storm } from '../storm.js'
import { Violation } from '../world.js'

const DELAYS = { disk: [150, 400], link: [60, 150], processor: [200, 300] }
/** For the others to be rid of it. */
const ALLOWED_MS = 5000

/** The cluster has version 2, nobody is slow, and every part is served by its owner. */
export async function ownersServe(cluster) {
  const { version, halves, alarms } = await cluster.healthy()
  const isOwned = halves.every(({ owner, serving }) => serving === owner)
  return version > 1 && isOwned && !alarms.some(({ kind }) => kind === 'member-slow')
}

/**
 * With no other fault, one member is slow for a while. It must give up its parts once, and name the cause. The others'
 * calls must not wait for it, and afterwards it must get its parts back.
 */
export async function slowMember({ cluster, dice, world }) {
  const require = (condition, what) => {
    if (!condition) throw new Violation(`With ${slow.id} slow by its ${cause}, ${what}`)
  }
  const statusOf = (host) => host.db.cluster.status()
  const settled = () => ownersServe(cluster)
  await cluster.until(settled, { every: 200, within: 60_000, what: 'every owner to serve' })
  const [slow, other] = dice.shuffle(cluster.members)
  const cause = dice.pick(Object.keys(DELAYS))
  const delayMs = dice.scale(...DELAYS[cause])
  cluster.note(slow.id, `is slow by its ${cause}: ${Math.round(delayMs)} ms`)
  const undo = SLOWNESS[cause](cluster, slow, delayMs)
  // A disk that nothing is written to cannot be found slow.
  const writes = []
  for (const end = world.now + ALLOWED_MS; world.now < end; await cluster.sleep(50))
    writes.push(other.db.del(`slow${writes.length % 20}`))

  const moves = []
  const onMove = (move) => moves.push(move)
  other.db.cluster.on('takeover', onMove).on('handback', onMove)
  const times = []
  for (let n = 0; n < 20; n++) {
    const start = world.now
    await other.db.put(`slow${n}`, 'v')
    await other.db.get(`slow${n}`)
    await other.db.del(`slow${n}`)
    times.push(world.now - start)
    await cluster.sleep(50)
  }
  await Promise.all(writes)
  require(Math.max(...times) < delayMs, `calls on ${other.id} took ${times.map(Math.round)} ms`)
  // Two of its longest turns outlast `suspectAfter`, so it may rightly count as down until its next hello.
  const whileHeard = async () => {
    const status = await statusOf(other)
    return cause === 'processor' && status.alarms.some(({ kind }) => kind === 'member-down') ? undefined : status
  }
  const { halves, alarms } = await cluster.until(whileHeard, { within: 1000, what: `${slow.id} to be heard` })
  const named = alarms.filter(({ kind }) => kind === 'member-slow')
  require(halves.every(({ serving }) => serving !== slow.id), 'it still serves')
  require(named.every(({ member }) => member === slow.id), `another is called slow: ${JSON.stringify(named)}`)
  require(named[0]?.message.startsWith(`Its ${cause}`), `the alarms are ${JSON.stringify(alarms)}`)
  require(moves.length === 0, `parts moved again: ${JSON.stringify(moves)}`)
  other.db.cluster.off('takeover', onMove).off('handback', onMove)

  cluster.note(slow.id, 'is no longer slow')
  await undo()
  await cluster.until(settled, { every: 200, within: 15_000, what: `${slow.id} to get its parts back` })
  world.trace.count(`members slow by their ${cause}`)
}

/** Other faults strike while a member's parts are leaving it for its slowness, or coming back. */
export async function stormWhileSlow(run) {
  const { cluster, dice } = run
  const host = dice.pick(cluster.members)
  const cause = dice.pick(['disk', 'link'])
  cluster.note(host.id, `is slow by its ${cause}`)
  const undo = SLOWNESS[cause](cluster, host, dice.scale(...DELAYS[cause]))
  await cluster.sleep(dice.between(1000, 3000))
  await storm(run)
  undo()
  await cluster.sleep(dice.between(2000, 3500))
  await storm(run)
}
