// A witness has a log and no records, so it protects a write only while some unit has all that came before.
import assert from 'node:assert/strict'
import {
  assertHolds,
  carries,
  drop,
  fill,
  keyAt,
  outcome,
  replicasOf,
  retire,
  SHORT_LOGS,
  scenario,
  untilAlarm,
  WITH_WITNESS,
} from './stage.js'

const TWO_WITNESSES = ['w1', 'w2'].map((id) => ({ id, role: 'witness' }))

async function loseDisk(cluster, id) {
  cluster.crash(id)
  cluster.wipe(id)
  await cluster.start(id)
}

/** With n2 away, writes through n1 until the witness takes no more. Returns the keys that were acknowledged. */
async function fillWitness(cluster) {
  await cluster.close('n2')
  const keys = []
  while ((await outcome(cluster.node('n1').put(`k${keys.length}`, 'x'.repeat(1000), { timeout: 1000 }))) === 'ok') {
    assert.ok(keys.push(`k${keys.length}`) < 200, 'the writes stop')
    await cluster.sleep(10)
  }
  await untilAlarm(cluster, 'n1', 'witness-full')
  return keys
}

async function assertServesAll(db, keys) {
  await db.put('k', 'new')
  assert.deepEqual(await db.getMany([...keys, 'k']), [...keys.map(() => 'x'.repeat(1000)), 'new'])
}

scenario('a unit is not replaced by a new witness while the second unit is away', async (cluster) => {
  await cluster.join('w', { role: 'witness' })
  await cluster.healthy()
  await cluster.close('n2')
  await cluster.node('n1').put('k', 'on n1 and n3')
  await assert.rejects(cluster.node('n1').cluster.remove('n3', { timeout: 5000 }), {
    code: 'RING_TIMEOUT',
    message: /"n2" is down/,
  })
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'n3'])

  await cluster.start('n2')
  await loseDisk(cluster, 'n1')
  assert.equal(await cluster.node('n2').get('k'), 'on n1 and n3')
  await cluster.until(async () => String(await replicasOf(cluster.node('n2'))) === 'n1,n2,w')
})

/** Leaves part 0 between { n1, n2, n3 } and { n1, n2, w } under a new master, with n2 down. */
async function interruptMoveToWitness(cluster) {
  await cluster.join('w', { role: 'witness' })
  await cluster.healthy()
  const sent = drop(cluster, { type: 'append', part: 0, to: 'n2', where: carries('reconfigure') })
  const answers = drop(cluster, { type: 'accepted', part: 0, from: 'w', where: () => sent.caught.length > 0 })
  const removal = outcome(cluster.node('w').cluster.remove('n3', { timeout: 30_000 }))
  await sent.first()
  await cluster.sleep(50)
  for (const id of ['n1', 'n2']) cluster.crash(id)
  for (const filter of [answers, sent]) filter.stop()
  await cluster.start('n1')
  await cluster.node('n1').put('k', 'v')
  return { removal }
}

scenario('a new master does not finish a move to a witness while the second unit is away', async (cluster) => {
  const { removal } = await interruptMoveToWitness(cluster)
  await cluster.sleep(3000)
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'n3', 'w'])

  await cluster.start('n2')
  assert.equal(await removal, 'ok')
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'w'])
})

for (const [name, members, options] of [
  ['one unit and one witness', [{ id: 'n1' }, TWO_WITNESSES[0]]],
  ['one unit, a mirror and a witness', [{ id: 'n1' }, { id: 'm', role: 'mirror', units: ['n1'] }, TWO_WITNESSES[0]]],
  ['one unit and two witnesses', [{ id: 'n1' }, ...TWO_WITNESSES]],
  [
    'two witnesses that can take turns beside one unit',
    [{ id: 'n1' }, { id: 'm', role: 'mirror', units: ['n1'] }, ...TWO_WITNESSES],
    { quorum: { write: 2 } },
  ],
]) {
  scenario(`the single-disk alarm stands with ${name}`, { members, options }, async (cluster) => {
    const { alarms } = await cluster.healthy()
    assert.deepEqual(
      alarms.map(({ kind }) => kind),
      ['single-disk'],
    )
  })
}

const SMALL_WITNESS = { members: WITH_WITNESS, limits: { witnessBytes: 50_000 } }

scenario(
  'a full witness and one lost disk: the part serves again with all its data',
  SMALL_WITNESS,
  async (cluster) => {
    const keys = await fillWitness(cluster)
    await loseDisk(cluster, 'n1')
    await assertServesAll(await cluster.start('n2'), keys)
    await cluster.until(async () => (await cluster.healthy()).alarms.length === 0)
  },
)

scenario('a full witness lets a new unit take the place of the missing one', SMALL_WITNESS, async (cluster) => {
  const keys = await fillWitness(cluster)
  // More than the window of entries that a master sends ahead.
  const stuck = ['a', 'b', 'c'].map((key) => cluster.node('n1').put(key, key.repeat(600_000)))
  await assertServesAll(await cluster.join('n3'), keys)
  await Promise.all(stuck)
})

