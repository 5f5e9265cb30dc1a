// The one consistent state that a scan sees: pins, the vote after them, and pauses.
import assert from 'node:assert/strict'
import { assertHolds, drop, fill, overhear, repeat, scenario, twoParts, upTo } from './stage.js'

/** Here the parts of n1 and of n4 have no replica in common, so they are pinned on different nodes. */
const RING_OF_SIX = { size: 6, options: { parts: 6 } }

function concerns(part) {
  return ({ query }) => query.targets.some((target) => target.part === part)
}

scenario(
  'a scan notices a key that is created and deleted again between its pin and its vote',
  RING_OF_SIX,
  async (cluster) => {
    // At every moment a or b exists. Each part is looked at twice, both times while its own key is absent.
    const { client, db, a, b, partA, partB } = await twoParts(cluster, 'n1', 'n4')
    await db.put(b, 'v')
    const pinOfB = drop(cluster, { query: 'pin', where: concerns(partB) })
    const secondLookAtA = drop(cluster, { query: 'confirm', where: concerns(partA) })
    const scan = client.keys().all()
    await pinOfB.first()
    await cluster.sleep(20)
    await db.put(a, 'v')
    await db.del(b)

    pinOfB.deliver()
    await secondLookAtA.first()
    await cluster.sleep(20)
    await db.put(b, 'v')
    await db.del(a)
    secondLookAtA.deliver()
    assert.deepEqual(await scan, [b])
  },
)

scenario(
  'a scan notices a create that is only prepared in one part and applied in another',
  RING_OF_SIX,
  async (cluster) => {
    const { client, db, a, b, partB, putBoth } = await twoParts(cluster, 'n1', 'n4')
    drop(cluster, { command: 'decide', part: partB })
    await putBoth(db, 'new')
    assert.equal(await client.get(a), 'new')
    assert.deepEqual(await client.keys().all(), [a, b].sort())
  },
)

/** Keeps a and b so busy that the client's scan asks for a pause. Its pin of b's part is then held up. */
async function scanThatPauses(cluster) {
  const { client, db, partB, putBoth } = await twoParts(cluster, 'n1', 'n4')
  const progress = { batches: 0 }
  const write = (n, lane) => putBoth(db, `${lane}/${n}`).then(() => progress.batches++)
  const stop = repeat(cluster, write, { lanes: 2, gap: 0 })
  await cluster.until(() => progress.batches > 0)
  const pin = drop(cluster, { query: 'pin', where: (sent) => sent.query.paused && concerns(partB)(sent) })
  const turnedAway = overhear(cluster, { type: 'declined', reason: 'paused' })
  const scan = client.values().all()
  await pin.first()
  return { scan, pin, turnedAway, progress, stop }
}

function assertOneBatch(values) {
  assert.match(values[0], /^[01]\/\d+$/)
  assert.deepEqual(values, [values[0], values[0]])
}

scenario('a pause turns fresh prepares away, and their batches go through after it', RING_OF_SIX, async (cluster) => {
  const { scan, pin, turnedAway, stop } = await scanThatPauses(cluster)
  await turnedAway.first()
  pin.deliver()
  assertOneBatch(await scan)
  await stop()
})

scenario('a pause is timed: writes go on after the scanner has died', RING_OF_SIX, async (cluster) => {
  const { progress, stop } = await scanThatPauses(cluster)
  cluster.powerCut('client')
  const enough = progress.batches + 10
  await cluster.until(() => progress.batches > enough, { within: 1000 })
  await stop()
})

scenario(
  'a pause that runs out between two pins does not stand in for the second vote',
  RING_OF_SIX,
  async (cluster) => {
    const { scan, pin, progress, stop } = await scanThatPauses(cluster)
    const enough = progress.batches + 5
    await cluster.until(() => progress.batches > enough)
    await stop()
    pin.deliver()
    assertOneBatch(await scan)
  },
)

