// A cluster that changes: healing and recovery, growing and shrinking, and the copies that go with them.
import assert from 'node:assert/strict'
import { addressOf } from '../sim/cluster.js'
import {
  assertCopiesHold,
  assertHolds,
  drop,
  dropIfSent,
  fill,
  overhear,
  replicasOf,
  retire,
  SHORT_LOGS,
  scenario,
  startLoad,
} from './stage.js'

scenario(
  'six units die one after another down to two, and each serves its own halves when all return',
  { size: 6, options: { parts: 12, healAfter: 1000 } },
  async (cluster) => {
    const db = cluster.node('n6')
    const before = await db.cluster.status()
    const stop = startLoad(cluster, db, { model: await fill(db, 30), gap: 150 })
    // The map lies on the five oldest members, so it has to move as well.
    const dead = ['n1', 'n4', 'n2', 'n5']
    for (const id of dead.slice(0, 3)) {
      cluster.powerCut(id)
      await cluster.until(
        async () => {
          const { healthy, members } = await db.cluster.status()
          return healthy && members.find((member) => member.id === id).state === 'closed'
        },
        { every: 100 },
      )
    }

    // A ring never heals below three copies, so the last to die keeps its seat.
    cluster.powerCut('n5')
    await cluster.sleep(3000)
    const { members } = await db.cluster.status()
    assert.deepEqual(
      members.map(({ state }) => state),
      ['closed', 'closed', 'up', 'closed', 'down', 'up'],
    )
    await db.ready()

    await Promise.all(dead.map((id) => cluster.start(id)))
    await cluster.until(async () => (await cluster.healthy()).members.every(({ state }) => state === 'up'))
    await assertHolds(cluster.node('n1'), await stop())
    const { halves } = await cluster.healthy()
    const outline = ({ owner, half, parts, serving, replicas }) => [
      owner,
      half,
      parts,
      serving,
      replicas.map(({ id }) => id).sort(),
    ]
    assert.deepEqual(halves.map(outline), before.halves.map(outline))
  },
)

scenario(
  'a lone store grows to five and shrinks to three under load, with no error',
  { members: 'lone', options: { parts: 15 } },
  async (cluster) => {
    const model = await fill(cluster.node('n1'), 100)
    await cluster.close('n1')
    await cluster.start('n1', { id: 'n1', address: addressOf('n1') })
    const db = await cluster.connect('client')
    const stop = startLoad(cluster, db, { model, gap: 60 })
    const shares = async () => {
      const { members, halves } = await cluster.healthy()
      return members.map(({ id }) => halves.filter(({ owner }) => owner === id).flatMap(({ parts }) => parts).length)
    }

    for (const id of ['n2', 'n3', 'n4', 'n5']) await cluster.join(id)
    assert.deepEqual(await shares(), [3, 3, 3, 3, 3])
    for (const id of ['n1', 'n4']) await retire(cluster, id, 'n2')
    assert.deepEqual(await shares(), [5, 5, 5])
    await assertHolds(db, await stop())
    await assertCopiesHold(cluster, model)
  },
)

const SLOW_COPIES = { limits: { ...SHORT_LOGS, pageBytes: 250, copyBytesPerSecond: 20_000 } }

/** n2 comes back so far behind that it is sent a copy, which takes some seconds. */
async function startCopy(cluster) {
  await cluster.close('n2')
  const model = await fill(cluster.node('n1'), 200, 100)
  await cluster.sleep(500)
  await cluster.start('n2')
  return model
}

scenario("status() shows a copy's progress, and is not healthy until it is done", SLOW_COPIES, async (cluster) => {
  const model = await startCopy(cluster)
  const shares = []
  await cluster.until(
    async () => {
      const { healthy, copies } = await cluster.node('n3').cluster.status()
      for (const { from, to, parts, rows, totalRows } of copies) {
        assert.deepEqual({ from, to, parts, healthy }, { from: 'n1', to: 'n2', parts: [0], healthy: false })
        if (totalRows > 0) shares.push(rows / totalRows)
      }
      return healthy
    },
    { every: 100 },
  )
  assert.deepEqual(
    shares,
    shares.toSorted((a, b) => a - b),
  )
  assert.ok(shares[0] < 0.2 && shares.at(-1) > 0.8 && shares.at(-1) <= 1, String(shares))
  await assertCopiesHold(cluster, model)
})

scenario('a copy goes on where it was after a broken link', SLOW_COPIES, async (cluster) => {
  const chunks = overhear(cluster, { query: 'chunk', to: ['n2', undefined] })
  const model = await startCopy(cluster)
  await cluster.until(() => chunks.heard.length >= 10)
  cluster.isolate('n2')
  cluster.network.reset('n1', 'n2')
  await cluster.sleep(2000)
  cluster.heal()
  await assertCopiesHold(cluster, model)

  const queries = chunks.heard.map((sent) => (sent.message ?? sent).query)
  const sequence = queries.map((query) => query.sequence)
  assert.equal(new Set(queries.map(({ token }) => token)).size, 1)
  assert.deepEqual(
    sequence,
    sequence.toSorted((a, b) => a - b),
  )
})

scenario('a replica that has promised a later epoch than the master is dropped all the same', async (cluster) => {
  // n3 stands when n1 dies, and fails before anyone has heard of it.
  let stood = false
  const unheard = cluster.network.drop(({ type }, from) => {
    stood ||= from === 'n3' && type === 'stand'
    return from === 'n3' && stood
  })
  cluster.crash('n1')
  await cluster.sleep(100)
  for (const id of ['n2', 'n3']) cluster.crash(id)
  unheard.stop()
  // n1 is elected with the same counter, and so in an earlier epoch. n2 must not stand first.
  const unable = ({ reports, links }) => links.length > 0 && reports?.some(({ able }) => !able)
  const early = dropIfSent(cluster, { type: 'hello', from: 'n1', to: 'n2', where: unable })
  await cluster.start('n2')
  await cluster.start('n1')
  await cluster.sleep(1000)
  early.stop()
  await cluster.join('n4')
  await cluster.until(async () => String(await replicasOf(cluster.node('n1'))) === 'n1,n2,n4')

  await cluster.start('n3')
  await cluster.healthy()
  await cluster.join('m', { role: 'mirror', units: ['n1'] })
  await cluster.healthy()
  await retire(cluster, 'm')
})

scenario('an idle part moves back to a member whose dismissal came late', async (cluster) => {
  const dismissals = drop(cluster, { type: 'dismiss', part: 0 })
  await cluster.join('n4')
  await dismissals.first()
  const removal = retire(cluster, 'n4')
  await cluster.sleep(1000)
  dismissals.stop()
  await removal
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'n3'])
})
