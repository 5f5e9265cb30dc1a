// How other stores broke as nodes and disks came and went. Each scenario restates the public report that it is named after.
import assert from 'node:assert/strict'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { addressOf } from '../sim/cluster.js'
import {
  assertCopiesHold,
  assertHolds,
  assertNoAnswer,
  carries,
  eventsOf,
  fill,
  outcome,
  overhear,
  repeat,
  replicasOf,
  retire,
  scenario,
  startLoad,
  untilAlarm,
  upTo,
} from './stage.js'

scenario(
  'Scylla 20458: reads never go backwards while a part moves with a write in flight',
  { size: 4 },
  async (cluster) => {
    assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'n4'])
    await cluster.node('n1').put('k', '0')
    // Slow disks keep a write in flight at every step of the move.
    for (const id of ['n1', 'n4']) cluster.disk(id).latency = 20
    const stopWriting = repeat(cluster, (n) => cluster.node('n4').put('k', `${n + 1}`), { gap: 0 })
    const reads = []
    const readers = ['n2', 'n3']
    const read = async (n) => {
      const id = readers[n % readers.length]
      const value = await cluster
        .node(id)
        .get('k')
        .catch((error) => assert.deepEqual([id, error.code], ['n2', 'RING_CONFIG']))
      if (value === undefined) readers.shift()
      else reads.push(Number(value))
    }
    const stopReading = repeat(cluster, read, { gap: 1 })

    await cluster.node('n1').cluster.remove('n2')
    await cluster.sleep(200)
    await Promise.all([stopReading(), stopWriting()])
    assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n3', 'n4'])
    assert.ok(new Set(reads).size > 5)
    assert.deepEqual(
      reads,
      reads.toSorted((a, b) => a - b),
    )
  },
)

scenario('NATS 7038: a wiped replica and one that missed a write do not outvote it', async (cluster) => {
  cluster.crash('n3')
  await cluster.node('n1').put('k', 'on n1 and n2')
  cluster.crash('n2')
  cluster.wipe('n2')
  await cluster.close('n1')
  await Promise.all([cluster.start('n2'), cluster.start('n3')])
  for (const id of ['n2', 'n3']) await assertNoAnswer(cluster.node(id), 'k', 5000)

  await cluster.start('n1')
  assert.equal(await cluster.node('n2').get('k'), 'on n1 and n2')
})

scenario(
  'Olric 225: a rolling restart costs no error and no record',
  { size: 5, options: { parts: 10 } },
  async (cluster) => {
    const db = await cluster.connect('client')
    const stop = startLoad(cluster, db, { model: await fill(db, 50) })
    for (const { id } of cluster.members) {
      await cluster.close(id)
      await cluster.start(id)
      await cluster.healthy()
    }
    await assertHolds(db, await stop())
  },
)

scenario(
  'Scalaris 59: a node left alone acknowledges nothing and does not shrink the ring',
  { size: 4, options: { parts: 4, healAfter: 2000 } },
  async (cluster) => {
    const db = cluster.node('n1')
    const events = eventsOf(db, 'member')
    const frozen = ['n2', 'n3', 'n4']
    for (const id of frozen) cluster.pause(id)
    await cluster.sleep(6000)
    const puts = await Promise.all(upTo(20).map((n) => outcome(db.put(`k${n}`, 'alone', { timeout: 3000 }))))
    assert.deepEqual(new Set(puts), new Set(['RING_TIMEOUT']))

    for (const id of frozen) cluster.resume(id)
    await cluster.healthy()
    assert.deepEqual(new Set(events.map(({ state }) => state)), new Set(['down', 'up']))
    await assertHolds(db, new Map())
  },
)

scenario(
  'Voldemort 290: three, five and three nodes, with giver and receiver killed in mid-copy',
  { options: { parts: 10 }, limits: { pageBytes: 1000, copyBytesPerSecond: 50_000 } },
  async (cluster) => {
    const db = await cluster.connect('client')
    const stop = startLoad(cluster, db, { model: await fill(db, 200, 100), gap: 100 })
    const killInMidCopy = async (end) => {
      const midway = async () =>
        (await db.cluster.status()).copies.find(({ rows, totalRows }) => rows > 0 && rows < totalRows)
      const copy = await cluster.until(midway)
      cluster.crash(copy[end])
      await cluster.sleep(300)
      await cluster.start(copy[end])
    }

    for (const [id, end] of [
      ['n4', 'from'],
      ['n5', 'to'],
    ]) {
      await cluster.join(id)
      await killInMidCopy(end)
      await cluster.healthy()
    }
    for (const [id, end] of [
      ['n2', 'to'],
      ['n4', 'from'],
    ]) {
      await Promise.all([retire(cluster, id, 'client'), killInMidCopy(end)])
      await cluster.healthy()
    }
    await assertCopiesHold(cluster, await stop())
  },
)

