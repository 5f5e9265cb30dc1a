// The calls of one turn share votes, requests and commits. Each must still end as it would have alone.
import assert from 'node:assert/strict'
import { drop, dropIfSent, follow, keyAt, outcome, overhear, scenario, twoParts, untilLocal, upTo } from './stage.js'

const THREE_PARTS = { options: { parts: 3 } }
const SIX_PARTS = { options: { parts: 6 } }
const getBoth = (db) => Promise.all(['k', 'other'].map((key) => db.get(key)))
const putAll = (db, keys, more) =>
  db.batch(keys.map((key, at) => ({ type: 'put', key, value: 'v', ...(at === 0 && more) })))
const pairsIn = (db, parts, count) =>
  Promise.all(upTo(count).map((n) => Promise.all(parts.map((part) => keyAt(db, { part }, `${n}/`)))))

async function putEverywhere(cluster) {
  await cluster.node('n1').put('k', 'old')
  await cluster.node('n1').put('other', 'same')
  for (const id of ['n2', 'n3']) await untilLocal(cluster, id, 'other', 'same')
}

scenario('the reads of one turn send one query, and no vote of their own', async (cluster) => {
  await putEverywhere(cluster)
  const [queries, asks] = [overhear(cluster, { query: 'versions' }), overhear(cluster, { type: 'ask' })]
  const db = cluster.node('n2')
  assert.deepEqual(await Promise.all(['k', 'other', 'absent'].map((key) => db.get(key))), ['old', 'same', undefined])
  assert.deepEqual([queries.heard.length, asks.heard.length], [1, 0])
})

scenario('a shared vote shows a write that the own replica has missed', async (cluster) => {
  await putEverywhere(cluster)
  drop(cluster, { type: 'append', to: 'n2' })
  await cluster.node('n1').put('k', 'new')
  assert.deepEqual(await getBoth(cluster.node('n2')), ['new', 'same'])
})

scenario('a shared vote shows an expiry that the own replica has missed, though the version stays', async (cluster) => {
  await putEverywhere(cluster)
  drop(cluster, { type: 'append', to: 'n2' })
  await cluster.node('n1').touch('k', { ttl: 60_000 })
  const expected = await cluster.node('n1').getEntry('k')
  assert.ok(expected.expiresAt > 0)
  const [entry] = await Promise.all(['k', 'other'].map((key) => cluster.node('n2').getEntry(key)))
  assert.deepEqual(entry, expected)
})

for (const [holder, missed] of [
  ['the own replica', 'n3'],
  ['the partner', 'n2'],
]) {
  scenario(`a shared vote shows a write that ${holder} has accepted and not yet applied`, async (cluster) => {
    await putEverywhere(cluster)
    drop(cluster, { type: 'append', from: 'n1', where: ({ entries }) => entries.length === 0 })
    drop(cluster, { type: 'append', from: 'n1', to: missed })
    await cluster.node('n1').put('k', 'new')
    // Without a new master, neither gets to apply it.
    const election = drop(cluster, { type: 'stand' })
    cluster.powerCut('n1')
    await election.first()
    await cluster.sleep(600)
    const reads = getBoth(cluster.node('n2'))
    await cluster.sleep(50)
    election.stop()
    assert.deepEqual(await reads, ['new', 'same'])
  })
}

scenario(
  'a shared vote waits for a transaction whose outcome its part has not been told',
  THREE_PARTS,
  async (cluster) => {
    const { client, db, a, putBoth } = await twoParts(cluster, 'n1', 'n2')
    drop(cluster, { command: 'decide', from: 'client' })
    await putBoth(client, 'new')
    await cluster.sleep(50)
    assert.deepEqual(await Promise.all([db.get(a), db.get(a)]), ['new', 'new'])
  },
)

scenario('a shared vote whose partner does not answer asks everyone', async (cluster) => {
  await putEverywhere(cluster)
  drop(cluster, { type: ['reply', 'answer'], from: 'n1', to: 'n2' })
  assert.deepEqual(await getBoth(cluster.node('n2')), ['old', 'same'])
})

scenario('the writes of one turn share an entry, but two to one key do not', async (cluster) => {
  const db = cluster.node('n2')
  const watcher = follow(db, { initial: true })
  await cluster.until(() => watcher.synced)
  const sent = overhear(cluster, { command: 'write', from: 'n2' })
  await Promise.all([db.put('a', '1'), db.put('b', '1'), db.put('a', '2'), db.del('b')])
  await cluster.until(() => watcher.events.length === 4)
  assert.deepEqual(
    watcher.events.map(({ key, value }) => key + (value ?? '')),
    ['a1', 'b1', 'a2', 'b'],
  )
  assert.equal(sent.heard.length, 2)
})

