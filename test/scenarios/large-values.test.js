// Large values on links of limited bandwidth: each crosses a link once, and nothing small waits for it.
import assert from 'node:assert/strict'
import { eventsOf, follow, keyAt, overhear, repeat, scenario, twoParts, untilLocal, upTo } from './stage.js'

const MiB = 1024 * 1024
const MBIT = 125
const VALUE = 'x'.repeat(4 * MiB)
const THREE_PARTS = { options: { parts: 3 } }

/** Limits a host's bandwidth. The function returned gives how many times `VALUE` would fit into what has passed since. */
function narrow(cluster, id, mbit) {
  const wire = cluster.network.wireOf(id)
  const [sent, received] = [wire.sent.bytes, wire.received.bytes]
  const times = (bytes) => Math.round((2 * bytes) / VALUE.length) / 2
  wire.bytesPerMs = mbit * MBIT
  return async () => {
    await cluster.sleep(2000)
    return { sent: times(wire.sent.bytes - sent), received: times(wire.received.bytes - received) }
  }
}

async function msOf(cluster, task) {
  const start = cluster.world.now
  await task()
  return cluster.world.now - start
}

/** The longest that `step` takes while `task` runs. */
async function longestBeside(cluster, step, task) {
  const times = []
  const stop = repeat(cluster, async () => times.push(await msOf(cluster, step)))
  await task()
  await stop()
  return Math.max(...times)
}

function assertBelow(actual, limit) {
  assert.ok(actual < limit, `${actual} is below ${limit}`)
}

for (const [mbit, latency] of [
  [10, 0.3],
  [40, 5],
]) {
  scenario(
    `a put and a get over ${mbit} Mbit/s and ${latency} ms take little over their time on the wire`,
    async (cluster) => {
      const client = await cluster.connect('client')
      await client.ready()
      cluster.network.latency = latency
      const crossings = narrow(cluster, 'client', mbit)
      const wireMs = VALUE.length / (mbit * MBIT)
      assertBelow(await msOf(cluster, () => client.put('k', VALUE)), 1.15 * wireMs + 40 * latency)
      assertBelow(
        await msOf(cluster, async () => assert.ok((await client.get('k')) === VALUE)),
        1.15 * wireMs + 20 * latency,
      )
      assert.deepEqual(await crossings(), { sent: 1, received: 1 })
    },
  )
}

scenario(
  'a client that has just started sends a large value once, though its way to the master changes',
  async (cluster) => {
    cluster.cut('client', 'n1')
    const client = await cluster.connect('client')
    const crossings = narrow(cluster, 'client', 10)
    const put = client.put('k', VALUE)
    await cluster.sleep(500)
    cluster.heal()
    await put
    assert.deepEqual(await crossings(), { sent: 1, received: 0 })
  },
)

scenario('a scan and a getMany get a large value once', async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('k', VALUE)
  const crossings = narrow(cluster, 'client', 10)
  assert.ok((await client.values().all())[0] === VALUE)
  assert.ok((await client.getMany(['k', 'other']))[0] === VALUE)
  assert.deepEqual(await crossings(), { sent: 0, received: 2 })
})

scenario('a watcher gets a large value once, and the small one after it', async (cluster) => {
  const watcher = follow(await cluster.connect('client'), { initial: true })
  await cluster.until(() => watcher.synced)
  const crossings = narrow(cluster, 'client', 10)
  await cluster.node('n1').put('k', VALUE)
  await cluster.node('n1').put('small', 'v')
  await cluster.until(() => watcher.cache.has('small'))
  assert.ok(watcher.cache.get('k') === VALUE)
  assert.deepEqual(await crossings(), { sent: 0, received: 1 })
})

scenario('a batch across parts sends its large value once', THREE_PARTS, async (cluster) => {
  const { client, a, b } = await twoParts(cluster, 'n1', 'n2')
  const crossings = narrow(cluster, 'client', 10)
  await client.batch([
    { type: 'put', key: a, value: VALUE },
    { type: 'put', key: b, value: 'small' },
  ])
  assert.deepEqual(await crossings(), { sent: 1, received: 0 })
})