scenario(
  'a full scan finishes under full write load, and sees one state',
  { size: 5, options: { parts: 10 } },
  async (cluster) => {
    const accounts = upTo(24).map((n) => `account/${n}`)
    await cluster.node('n1').batch(accounts.map((key) => ({ type: 'put', key, value: '100' })))
    let transfers = 0
    const transfer = async (n, lane) => {
      const [from, to] = [accounts[(lane * 5 + n) % 24], accounts[(lane * 5 + n + 1 + lane) % 24]]
      await cluster.node(`n${1 + (lane % 5)}`).transaction(async (tx) => {
        tx.put(from, `${Number(await tx.get(from)) - 1}`)
        tx.put(to, `${Number(await tx.get(to)) + 1}`)
      })
      transfers++
    }
    const stopTransfers = repeat(cluster, transfer, { lanes: 5, gap: 0 })
    const stopPuts = repeat(
      cluster,
      (n, lane) => cluster.node(`n${1 + (lane % 5)}`).put(`zero/${lane}/${n % 9}`, '0'),
      { lanes: 10, gap: 0 },
    )
    for (const { db } of cluster.members) {
      const enough = transfers + 10
      await cluster.until(() => transfers > enough, { every: 5 })
      const values = await db.values().all()
      assert.equal(
        values.reduce((sum, value) => sum + Number(value), 0),
        2400,
      )
    }
    await Promise.all([stopTransfers(), stopPuts()])
  },
)

const SMALL_PAGES = { options: { parts: 3 }, limits: { pageBytes: 500 } }

/** A client's scan that has read its `first` entries, and the node that it is reading from. */
async function scanUnderWay(cluster) {
  const client = await cluster.connect('client')
  const model = await fill(client, 200, 50)
  const iterator = client.iterator()
  const pages = cluster.members.map(({ id }) => ({ id, ...overhear(cluster, { query: 'rows', to: id }) }))
  const first = await iterator.nextv(10)
  return { client, model, iterator, first, source: pages.find(({ heard }) => heard.length > 0).id }
}

scenario('a scan whose node dies fails clearly and never ends short', SMALL_PAGES, async (cluster) => {
  const { client, model, iterator, source } = await scanUnderWay(cluster)
  cluster.crash(source)
  await assert.rejects(iterator.all(), { code: 'RING_TIMEOUT', message: new RegExp(`"${source}", and is lost`) })
  await assertHolds(client, model)
})

scenario('a scan whose node is cut off for a while goes on in its old state', SMALL_PAGES, async (cluster) => {
  const { client, model, iterator, first, source } = await scanUnderWay(cluster)
  cluster.isolate(source)
  const rest = iterator.all()
  await client.batch([...model.keys()].map((key) => ({ type: 'del', key })))
  cluster.heal()
  assert.deepEqual(new Map([...first, ...(await rest)]), model)
})

scenario('an iterator ends at its limit, though the last record there cannot be decoded', async (cluster) => {
  const db = cluster.node('n2')
  await db.batch(['a', 'b'].map((key) => ({ type: 'put', key, value: 'no JSON' })))
  const iterator = db.iterator({ limit: 1, valueEncoding: 'json' })
  await assert.rejects(iterator.next(), { code: 'LEVEL_DECODE_ERROR' })
  assert.equal(await iterator.next(), undefined)
  iterator.seek('a')
  assert.deepEqual(await iterator.all(), [])
})

scenario('a clear goes on when the member that it has read from dies amid its deletes', async (cluster) => {
  const client = await cluster.connect('client')
  await fill(client, 10)
  const pins = ['n1', 'n2', 'n3'].map((to) => ({ to, ...overhear(cluster, { query: 'pin', to }) }))
  const deletes = drop(cluster, { type: 'write', from: 'client' })
  const clearing = client.clear()
  await deletes.first()
  cluster.powerCut(pins.findLast(({ heard }) => heard.length > 0).to)
  deletes.stop()
  await clearing
  assert.equal(await client.count(), 0)
})

const KEYS = upTo(200).map((n) => `k${String(n).padStart(3, '0')}`)
/** These show their caller nothing until they end. Each has the query that it reads with, and its right result. */
const WHOLE_READS = {
  getMany: ['lookup', async (db) => (await db.getMany(KEYS)).filter(Boolean).length, 200],
  count: ['rows', (db) => db.count(), 200],
  'a local count': ['rows', (db) => db.count({ consistency: 'local' }), 200],
  clear: ['rows', (db) => db.clear().then(() => db.count()), 0],
  'a clear with a limit': ['rows', (db) => db.clear({ limit: 150 }).then(() => db.keys().all()), KEYS.slice(150)],
  "a transaction's scan": ['rows', (db) => db.transaction(async (tx) => (await tx.iterator().all()).length), 200],
  "a queue's get": ['lookup', (db) => db.queue('q').get('no such job'), undefined],
}