for (const resent of [false, true]) {
  const name = `a locked key holds up no write that shares its request${resent ? ', also if that was sent twice' : ''}`
  scenario(name, THREE_PARTS, async (cluster) => {
    const { client, db, a, partA, partB, putBoth } = await twoParts(cluster, 'n1', 'n2')
    const free = await keyAt(db, { part: partA }, 'free')
    drop(cluster, { command: ['prepare', 'resolve'], part: partB })
    outcome(putBoth(client, 'never'))
    await cluster.sleep(50)
    const lost = resent && drop(cluster, { command: 'write', from: 'n3' })
    const puts = Promise.all([a, free].map((key) => outcome(db.put(key, 'v', { timeout: 5000 }))))
    if (lost) await lost.first().then(lost.stop)
    const [locked, other] = await puts
    assert.notEqual(locked, 'ok')
    assert.equal(other, 'ok')
  })
}

scenario('a write with a short timeout does not end the others of its turn', async (cluster) => {
  const db = cluster.node('n2')
  const lost = drop(cluster, { command: 'write', from: 'n2' })
  const [hasty, patient] = [outcome(db.put('a', 'v', { timeout: 100 })), outcome(db.put('b', 'v'))]
  assert.equal(await hasty, 'RING_OUTCOME_UNKNOWN')
  lost.stop()
  assert.equal(await patient, 'ok')
})

scenario(
  'batches that commit in one turn share an outcome in each part, also on closing',
  THREE_PARTS,
  async (cluster) => {
    const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
    const pairs = await pairsIn(db, [partA, partB], 5)
    const [decides, resolves] = [overhear(cluster, { command: 'decide' }), overhear(cluster, { command: 'resolve' })]
    // With a signal, each has a transaction of its own.
    const { signal } = new AbortController()
    await Promise.all(
      pairs.map((keys) =>
        client.batch(
          keys.map((key) => ({ type: 'put', key, value: 'v' })),
          { signal },
        ),
      ),
    )
    await cluster.close('client')
    assert.deepEqual(await db.getMany(pairs.flat()), Array(10).fill('v'))
    assert.deepEqual([decides.heard.length, resolves.heard.length], [2, 0])
  },
)

scenario('the batches of one turn share a transaction, but two with one key do not', THREE_PARTS, async (cluster) => {
  const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
  const pairs = await pairsIn(db, [partA, partB], 4)
  const prepares = overhear(cluster, { command: 'prepare' })
  const later = pairs[0].map((key) => ({ type: 'put', key, value: 'later' }))
  await Promise.all([...pairs.map((keys) => putAll(client, keys)), client.batch(later)])
  assert.deepEqual(await db.getMany(pairs.flat()), ['later', 'later', ...Array(6).fill('v')])
  assert.deepEqual(
    prepares.heard.map(({ command }) => command.writes.length),
    [4, 4, 1, 1],
  )
})

scenario('a conflict fails no other batch that shares its transaction', THREE_PARTS, async (cluster) => {
  const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
  const pairs = await pairsIn(db, [partA, partB], 3)
  const outcomes = pairs.map((keys, n) => outcome(putAll(client, keys, { ifVersion: n === 1 ? 99 : 0 })))
  assert.deepEqual(await Promise.all(outcomes), ['ok', 'RING_CONFLICT', 'ok'])
  assert.deepEqual(await db.getMany(pairs.flat()), ['v', 'v', undefined, undefined, 'v', 'v'])
})

scenario('a locked key holds up no batch that shares its transaction', THREE_PARTS, async (cluster) => {
  const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
  const [locked, free] = await pairsIn(db, [partA, partB], 2)
  drop(cluster, { command: 'resolve' })
  drop(cluster, { command: 'prepare', from: 'client', part: partB })
  // The shared transaction is the older, so by its age alone it would wait for the lock.
  const late = drop(cluster, { command: 'prepare', from: 'n3' })
  const outcomes = Promise.all([locked, free].map((keys) => outcome(putAll(db, keys))))
  await cluster.sleep(20)
  outcome(
    client.batch(
      locked.map((key) => ({ type: 'put', key, value: 'never' })),
      { timeout: 60_000 },
    ),
  )
  await cluster.sleep(20)
  late.deliver()
  await cluster.sleep(300)
  assert.deepEqual(await db.get(free[0], { consistency: 'local' }), 'v')
  const [first, second] = await outcomes
  assert.notEqual(first, 'ok')
  assert.equal(second, 'ok')
})

scenario(
  'batches that share a transaction in doubt are in doubt, and are not sent again',
  THREE_PARTS,
  async (cluster) => {
    const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
    const pairs = await pairsIn(db, [partA, partB], 2)
    drop(cluster, { type: 'written', to: 'client' })
    const outcomes = await Promise.all(pairs.map((keys) => outcome(putAll(client, keys))))
    assert.deepEqual(outcomes, ['RING_OUTCOME_UNKNOWN', 'RING_OUTCOME_UNKNOWN'])
    assert.deepEqual(await db.getMany(pairs.flat()), Array(4).fill('v'))
  },
)