scenario(
  "small calls overtake a client's large ones, and no member looks dead",
  { options: { parts: 6 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const [large, small] = [
      await keyAt(client, { owner: 'n1', half: 'DCL' }),
      await keyAt(client, { owner: 'n1', half: 'DCR' }),
    ]
    const events = eventsOf(client, 'member')
    narrow(cluster, 'client', 10)
    const putAndGet = (key, value) => () => client.put(key, value).then(() => client.get(key))
    assertBelow(await longestBeside(cluster, putAndGet(small, 'v'), putAndGet(large, VALUE)), 250)
    assert.deepEqual(
      events.filter(({ state }) => state !== 'up'),
      [],
    )
  },
)

scenario(
  'a master on a narrow link sends an entry once to each follower, and serves on',
  { options: { parts: 6 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const [large, small] = [
      await keyAt(client, { owner: 'n1', half: 'DCL' }),
      await keyAt(client, { owner: 'n1', half: 'DCR' }),
    ]
    const db = cluster.node('n2')
    const events = eventsOf(db, 'member')
    const crossings = narrow(cluster, 'n1', 20)
    assertBelow(
      await longestBeside(
        cluster,
        () => db.put(small, 'v'),
        () => client.put(large, VALUE),
      ),
      250,
    )
    assert.deepEqual(await crossings(), { sent: 2, received: 1 })
    assert.deepEqual(
      events.filter(({ state }) => state !== 'up'),
      [],
    )
  },
)

scenario(
  "large writes that find no room in their part's log wait at the master",
  { limits: { backlogBytes: 12 * MiB }, options: { parts: 6 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const key = await keyAt(client, { owner: 'n1' })
    await client.ready()
    for (const id of ['n2', 'n3']) narrow(cluster, id, 50)
    const crossings = narrow(cluster, 'client', 400)
    await Promise.all(upTo(2).flatMap(() => [client.put(key, VALUE.slice(2 * MiB)), client.put(key, 'small')]))
    assert.deepEqual(await crossings(), { sent: 1, received: 0 })
  },
)

scenario('a get turns to another replica when the one that sends the value is lost', async (cluster) => {
  const client = await cluster.connect('client')
  await client.ready()
  await client.put('k', VALUE)
  for (const { id } of cluster.members) await untilLocal(cluster, id, 'k', VALUE)
  await cluster.sleep(100)
  const sent = ({ id }) => cluster.network.wireOf(id).sent.bytes
  const before = cluster.members.map(sent)
  const crossings = narrow(cluster, 'client', 10)
  const read = client.get('k')
  const supplier = await cluster.until(() => cluster.members.find((host, at) => sent(host) - before[at] > 2 * MiB))
  cluster.powerCut(supplier.id)
  assert.ok((await read) === VALUE)
  assert.deepEqual(await crossings(), { sent: 0, received: 1.5 })
})

scenario('a large value crosses a relay once', async (cluster) => {
  const client = await cluster.connect('client')
  await client.ready()
  cluster.cut('client', 'n1')
  await cluster.sleep(1000)
  const crossings = narrow(cluster, 'client', 10)
  await client.put('k', VALUE)
  assert.ok((await client.get('k')) === VALUE)
  assert.deepEqual(await crossings(), { sent: 1, received: 1 })
})

scenario('small gets are answered while more large ones wait than a link will hold', async (cluster) => {
  const client = await cluster.connect('client')
  await client.put('k', VALUE)
  await client.put('small', 'v')
  const crossings = narrow(cluster, 'client', 200)
  const readAll = () => Promise.all(upTo(12).map(async () => assert.ok((await client.get('k')) === VALUE)))
  assertBelow(await longestBeside(cluster, () => client.get('small'), readAll), 50)
  assert.deepEqual(await crossings(), { sent: 0, received: 12 })
})

scenario(
  'a large write is sent again when its relay loses the master, though its own link works by then',
  async (cluster) => {
    cluster.cut('client', 'n1')
    const client = await cluster.connect('client')
    await client.ready()
    narrow(cluster, 'client', 400)
    narrow(cluster, 'n1', 40)
    const put = client.put('k', VALUE, { timeout: 5000 })
    await cluster.sleep(150)
    cluster.heal()
    await overhear(cluster, {
      type: 'hello',
      from: 'client',
      to: 'n1',
      where: ({ links }) => links.length === 3,
    }).first()
    cluster.network.reset('n2', 'n1')
    await put
  },
)

scenario(
  'a batch whose large values differ in size sends each once, and is not taken for abandoned',
  { members: [{ id: 'n1' }], ...THREE_PARTS },
  async (cluster) => {
    const client = await cluster.connect('client')
    const operations = []
    for (const [part, size] of [0.3, 3, 3].entries())
      operations.push({ type: 'put', key: await keyAt(client, { part }), value: VALUE.slice(0, size * MiB) })
    const crossings = narrow(cluster, 'client', 16)
    await client.batch(operations)
    assert.deepEqual(await crossings(), { sent: 1.5, received: 0 })
  },
)

scenario(
  "writers of large values give way to another node's small writes, and only while there are some",
  { options: { parts: 1 } },
  async (cluster) => {
    const [db, client] = [cluster.node('n2'), await cluster.connect('client')]
    await client.ready()
    for (const id of ['n1', 'n2', 'n3']) narrow(cluster, id, 200)
    const times = []
    let written = 0
    const write = (key) => () => client.put(key, VALUE.slice(0, MiB / 8)).then(() => written++)
    const stopLarge = upTo(4).map((n) => repeat(cluster, write(`large/${n}`), { gap: 0 }))
    const writtenIn = async (ms) => {
      const before = written
      await cluster.sleep(ms)
      return written - before
    }
    const stopSmall = repeat(cluster, async () => times.push(await msOf(cluster, () => db.put('k', ''))), { gap: 5 })
    const beside = await writtenIn(1000)
    await stopSmall()
    await cluster.sleep(1100)
    const alone = await writtenIn(500)
    await Promise.all(stopLarge.map((stop) => stop()))
    assertBelow(times.toSorted((a, b) => a - b)[times.length >> 1], 15)
    assert.ok(beside >= 25 && alone >= 35, `${beside} were written beside them, and ${alone} alone in half the time`)
  },
)
