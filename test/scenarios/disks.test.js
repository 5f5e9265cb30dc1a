// Torn logs, damaged files and full disks. See also NATS 7549, NATS 7564 and LevelDB 924 among the reports.
import assert from 'node:assert/strict'
import {
  assertCopiesHold,
  assertHolds,
  assertNoAnswer,
  drop,
  dropIfSent,
  fill,
  outcome,
  overhear,
  SHORT_LOGS,
  scenario,
  untilAlarm,
  untilLocal,
} from './stage.js'

/** Kills a member, and spoils the last group of its log: whether by a tear or by damage, it cannot know. */
function spoilLastGroup(cluster, id) {
  cluster.crash(id)
  cluster.disk(id).flipFile('log', 1)
}

/** n1 and n2 have acknowledged 'new', n2 has lost it with its last group, and n1 is down. */
async function loseAcknowledgedGroup(cluster) {
  await cluster.node('n1').put('k', 'old')
  for (const id of ['n2', 'n3']) await untilLocal(cluster, id, 'k', 'old')
  const appends = drop(cluster, { type: 'append', to: 'n3' })
  await cluster.node('n1').put('k', 'new')
  spoilLastGroup(cluster, 'n2')
  cluster.crash('n1')
  appends.stop()
  await cluster.start('n2')
}

scenario('a replica whose last group is bad counts in no quorum until a master has caught it up', async (cluster) => {
  await loseAcknowledgedGroup(cluster)
  await assertNoAnswer(cluster.node('n3'), 'k')
  assert.equal(await outcome(cluster.node('n3').put('k', 'refused', { timeout: 2000 })), 'RING_TIMEOUT')

  await cluster.start('n1')
  await cluster.healthy()
  cluster.crash('n1')
  assert.equal(await cluster.node('n3').get('k'), 'new')
})

scenario('a restart does not end that doubt, although the log is whole again', async (cluster) => {
  await loseAcknowledgedGroup(cluster)
  await cluster.close('n2')
  await assertNoAnswer(await cluster.start('n2'), 'k')
})

scenario('where every last group is bad, the replicas serve again once all have compared logs', async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  await cluster.sleep(500)
  for (const id of ['n1', 'n2', 'n3']) spoilLastGroup(cluster, id)
  await Promise.all([cluster.start('n1'), cluster.start('n2')])
  await assertNoAnswer(cluster.node('n1'), 'filled/0')
  await cluster.start('n3')
  await assertCopiesHold(cluster, model)
})

scenario('a promise is synced twice before it is given, so a bad last group cannot take it back', async (cluster) => {
  // The request comes when n2 has nothing else to log.
  const request = drop(cluster, { type: 'stand', part: 0, to: 'n2' })
  const promise = drop(cluster, { type: 'promise', part: 0, from: 'n2' })
  cluster.crash('n1')
  await cluster.sleep(350)
  request.deliver()
  const { epoch } = await promise.first()
  spoilLastGroup(cluster, 'n2')

  dropIfSent(cluster, { type: ['stand', 'append'], to: 'n2' })
  const hello = overhear(cluster, { type: 'hello', from: 'n2', where: ({ reports }) => reports?.length > 0 })
  await cluster.start('n2')
  const report = (await hello.first()).reports.find(({ part }) => part === 0)
  assert.deepEqual({ epoch: report.epoch, doubt: report.doubt }, { epoch, doubt: true })
})

function contentsOf(disk) {
  return { files: [...disk.files].map(([name, file]) => [name, file.bytes()]), rows: new Map(disk.table.rows) }
}

for (const [where, harm] of [
  ['no identity file', (disk) => disk.files.delete('identity')],
  ['no log', (disk) => disk.files.delete('log')],
  ['a damaged record store', (disk) => disk.damageTable()],
]) {
  scenario(
    `a lone store with ${where} reports LEVEL_CORRUPTION and deletes nothing`,
    { members: 'lone' },
    async (cluster) => {
      await fill(cluster.node('n1'), 20)
      await cluster.close('n1')
      harm(cluster.injure('n1'))
      const before = contentsOf(cluster.disk('n1'))
      await assert.rejects(cluster.start('n1'), ({ cause }) => cause.code === 'LEVEL_CORRUPTION')
      assert.deepEqual(contentsOf(cluster.disk('n1')), before)
    },
  )
}