scenario('a batch with a short timeout does not wait for a shared transaction', THREE_PARTS, async (cluster) => {
  const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
  const pairs = await pairsIn(db, [partA, partB], 2)
  const lost = drop(cluster, { command: 'prepare' })
  const patient = Promise.all(pairs.map((keys) => outcome(putAll(client, keys))))
  const hasty = client.batch(
    pairs[0].map((key) => ({ type: 'del', key })),
    { timeout: 100 },
  )
  assert.equal(await Promise.race([outcome(hasty), cluster.sleep(300)]), 'RING_OUTCOME_UNKNOWN')
  lost.stop()
  assert.deepEqual(await patient, ['ok', 'ok'])
})

scenario(
  'batches whose parts lie on different members share no transaction',
  { members: 5, options: { parts: 5 } },
  async (cluster) => {
    const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
    const pairs = await pairsIn(db, [partA, partB], 2)
    const prepares = overhear(cluster, { command: 'prepare' })
    await Promise.all(pairs.map((keys) => putAll(client, keys)))
    assert.deepEqual(
      prepares.heard.map(({ command }) => command.writes.length),
      [1, 1, 1, 1],
    )
  },
)

scenario(
  'batches that keep being refused together stop sharing, and later share again',
  THREE_PARTS,
  async (cluster) => {
    const { client, db, partA, partB } = await twoParts(cluster, 'n1', 'n2')
    const pairs = await pairsIn(db, [partA, partB], 2)
    const shared = overhear(cluster, { command: 'prepare', manner: 'shared', part: partA })
    const round = (more) => Promise.all(pairs.map((keys) => outcome(putAll(client, keys, more))))
    for (const _ of upTo(10)) await round({ ifVersion: 99 })
    assert.equal(shared.heard.length, 1)
    for (const _ of upTo(20)) await round()
    assert.ok(shared.heard.length > 10)
  },
)

/** Two pairs of keys in n1's and n3's parts. Only the second has a key in the `troubled` part, which n3 serves. */
async function besideTrouble(cluster) {
  const client = await cluster.connect('client')
  const locations = await Promise.all(upTo(60).map((n) => client.cluster.locate(`k${n}`)))
  const partsOf = (id) => [...new Set(locations.filter(({ owner }) => owner === id).map(({ part }) => part))]
  const [[partA, partB], [troubled]] = [partsOf('n1'), partsOf('n3')]
  const [[well], [, other]] = [await pairsIn(client, [partA, partB], 1), await pairsIn(client, [partA, troubled], 2)]
  const putPairs = () => [well, other].map((keys) => outcome(putAll(client, keys)))
  return { client, troubled, putPairs, key: await keyAt(client, { part: troubled }, 'troubled') }
}

const soon = (cluster, promise, ms = 300) => Promise.race([promise, cluster.sleep(ms).then(() => 'pending')])

for (const writer of ['client', 'n3']) {
  scenario(`a large value from ${writer} holds up no batch in other parts`, SIX_PARTS, async (cluster) => {
    const { putPairs, key } = await besideTrouble(cluster)
    cluster.network.wireOf(writer).bytesPerMs = 1250
    const large = cluster.node(writer).put(key, 'x'.repeat(2 ** 21))
    await cluster.sleep(20)
    const [well, other] = putPairs()
    assert.equal(await soon(cluster, well), 'ok')
    await large
    assert.equal(await other, 'ok')
  })
}

scenario(
  'a part whose log has no room holds up no batch in other parts',
  { ...SIX_PARTS, limits: { backlogBytes: 60_000 } },
  async (cluster) => {
    const { troubled, putPairs, key } = await besideTrouble(cluster)
    const appends = drop(cluster, { type: 'append', part: troubled })
    const filling = cluster.node('n3').put(key, 'x'.repeat(20_000))
    await cluster.sleep(20)
    const [well, other] = putPairs()
    assert.equal(await soon(cluster, well), 'ok')
    appends.stop()
    await filling
    assert.equal(await other, 'ok')
  },
)

scenario('a part that has just lost its master holds up no batch in other parts', SIX_PARTS, async (cluster) => {
  const { troubled, putPairs } = await besideTrouble(cluster)
  // It hands its parts over, and the client does not hear who has them.
  const hellos = drop(cluster, { type: 'hello', to: 'client' })
  const handovers = overhear(cluster, { type: 'handover', part: troubled })
  const accepts = dropIfSent(cluster, { type: 'accepted', part: troubled })
  const closing = cluster.close('n3')
  await handovers.first()
  const [well, other] = putPairs()
  assert.equal(await soon(cluster, well), 'ok')
  for (const dropped of [hellos, accepts]) dropped.stop()
  await closing
  assert.equal(await other, 'ok')
})

scenario('a part that still lacks a wiped voter fails no batch in other parts', SIX_PARTS, async (cluster) => {
  const { client, troubled, putPairs } = await besideTrouble(cluster)
  drop(cluster, { type: 'append', to: 'n2', part: troubled })
  cluster.crash('n2')
  cluster.wipe('n2')
  await cluster.start('n2')
  await cluster.sleep(5000)
  await client.ready()
  // It would not notice for a while that the last vote which it needs has gone.
  cluster.pause('n1')
  const [well] = putPairs()
  assert.equal(await well, 'ok')
})