scenario(
  'LevelDB 924: a node whose disk was full recovers by itself, and keeps what it writes next',
  { options: { parts: 3 } },
  async (cluster) => {
    const stop = startLoad(cluster, cluster.node('n2'))
    await cluster.sleep(300)
    cluster.disk('n1').full = true
    assert.equal((await untilAlarm(cluster, 'n2', 'disk-full')).member, 'n1')
    await cluster.sleep(2000)

    cluster.disk('n1').full = false
    assert.deepEqual((await cluster.healthy()).alarms, [])
    await cluster.sleep(500)
    cluster.powerCut('n1')
    await cluster.start('n1')
    await assertCopiesHold(cluster, await stop())
  },
)

for (const [where, flip] of [
  ['identity', (disk) => disk.flipFile('identity')],
  ['log', (disk) => disk.flipFile('log')],
  ['records', (disk) => disk.flipRow('dfilled/7')],
]) {
  scenario(`NATS 7549: a bit flipped in a node's ${where} gives no wrong value, and is repaired`, async (cluster) => {
    const model = await fill(cluster.node('n1'), 50)
    await cluster.close('n1')
    flip(cluster.injure('n1'))
    const db = await cluster.start('n1')
    for (const [key, value] of model) assert.equal(await db.get(key), value)
    await assertCopiesHold(cluster, model)
  })
}

scenario("Redis 6174: a node of another cluster on a dead member's address is refused", async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  cluster.crash('n3')
  // The simulator would take the stray's commits for this cluster's.
  cluster.commits.observe = () => {}
  cluster.add('stray', { id: 'n3', members: [{ id: 'n3', address: addressOf('n3') }] })
  const stray = await cluster.start('stray')
  await stray.put('k', 'foreign')

  assert.match((await untilAlarm(cluster, 'n1', 'refused')).message, /different clusters/)
  const { members } = await cluster.node('n1').cluster.status()
  assert.deepEqual(
    members.map(({ state }) => state),
    ['up', 'up', 'down'],
  )
  await assertHolds(stray, new Map([['k', 'foreign']]), { consistency: 'local' })

  await cluster.close('stray')
  cluster.hosts.delete('stray')
  await cluster.start('n3')
  await assertCopiesHold(cluster, model)
})

scenario('rqlite 818: a member that restarts on a new address rejoins with its data', async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  await cluster.close('n2')
  const copies = overhear(cluster, { query: 'offer' })
  const reseatings = overhear(cluster, { type: 'append', where: carries('reconfigure') })
  await cluster.start('n2', { members: undefined, address: 'elsewhere:7400' })
  await cluster.until(async () => (await cluster.healthy()).members[1].address === 'elsewhere:7400')
  await assertCopiesHold(cluster, model)
  assert.deepEqual([...copies.heard, ...reseatings.heard], [])
})

const MiB = 2 ** 20

/** Of all the nodes together, and of their simulated disks. */
function memoryInUse() {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  // Buffers are counted as freed one collection late.
  collect()
  collect()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

// A quarter of the report's gigabyte, against limits that are cut by far more.
scenario(
  'dqlite 276: memory levels off behind a replica and a watcher that do not read',
  { limits: { tailBytes: 2 * MiB, logBytes: MiB, historyBytes: 2 * MiB, historyGraceMs: 100 } },
  async (cluster) => {
    // The simulator's own record of every commit would grow.
    cluster.commits.observe = () => {}
    const db = cluster.node('n1')
    const watch = db.watch({ initial: true })[Symbol.asyncIterator]()
    await watch.next()
    for (const id of ['n1', 'n3']) cluster.cut(id, 'n2', { oneWay: true })
    const write = async (mebibytes) => {
      for (const n of upTo(2 * mebibytes)) {
        await db.put(`k${n % 4}`, Buffer.alloc(MiB / 2, n), { valueEncoding: 'buffer' })
        await cluster.sleep(10)
      }
      return memoryInUse()
    }
    const early = await write(64)
    const late = await write(192)
    assert.ok(late - early < 32 * MiB, `it grew by ${Math.round((late - early) / MiB)} MiB`)

    cluster.heal()
    await cluster.healthy()
  },
)