for (const [name, [query, read, expected]] of Object.entries(WHOLE_READS)) {
  scenario(`${name} goes on when the member that holds its snapshot dies`, SMALL_PAGES, async (cluster) => {
    const client = await cluster.connect('client')
    await client.batch(KEYS.map((key) => ({ type: 'put', key, value: 'v' })))
    await cluster.sleep(200)
    // A scan is let through for two pages first.
    let passing = query === 'rows' ? 2 : 0
    let holder
    const { stop } = cluster.network.drop((message, _, to) => {
      if (message.query?.type === query && passing-- <= 0) holder = to
      return message.query?.type === query && passing < 0
    })
    const reading = read(client)
    await cluster.until(() => holder, { every: 1 })
    cluster.powerCut(holder)
    stop()
    assert.deepEqual(await reading, expected)
  })
}

scenario(
  "a queue's clear counts every job when the member that holds its snapshot dies",
  SMALL_PAGES,
  async (cluster) => {
    const queue = (await cluster.connect('client')).queue('q')
    await queue.addMany(KEYS)
    await cluster.sleep(200)
    let passing = 2
    let holder
    const { stop } = cluster.network.drop((message, _, to) => {
      if (message.query?.type === 'rows' && passing-- <= 0) holder = to
      return message.query?.type === 'rows' && passing < 0
    })
    const clearing = queue.clear()
    await cluster.until(() => holder, { every: 1 })
    cluster.powerCut(holder)
    stop()
    assert.equal(await clearing, KEYS.length)
    assert.equal((await queue.counts()).waiting, 0)
  },
)

/** Holds back a client's reads of pages once it has written. The function returned cuts the power of the member asked. */
function stallAfterFirstWrite(cluster) {
  const writes = overhear(cluster, { type: 'write', from: 'client' })
  let holder
  const { stop } = cluster.network.drop((message, from, to) => {
    if (from !== 'client' || message.query?.type !== 'rows' || writes.heard.length === 0) return false
    holder = to
    return true
  })
  return async () => {
    cluster.powerCut(await cluster.until(() => holder, { every: 1 }))
    stop()
  }
}

scenario('a clear that loses its snapshot deletes no key a second time', async (cluster) => {
  const [client, other] = [await cluster.connect('client'), await cluster.connect('other')]
  await other.put('a', 'old')
  await other.batch(upTo(4000).map((n) => ({ type: 'put', key: `k${n}`, value: 'v' })))
  const killHolder = stallAfterFirstWrite(cluster)
  const clearing = client.clear()
  await cluster.until(async () => (await other.get('a')) === undefined, { every: 1 })
  await other.put('a', 'new', { ephemeral: true })
  await killHolder()
  await clearing
  assert.deepEqual(await other.iterator().all(), [['a', 'new']])
})

scenario('a clear with a limit spares the ephemeral keys beyond it, from either end', SMALL_PAGES, async (cluster) => {
  const client = await cluster.connect('client')
  await Promise.all(KEYS.map((key, n) => client.put(key, 'v', { ephemeral: n % 3 > 0 })))
  await client.clear({ limit: 70 })
  await client.clear({ limit: 70, reverse: true })
  assert.deepEqual(await client.keys().all(), KEYS.slice(70, 130))
})

scenario("a queue's clear that loses its snapshot removes no job a second time", SMALL_PAGES, async (cluster) => {
  const [client, other] = [await cluster.connect('client'), await cluster.connect('other')]
  const queue = other.queue('q')
  await queue.add('old', { id: '!' })
  await queue.addMany(KEYS)
  const killHolder = stallAfterFirstWrite(cluster)
  const clearing = client.queue('q').clear()
  await cluster.until(async () => (await queue.get('!')) === undefined, { every: 1 })
  await queue.add('new', { id: '!' })
  await killHolder()
  const removed = await clearing
  assert.equal((await queue.get('!'))?.value, 'new')
  assert.equal(removed, KEYS.length + 1)
})