scenario(
  'a lone store that reads a damaged record gives LEVEL_CORRUPTION, not the value',
  { members: 'lone' },
  async (cluster) => {
    await fill(cluster.node('n1'), 20)
    await cluster.close('n1')
    cluster.injure('n1').flipRow('dfilled/7')
    const db = await cluster.start('n1')
    assert.equal(await outcome(db.get('filled/7')), 'LEVEL_CORRUPTION')
    await cluster.sleep(3000)
    assert.equal(cluster.disk('n1').table.keys.filter((key) => key.startsWith('dfilled/')).length, 20)
  },
)

scenario(
  'a lone store with a full disk says so, and goes on when there is room',
  { members: 'lone' },
  async (cluster) => {
    const db = cluster.node('n1')
    const model = await fill(db, 20)
    cluster.disk('n1').full = true
    assert.equal(await outcome(db.put('k', 'on its way to the disk')), 'RING_OUTCOME_UNKNOWN')
    await untilAlarm(cluster, 'n1', 'disk-full')
    await assert.rejects(db.put('k', 'refused'), { code: 'LEVEL_IO_ERROR', message: /disk is full/ })

    cluster.disk('n1').full = false
    assert.deepEqual(
      (await cluster.healthy()).alarms.map(({ kind }) => kind),
      ['single-disk'],
    )
    await db.put('k', 'v')
    await assertHolds(db, model.set('k', 'v'))
  },
)

/** Fills a member's disk in the middle of a group of its log, and then makes room. Its process lives on. */
async function runOutOfRoom(cluster, id, via) {
  const disk = cluster.disk(id)
  while (disk.tears === 0) {
    await cluster.healthy()
    await cluster.sleep(1000)
    disk.full = true
    await cluster.node(via).put('filler', '.'.repeat(1000))
    await untilAlarm(cluster, via, 'disk-full')
    if (disk.tears === 0) disk.full = false
  }
  return () => {
    disk.full = false
  }
}

scenario('a write that failed for lack of room leaves no doubt, since it was never acknowledged', async (cluster) => {
  await cluster.node('n1').put('k', 'v')
  const makeRoom = await runOutOfRoom(cluster, 'n2', 'n1')
  cluster.crash('n1')
  makeRoom()
  const read = cluster.node('n3').get('k', { timeout: 30_000 })
  assert.equal(await read.catch((error) => error.code), 'v')
})

scenario(
  'a lone store with records but no identity and no log is refused every time, not only the first',
  { members: 'lone' },
  async (cluster) => {
    await fill(cluster.node('n1'), 20)
    await cluster.close('n1')
    for (const name of ['identity', 'log']) cluster.injure('n1').files.delete(name)
    const open = () =>
      cluster.start('n1').then(
        async (db) => `opened with ${(await db.keys().all()).length} records`,
        ({ cause }) => cause.code,
      )
    assert.deepEqual([await open(), await open()], ['LEVEL_CORRUPTION', 'LEVEL_CORRUPTION'])
  },
)

scenario(
  'a late offer does not revive a copy whose rows the receiver has thrown away',
  { limits: SHORT_LOGS },
  async (cluster) => {
    await cluster.close('n3')
    const model = await fill(cluster.node('n1'), 50, 100)
    await cluster.sleep(1000)

    // The first offer is held up, so the sender repeats it, and the rows follow the second.
    const offer = drop(cluster, { query: 'offer', to: 'n3' })
    const install = drop(cluster, { query: 'install', to: 'n3' })
    await cluster.start('n3')
    await offer.first()
    offer.stop()
    await install.first()
    // The receiver gives up after 12 times `suspectAfter`, and the sender after 20.
    await cluster.sleep(7000)
    offer.deliver()
    await cluster.sleep(100)
    install.deliver()

    await cluster.healthy()
    await cluster.sleep(2000)
    cluster.crash('n1')
    assert.equal((await cluster.node('n3').keys().all()).length, model.size)
    await assertHolds(cluster.node('n3'), model)
  },
)
