// Mirrors feed the watchers, and give way to another source when they die or lag.
import assert from 'node:assert/strict'
import { drop, fill, follow, overhear, repeat, SHORT_LOGS, scenario, untilLocal, upTo } from './stage.js'

const UNITS = ['n1', 'n2', 'n3']
const withMirrors = (...ids) => [
  ...UNITS.map((id) => ({ id })),
  ...ids.map((id) => ({ id, role: 'mirror', units: ['n1', 'n2'] })),
]
const hasEffects = ({ reply }) => reply.type === 'subscribe' && reply.parts.some(({ effects }) => effects.length > 0)
const pushesFrom = (cluster, from) => overhear(cluster, { type: 'reply', from, where: hasEffects })

async function watching(cluster, id, options) {
  const client = await cluster.connect(id)
  await client.ready()
  const watcher = follow(client, options)
  await cluster.until(() => watcher.synced)
  return watcher
}

/** Counts up under the key `k`. Its `stop` requires that the watchers have seen every number once, in order. */
function count(cluster) {
  let written = 0
  const stopWriting = repeat(cluster, async (n) => {
    await cluster.node('n2').put('k', `${n}`)
    written++
  })
  const valuesOf = ({ events }) => events.filter(({ key }) => key === 'k').map(({ value }) => Number(value))
  return {
    reaches(watcher, within) {
      const target = written
      return cluster.until(() => valuesOf(watcher).length > target, { within, what: `the watcher to see ${target}` })
    },
    async stop(...watchers) {
      await stopWriting()
      await cluster.sleep(500)
      for (const watcher of watchers) assert.deepEqual(valuesOf(watcher), upTo(written))
    },
  }
}

scenario(
  'a watcher has its first entries, its history and its pushes from a mirror, and asks the units only to vote',
  { members: withMirrors('m'), options: { parts: 3 } },
  async (cluster) => {
    const db = cluster.node('n1')
    const { value: start } = await db.watch().next()
    const model = await fill(db, 30)
    const toUnits = overhear(cluster, {
      type: 'query',
      to: UNITS,
      where: ({ query }) => !['poll', 'probe', 'inspect'].includes(query.type),
    })
    const watchers = [
      await watching(cluster, 'fresh', { initial: true }),
      await watching(cluster, 'resuming', { from: start.cursor }),
    ]
    await cluster.sleep(200)
    for (const { cache } of watchers) assert.deepEqual(cache, model)

    const votes = overhear(cluster, { type: 'ask', from: ['fresh', 'resuming'] })
    const counter = count(cluster)
    await cluster.sleep(1000)
    await counter.stop(...watchers)
    assert.deepEqual([...toUnits.heard, ...votes.heard], [])
  },
)

scenario(
  'watchers go from a dead mirror to the next, then to a unit, and back, and miss nothing',
  { members: withMirrors('m1', 'm2'), options: { quorum: { write: 3 } } },
  async (cluster) => {
    const [fromM1, fromM2, fromUnits] = ['m1', 'm2', UNITS].map((from) => pushesFrom(cluster, from))
    const watchers = []
    // A client draws its number, and with that its mirror.
    while (fromM1.heard.length === 0 || fromM2.heard.length === 0) {
      assert.ok(watchers.length < 20, 'The clients spread over both mirrors')
      watchers.push(await watching(cluster, `client${watchers.length}`))
      await cluster.sleep(20)
      await cluster.node('n1').put('other', 'x')
    }
    const counter = count(cluster)
    for (const id of ['m1', 'm2']) {
      assert.deepEqual(fromUnits.heard, [])
      // It dies with changes on their way.
      const lost = drop(cluster, { type: 'reply', from: id, where: hasEffects })
      await cluster.until(() => lost.caught.length > 0)
      cluster.powerCut(id)
      lost.stop()
      await Promise.all(watchers.map((watcher) => counter.reaches(watcher, 1000)))
    }
    await fromUnits.first()

    await cluster.start('m2')
    await cluster.sleep(1500)
    const later = pushesFrom(cluster, UNITS)
    await cluster.sleep(500)
    await counter.stop(...watchers)
    assert.deepEqual(later.heard, [])
  },
)

