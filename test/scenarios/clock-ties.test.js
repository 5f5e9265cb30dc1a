// One wrong wall clock, at the moments when the vote on the time has least to go by.
import assert from 'node:assert/strict'
import { drop, outcome, scenario, untilServing, upTo } from './stage.js'

const DAY = 86_400_000
const DECADES = 30 * 365 * DAY
/** Too small an error to be outvoted. */
const SLIGHTLY = 900
const KEYS = upTo(10).map((n) => `mortal/${n}`)

const putMortals = (db, ttl) => db.batch(KEYS.map((key) => ({ type: 'put', key, value: 'v', ttl })))

function connectWithClock(cluster, id, skew) {
  cluster.add(id, { addresses: cluster.addresses() }).skew = skew
  return cluster.start(id)
}

/** Every member stops, and these start again with the clock of `wrong` off by `skew`. */
async function restartAll(cluster, ids, wrong, skew) {
  await cluster.sleep(1000)
  for (const { id } of cluster.members) cluster.crash(id)
  cluster.setClock(wrong, skew)
  await Promise.all(ids.map((id) => cluster.start(id)))
  await cluster.node(ids[0]).ready()
}

scenario('a snapshot on a clock that is slightly ahead shows a key that is renewed in time', async (cluster) => {
  const db = cluster.node('n2')
  cluster.setClock('n2', SLIGHTLY)
  await db.batch(['a', 'b'].map((key) => ({ type: 'put', key, value: 'old', ttl: 5000 })))
  await cluster.sleep(4300)
  const snapshot = db.snapshot()
  await db.put('a', 'new', { ifVersion: (await db.getEntry('a')).version })
  assert.deepEqual(await db.getMany(['a', 'b'], { snapshot }), ['old', 'old'])
})

scenario("a new client's wrong clock hides no key that is overwritten behind its snapshot", async (cluster) => {
  await putMortals(cluster.node('n1'), DAY)
  const times = drop(cluster, { type: 'reply', to: 'client', where: ({ reply }) => reply.type === 'poll' })
  const client = await connectWithClock(cluster, 'client', DECADES)
  const snapshot = client.snapshot()
  assert.equal(await client.get(KEYS[0], { snapshot }), 'v')
  times.deliver()
  await cluster.sleep(5000)
  await putMortals(cluster.node('n1'), DAY)
  assert.deepEqual(await client.keys({ snapshot }).all(), KEYS)
})

for (const wrong of ['n1', 'n2']) {
  scenario(
    `a client imports every record after two members restart with ${wrong} ahead`,
    { size: 2 },
    async (cluster) => {
      await putMortals(cluster.node('n1'), DAY)
      const backup = await cluster.node('n1').export().toArray()
      await cluster.node('n1').clear()
      await restartAll(cluster, ['n1', 'n2'], wrong, DECADES)
      const client = await cluster.connect('client')
      await cluster.sleep(30_000)
      await client.import(
        (async function* () {
          yield* backup
        })(),
      )
      assert.deepEqual(await cluster.node('n1').keys().all(), KEYS)
    },
  )
}

/** Ways in which n2 comes to be decades behind, with n1 the only other member that is up. */
const TIES = {
  'joins a sole founder': {
    size: 1,
    async arrange(cluster) {
      cluster.add('n2', { id: 'n2', address: 'n2:7400', join: cluster.addresses() }).skew = -DECADES
      await cluster.start('n2')
      await cluster.healthy()
    },
  },
  'restarts with the other of two': { size: 2, arrange: (c) => restartAll(c, ['n1', 'n2'], 'n2', -DECADES) },
  'restarts with one other of three': { size: 3, arrange: (c) => restartAll(c, ['n1', 'n2'], 'n2', -DECADES) },
}

for (const [how, { size, arrange }] of Object.entries(TIES)) {
  scenario(`a member that ${how}, decades behind, erases nothing when it is set right`, { size }, async (cluster) => {
    await cluster.node('n1').put('earlier', 'v')
    await arrange(cluster)
    await putMortals(cluster.node('n1'), 30 * DAY)
    cluster.setClock('n2', 0)
    await cluster.sleep(3000)
    assert.deepEqual(await cluster.node('n1').keys().all(), ['earlier', ...KEYS])
  })

  scenario(`a member that ${how}, decades behind, leaves no lock stuck`, { size }, async (cluster) => {
    const holder = await cluster.connect('holder')
    await holder.lock('job', { ttl: 10_000 })
    cluster.crash('holder')
    await arrange(cluster)
    assert.equal(await outcome(cluster.node('n1').lock('job', { timeout: 30_000 })), 'ok')
  })
}

scenario(
  'a write from a time when all clocks were ahead lets no one clock erase later',
  { size: 2 },
  async (cluster) => {
    const setClocks = async (skew) => {
      for (const id of ['n1', 'n2']) cluster.setClock(id, skew)
      await cluster.sleep(3000)
    }
    await setClocks(DECADES)
    await cluster.node('n2').put('earlier', 'v')
    await setClocks(0)
    await putMortals(cluster.node('n1'), DAY)
    await restartAll(cluster, ['n1', 'n2'], 'n2', 2 * DAY)
    await cluster.sleep(3000)
    assert.deepEqual(await cluster.node('n1').keys().all(), ['earlier', ...KEYS])
  },
)

scenario('a member that starts decades ahead and cut off keeps the changes for watchers', async (cluster) => {
  const nextEvent = async (db, options) => {
    for await (const event of db.watch(options)) if (event.type === 'put') return event
  }
  const first = nextEvent(cluster.node('n1'), {})
  await cluster.node('n1').put('a', '1')
  const { cursor } = await first
  await cluster.node('n1').put('b', '2')
  await cluster.sleep(1000)
  await cluster.close('n1')
  cluster.isolate('n1')
  cluster.setClock('n1', DECADES)
  const db = await cluster.start('n1')
  await cluster.sleep(500)
  cluster.heal()
  await untilServing(cluster, 'n1')
  assert.equal(
    await nextEvent(db, { from: cursor }).then(
      ({ key }) => key,
      ({ code }) => code,
    ),
    'b',
  )
})

scenario("a client's clock that is behind loses no update that follows one with a past expiry", async (cluster) => {
  const client = await connectWithClock(cluster, 'client', -DAY)
  await client.put('probe', 'v', { ttl: 1000 })
  const anHourAgo = (await client.getEntry('probe')).expiresAt - 3_600_000
  await cluster.sleep(2000)
  const [, second] = await Promise.all([
    client.update('k', () => 'expired', { expiresAt: anHourAgo }),
    client.update('k', (value) => value ?? 'fresh'),
  ])
  assert.deepEqual([second, await client.get('k')], ['fresh', 'fresh'])
})
