import assert from 'node:assert/strict'
import { survivesInjury } from '../margins.js'
import { revive, storm } from '../storm.js'

/** Long enough for the peers to have saved that they heard from a member. */
const REMEMBERED_MS = 8000

const atRest = {
  wipe: (disk) => disk.wipe(),
  'flip in the identity': (disk) => disk.flipFile('identity'),
  'flip in the log': (disk) => disk.flipFile('log'),
  "flip in the log's tail": (disk) => disk.flipFile('log', 100),
  'flip in the records': (disk) => disk.damageTable(),
}

/** Harms one member's files, in a healthy cluster that is promised to survive it, and waits for the repair. */
export async function injury(run) {
  const { cluster, dice, world } = run
  const status = await cluster.healthy()
  const host = dice.pick(cluster.members.filter(({ id }) => survivesInjury(status, id)))
  if (!host) return storm(run)
  const kind = dice.pick([...Object.keys(atRest), 'wipe', 'put back', 'flip while running'])
  world.trace.count(`injury: ${kind}`)
  if (kind === 'flip while running') await flipRow(run, host)
  else if (kind === 'put back') await putBack(run, host)
  else {
    await cluster[dice.pick(['crash', 'close'])](host.id)
    atRest[kind](cluster.injure(host.id, `suffers a ${kind}`))
    await restart(run, host)
    if (dice.chance(0.6)) await storm(run, { tearing: false })
  }
  await repaired(run)
}

/** Waits until a harmed member has been rebuilt, and from then on requires two disks again. */
export async function repaired({ cluster }) {
  await cluster.healthy()
  cluster.durability.degraded = false
}

/** A sole founder that others have joined is restarted on an empty directory, with the options that it began with. */
export async function secondFounding(run) {
  const { cluster, load, world } = run
  const host = cluster.host('n1')
  if (host?.options.members?.length !== 1 || !survivesInjury(await cluster.healthy(), 'n1')) return storm(run)
  // A client stays with the first cluster that it meets.
  await Promise.all([...cluster.hosts.values()].filter(({ state }) => state === 'open').map(({ db }) => db.ready()))
  const { onSync } = host.medium
  const wipe = (foreign) => {
    cluster.crash('n1')
    cluster.wipe('n1')
    host.foreign = foreign
    host.medium.onSync = foreign ? undefined : onSync
  }
  // A member that has no other peer fails its calls with the cause meanwhile.
  for (const other of cluster.hosts.values()) load.spared.add(other)
  wipe(true)
  const db = await cluster.start('n1')
  const stopped = async () => (await db.cluster.status()).alarms.some(({ kind }) => kind === 'second-cluster')
  await world.until(stopped, { within: 3000, every: 100, what: 'the second cluster to stop' })
  await assert.rejects(db.put('k', 'v'), { code: 'RING_CONFIG' })
  wipe(false)
  await restart(run, host)
  await repaired(run)
  load.spared.clear()
}

/** On an empty directory `{ id, address }` alone would be refused, and a sole founder would found again. Founders may have left. */
function restart(run, host) {
  const { cluster } = run
  const founders = host.options.members?.filter(({ id }) => id !== host.id && cluster.host(id)) ?? []
  if (founders.length === 0) host.joinAt(cluster.addresses(host.id))
  return revive(run, host)
}

async function putBack(run, host) {
  const { cluster } = run
  const backup = host.medium.backUp()
  await cluster.sleep(REMEMBERED_MS)
  await cluster.healthy()
  cluster.crash(host.id)
  cluster.injure(host.id, 'is put back from a backup').putBack(backup)
  await restart(run, host)
}

/** If the load does not come upon the flip, a scan does. */
async function flipRow(run, host) {
  const { cluster, dice } = run
  await cluster.sleep(dice.between(300, 800))
  const key = dice.pick(host.medium.table.keys.filter((name) => /^d\w+\/\d+$/.test(name)))
  if (!key) return
  cluster.injure(host.id, `suffers a flip in the row ${key}`).flipRow(key)
  await cluster.sleep(dice.between(300, 800))
  await host.db
    .iterator({ consistency: 'local' })
    .all()
    .catch((error) => assert.equal(error.code, 'RING_TIMEOUT'))
}