scenario(
  'a mirror that waits for a copy feeds no watcher until it has caught up',
  { members: withMirrors('m'), options: { quorum: { write: 3 } }, limits: SHORT_LOGS },
  async (cluster) => {
    const watcher = await watching(cluster, 'client')
    const counter = count(cluster)
    cluster.crash('m')
    await fill(cluster.node('n1'), 100, 100)
    await cluster.sleep(500)
    const chunks = drop(cluster, { query: 'chunk' })
    await cluster.start('m')
    await chunks.first()
    await cluster.sleep(200)
    await counter.reaches(watcher, 1000)
    const late = await watching(cluster, 'late', { initial: true, prefix: 'filled/' })
    assert.equal(late.cache.size, 100)
    await counter.reaches(watcher, 100)

    const fromMirror = pushesFrom(cluster, 'm')
    chunks.stop()
    await fromMirror.first()
    await counter.stop(watcher)
  },
)

scenario(
  'a mirror that answers but gets no entries gives way, and feeds again when they come',
  { members: withMirrors('m'), options: { quorum: { write: 3 } } },
  async (cluster) => {
    const watcher = await watching(cluster, 'client')
    const counter = count(cluster)
    await counter.reaches(watcher, 100)
    const entries = drop(cluster, { type: 'append', to: 'm', where: ({ entries }) => entries.length > 0 })
    await entries.first()
    await counter.reaches(watcher, 1200)
    const fromMirror = pushesFrom(cluster, 'm')
    await cluster.sleep(1000)
    await counter.reaches(watcher, 100)
    assert.deepEqual(fromMirror.heard, [])
    entries.stop()
    await fromMirror.first()
    await counter.stop(watcher)
  },
)

for (const [when, trouble] of [
  ['', () => {}],
  [', though the next copy never answers', (cluster) => drop(cluster, { query: 'history', to: 'n1' })],
  [
    ', though the next copy dies',
    (cluster) =>
      drop(cluster, { query: 'history', to: 'n1' })
        .first()
        .then(() => cluster.crash('n1')),
  ],
]) {
  scenario(
    `a watcher leaves a mirror whose disk stalls under its read of history${when}`,
    { members: withMirrors('m'), options: { parts: 1, quorum: { write: 3 } }, limits: { flushMs: 200 } },
    async (cluster) => {
      const db = cluster.node('n1')
      const { value: start } = await db.watch().next()
      const model = await fill(db, 30)
      const client = await cluster.connect('client')
      await client.ready()
      await cluster.sleep(1000)
      const asked = overhear(cluster, { query: 'history', to: 'm' })
      // A read of history waits for the rows of this write.
      await db.put('late', 'v')
      model.set('late', 'v')
      await untilLocal(cluster, 'm', 'late', 'v')
      cluster.disk('m').stall()
      trouble(cluster)
      const watcher = follow(client, { from: start.cursor })
      await asked.first()
      await cluster.until(() => watcher.cache.size === model.size, { within: 3000, what: 'the history' })
      assert.equal(watcher.events.length, model.size)
      cluster.disk('m').unstall()
    },
  )
}

for (const [who, stale] of [
  ['mirror', 'm'],
  ['unit', 'n3'],
]) {
  scenario(
    `without a master, a ${who} that has missed writes holds up neither watchers nor scans`,
    { members: [...UNITS.map((id) => ({ id })), { id: 'm', role: 'mirror', units: ['n1'] }], options: { parts: 1 } },
    async (cluster) => {
      const { value: start } = await cluster.node('n1').watch().next()
      cluster.crash(stale)
      const model = await fill(cluster.node('n1'), 10)
      await cluster.sleep(300)
      for (const id of [...UNITS, 'm']) if (id !== 'n2' && id !== stale) cluster.crash(id)
      await cluster.start(stale)
      const db = stale === 'm' ? await cluster.connect('client') : cluster.node(stale)
      const [[key, value]] = model
      assert.equal(await db.get(key), value)

      const watchers = [follow(db, { from: start.cursor }), follow(db, { initial: true })]
      await cluster.sleep(5000)
      assert.deepEqual(
        watchers.map(({ cache }) => cache),
        [model, model],
      )
      assert.deepEqual(new Map(await db.iterator().all()), model)
    },
  )
}

const TWO_MIRRORS = { members: withMirrors('m1', 'm2'), options: { parts: 2, quorum: { write: 3 } } }

/** A watcher fetches 512 entries at a time, and one page ahead. */
const FETCHED = 1024