scenario('a full witness lets the missing unit be removed', SMALL_WITNESS, async (cluster) => {
  const keys = await fillWitness(cluster)
  await retire(cluster, 'n2')
  await assertServesAll(cluster.node('n1'), keys)
})

scenario(
  'a unit that votes without having the entry that says so takes over',
  { members: WITH_WITNESS },
  async (cluster) => {
    cluster.crash('n2')
    cluster.wipe('n2')
    const seat = drop(cluster, { type: 'append', from: 'n1', to: 'n2', where: carries('reconfigure') })
    await cluster.start('n2')
    await cluster.until(() => seat.caught.some(({ message }) => message.part === 0), { every: 1 })
    cluster.crash('n2')
    seat.stop()
    await cluster.sleep(1000)
    // n1 and the witness commit the new set, in which the rebuilt n2 votes.
    await cluster.node('n1').put('k', 'before')
    cluster.crash('n1')

    const db = await cluster.start('n2')
    assert.equal(await db.get('k'), 'before')
    await db.put('k', 'after')
  },
)

scenario('two units gain a witness though one of them loses its disk meanwhile', { size: 2 }, async (cluster) => {
  await cluster.node('n1').put('k', 'v')
  const joint = drop(cluster, { type: 'append', part: 0, to: 'n2', where: carries('reconfigure') })
  await cluster.join('w', { role: 'witness' })
  await joint.first()
  joint.stop()
  await loseDisk(cluster, 'n2')
  await cluster.healthy(20_000)
  cluster.crash('n1')
  assert.equal(await cluster.node('n2').get('k'), 'v')
  await cluster.node('n2').put('k', 'after')
})

scenario('a move to a witness ends though the second unit comes back with an empty disk', async (cluster) => {
  const { removal } = await interruptMoveToWitness(cluster)
  cluster.wipe('n2')
  await cluster.start('n2')
  assert.equal(await removal, 'ok')
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n2', 'w'])
})

scenario('a move to a witness does not keep a dead second unit from being replaced', async (cluster) => {
  await interruptMoveToWitness(cluster)
  await cluster.join('n4')
  assert.equal(await outcome(cluster.node('n1').cluster.remove('n2', { timeout: 20_000 })), 'ok')
  assert.deepEqual(await replicasOf(cluster.node('n1')), ['n1', 'n4', 'w'])
})

scenario(
  'a unit that is behind the start of a witness catches up from the mirror and takes over',
  { members: [...WITH_WITNESS, { id: 'm', role: 'mirror', units: ['n1', 'n2'] }], limits: SHORT_LOGS },
  async (cluster) => {
    for (const id of ['n2', 'w']) await cluster.close(id)
    const model = await fill(cluster.node('n1'), 20, 500)
    await cluster.sleep(1000)
    // The witness begins again from a copy, so its log no longer reaches back to n2's.
    await cluster.start('w')
    await cluster.sleep(2000)
    cluster.crash('n1')
    const late = drop(cluster, { type: 'promise', part: 0, from: 'm' })
    const db = await cluster.start('n2')
    await late.first()
    await cluster.sleep(20)
    late.stop()
    assert.equal(await outcome(db.put('k', 'v', { timeout: 20_000 })), 'ok')
    await assertHolds(db, model.set('k', 'v'))
  },
)

scenario(
  'a unit that is behind the start of a witness catches up from a mirror that it has not heard of',
  { members: WITH_WITNESS, limits: SHORT_LOGS },
  async (cluster) => {
    await cluster.close('n2')
    await cluster.join('m', { role: 'mirror', units: ['n1', 'n2'] })
    await cluster.until(async () => (await replicasOf(cluster.node('n1'))).includes('m'))
    await cluster.sleep(1000)
    await cluster.close('w')
    const model = await fill(cluster.node('n1'), 20, 500)
    await cluster.sleep(1000)
    await cluster.start('w')
    await cluster.sleep(2000)
    cluster.crash('n1')
    // By its own log the voters are n1, n2 and the witness.
    const db = await cluster.start('n2')
    assert.equal(await outcome(db.put('k', 'v', { timeout: 20_000 })), 'ok')
    await assertHolds(db, model.set('k', 'v'))
  },
)

const TWO_SMALL_WITNESSES = {
  members: [{ id: 'n1' }, ...TWO_WITNESSES],
  options: { parts: 2 },
  limits: { witnessBytes: 5000 },
}

scenario(
  'two full witnesses catch up, though each keeps what the other lacks',
  TWO_SMALL_WITNESSES,
  async (cluster) => {
    const db = cluster.node('n1')
    const keys = [await keyAt(db, { part: 0 }), await keyAt(db, { part: 1 })]
    const cuts = ['w1', 'w2'].map((to, part) =>
      drop(cluster, { type: 'append', to, where: (sent) => sent.part === part }),
    )
    await Promise.all(keys.map((key) => db.put(key, 'x'.repeat(6000))))
    for (const { id } of TWO_WITNESSES) await untilAlarm(cluster, id, 'witness-full')
    for (const cut of cuts) cut.stop()
    await Promise.all(keys.map((key) => db.put(key, 'v')))
    await cluster.until(async () => (await cluster.healthy()).alarms.every(({ kind }) => kind === 'single-disk'))
  },
)