/** A client's watcher of `count` entries, which is read by hand. */
async function amongFirstEntries(cluster, count = FETCHED + 10) {
  const entries = [...(await fill(cluster.node('n1'), count))].sort(([a], [b]) => (a < b ? -1 : 1))
  const client = await cluster.connect('client')
  await client.ready()
  const mirrors = ['m1', 'm2'].map((to) => ({ to, ...overhear(cluster, { query: 'rows', to }) }))
  const watcher = client.watch({ initial: true, prefix: 'filled/' })
  const read = async (count) => {
    const events = []
    while (events.length < count) events.push((await watcher.next()).value)
    return events
  }
  const killHolder = () => {
    const at = mirrors.findIndex(({ heard }) => heard.length > 0)
    assert.notEqual(at, -1, 'A mirror keeps the entries')
    const [{ to }] = mirrors.splice(at, 1)
    cluster.powerCut(to)
    return to
  }
  return { entries, client, watcher, read, killHolder }
}

const shown = (events) => events.map(({ type, key, value }) => (type === 'put' ? [key, value] : [key, type]))

scenario(
  'a watcher whose mirrors die among its first entries goes on, and misses nothing',
  TWO_MIRRORS,
  async (cluster) => {
    const { entries, client, read, killHolder } = await amongFirstEntries(cluster, 2 * FETCHED + 10)
    const db = cluster.node('n1')
    const [[first]] = entries
    const events = await read(1)
    await db.put(first, 'changed')
    await db.put('outside', 'v')
    const killed = killHolder()
    events.push(...(await read(FETCHED)))
    await cluster.start(killed)
    await cluster.healthy()
    await db.del(first)
    killHolder()
    events.push(...(await read(FETCHED + 9)))
    assert.deepEqual(shown(events), entries)

    const [last] = entries.at(-1)
    const [synced, ...changes] = await read(3)
    await db.put(last, 'changed')
    const expected = [
      [first, 'changed'],
      [first, 'del'],
      [last, 'changed'],
    ]
    assert.equal(synced.type, 'synced')
    assert.deepEqual(shown([...changes, ...(await read(1))]), expected)
    const resumed = follow(client, { from: synced.cursor, prefix: 'filled/' })
    await cluster.sleep(500)
    assert.deepEqual(shown(resumed.events).sort(), expected)
  },
)

for (const [change, write] of [
  ['changed', (db, key) => db.put(key, 'changed')],
  ['deleted', (db, key) => db.del(key)],
  ['added', (db, key) => db.put(`${key}/new`, 'v')],
]) {
  scenario(
    `a watcher whose mirror dies gives no change before synced, if an entry that it has yet to fetch has been ${change}`,
    TWO_MIRRORS,
    async (cluster) => {
      const { entries, read, killHolder } = await amongFirstEntries(cluster)
      await read(1)
      await write(cluster.node('n1'), entries[FETCHED][0])
      killHolder()
      await read(FETCHED - 1)
      await assert.rejects(read(1), { code: 'RING_TIMEOUT', message: /initial records are lost/ })
    },
  )
}

scenario(
  'a live map whose mirror dies amid changes opens with one state of its range',
  TWO_MIRRORS,
  async (cluster) => {
    const db = cluster.node('n1')
    await fill(db, 10)
    const client = await cluster.connect('client')
    const pages = drop(cluster, { query: 'rows' })
    const mirrors = ['m1', 'm2'].map((to) => ({ to, ...overhear(cluster, { query: 'pin', to }) }))
    const opening = client.liveMap({ prefix: 'filled/' })
    await pages.first()
    await db.del('filled/1')
    await db.put('filled/2', 'changed')
    cluster.powerCut(mirrors.findLast(({ heard }) => heard.length > 0).to)
    pages.stop()
    const map = await opening
    assert.deepEqual(new Map(map), new Map(await db.iterator().all()))
    assert.equal(map.get('filled/1'), undefined)
  },
)

scenario(
  'a watcher that is closed while it looks for its first entries elsewhere leaves no pin',
  TWO_MIRRORS,
  async (cluster) => {
    const { watcher, read, killHolder } = await amongFirstEntries(cluster)
    await read(1)
    await cluster.node('n1').put('outside', 'v')
    killHolder()
    await read(FETCHED - 1)
    const history = drop(cluster, { query: 'history' })
    const reading = watcher.next()
    await history.first()
    await watcher.close()
    assert.equal((await reading).done, true)
    const renewals = overhear(cluster, { type: 'renew', from: 'client' })
    await cluster.sleep(15_000)
    assert.deepEqual(renewals.heard, [])
  },
)
