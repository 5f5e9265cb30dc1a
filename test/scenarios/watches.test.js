// What watchers cost, and how they get over what a subscription loses.
import assert from 'node:assert/strict'
import { kHandle, rareCounts } from '../sim/lib.js'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import { drop, follow, overhear, repeat, scenario, upTo } from './stage.js'

const isPush = ({ reply }) => reply.type === 'subscribe'
const hasEffects = ({ reply }) => isPush({ reply }) && reply.parts.some(({ effects }) => effects.length > 0)
const valuesOf = ({ events }) => events.map(({ value }) => Number.parseInt(value, 10))

/** Resolves once they have all started, and have nothing left to ask. */
async function followAll(cluster, db, options) {
  const watchers = options.map((one) => follow(db, one))
  await cluster.until(() => watchers.every(({ synced }) => synced))
  await cluster.sleep(200)
  return watchers
}

async function connected(cluster) {
  const client = await cluster.connect('client')
  await client.ready()
  return client
}

async function putAll(db, key, numbers, bytes = 0) {
  for (const n of numbers) await db.put(key, `${n}`.padEnd(bytes, '.'))
}

/** How often a handle has called this method of its data plane since. */
function countCalls(db, method) {
  const { data } = db[kHandle]
  const original = data[method].bind(data)
  const counter = { calls: 0 }
  data[method] = (...input) => {
    counter.calls++
    return original(...input)
  }
  return counter
}

scenario(
  'a thousand watchers share one vote and one subscription to each member',
  { options: { parts: 6 } },
  async (cluster) => {
    const client = await connected(cluster)
    const stop = repeat(cluster, (n) => cluster.node('n2').put(`other/${n % 50}`, 'x'), { gap: 5 })
    const [votes, feeds, pages] = ['positions', 'feed', 'history'].map((method) => countCalls(client, method))
    const subscribes = overhear(cluster, { query: 'subscribe' })
    const watchers = await followAll(
      cluster,
      client,
      upTo(1000).map((n) => ({ prefix: `w${n}:` })),
    )
    assert.deepEqual([votes.calls, feeds.calls, new Set(subscribes.heard.map(({ id }) => id)).size], [1, 1, 3])
    assert.ok(pages.calls <= 3, `${pages.calls} reads of history`)

    const replies = overhear(cluster, {
      type: 'reply',
      to: 'client',
      where: ({ reply }) => !['poll', 'probe'].includes(reply.type),
    })
    await cluster.sleep(2000)
    assert.ok(replies.heard.length <= 3 * 4, `${replies.heard.length} replies in two seconds`)
    assert.deepEqual(
      replies.heard.filter((message) => !isPush(message) || hasEffects(message)),
      [],
    )

    await client.put('w7:k', '1')
    await cluster.until(() => watchers[7].events.length > 0, { every: 1, within: 20 })
    assert.equal(watchers.flatMap(({ events }) => events).length, 1)
    await stop()
  },
)

scenario('a closed watcher leaves no range behind, and the last one no subscription', async (cluster) => {
  const client = await connected(cluster)
  const [first, last] = [new AbortController(), new AbortController()]
  await followAll(cluster, client, [
    { prefix: 'a', signal: first.signal },
    { prefix: 'b', signal: last.signal },
  ])
  const pushes = overhear(cluster, { type: 'reply', where: hasEffects })
  await client.put('a', '1')
  await pushes.first()
  first.abort()
  await cluster.sleep(50)
  await client.put('a', '2')
  last.abort()
  await cluster.sleep(50)
  const renewals = overhear(cluster, { query: 'subscribe' })
  await client.put('b', '3')
  await cluster.sleep(1500)
  assert.deepEqual([pushes.heard.length, renewals.heard.length], [1, 0])
})

scenario('the subscription of a dead client lapses', async (cluster) => {
  const lapses = () => rareCounts.get('a subscription lapses') ?? 0
  await followAll(cluster, await connected(cluster), [{}])
  const before = lapses()
  await cluster.sleep(3000)
  assert.equal(lapses(), before)
  cluster.powerCut('client')
  await cluster.until(() => lapses() === before + 1, { within: 3000 })
})

scenario(
  "a quiet watcher's cursor outlives the history that there was at its start",
  { members: 'lone', limits: { historyBytes: 5000, historyGraceMs: 1000 } },
  async (cluster) => {
    const db = cluster.node('n1')
    const watcher = db.watch({ prefix: 'quiet' })
    const { value: synced } = await watcher.next()
    const waiting = watcher.next()
    const stop = repeat(cluster, () => db.put('other', 'x'.repeat(1000)), { gap: 50 })
    await cluster.sleep(5000)
    await watcher.close()
    await db.put('quiet', '1')
    const [old, moved] = [synced.cursor, watcher.cursor].map((from) => follow(db, { prefix: 'quiet', from }))
    assert.deepEqual([await old.ended, (await waiting).done], ['RING_CURSOR_EXPIRED', true])
    await cluster.until(() => moved.events.length === 1)
    await stop()
  },
)

scenario(
  'a watcher that is not read holds one page and holds nobody back, and later catches up and rejoins',
  { members: 'lone', limits: { watcherBytes: 5000 } },
  async (cluster) => {
    const db = cluster.node('n1')
    const unread = db.watch()
    await unread.next()
    const first = unread.next()
    const [other] = await followAll(cluster, db, [{}])
    await putAll(db, 'k', upTo(100))
    await cluster.sleep(1000)
    assert.deepEqual(valuesOf(other), upTo(100))

    const pages = countCalls(db, 'history')
    const events = [(await first).value]
    while (pages.calls === 0 && events.length < 100) events.push((await unread.next()).value)
    assert.ok(events.length <= 12, `It held ${events.length - 2} events`)
    while (events.length < 100) events.push((await unread.next()).value)
    const { calls } = pages
    for (const n of [100, 101]) events.push((await Promise.all([unread.next(), db.put('k', `${n}`)]))[0].value)
    assert.deepEqual([valuesOf({ events }), pages.calls], [upTo(102), calls])
  },
)

scenario('a watcher from an old cursor holds no other back', { limits: { pageBytes: 100 } }, async (cluster) => {
  const client = await connected(cluster)
  const { value: synced } = await client.watch().next()
  await putAll(client, 'k', upTo(30))
  const [current] = await followAll(cluster, client, [{}])
  const pages = drop(cluster, { query: 'history' })
  const [old] = await followAll(cluster, client, [{ from: synced.cursor }])
  await client.put('k', '30')
  await cluster.sleep(20)
  assert.deepEqual([valuesOf(current), valuesOf(old)], [[30], []])
  pages.stop()
  await cluster.until(() => old.events.length >= 31)
  assert.deepEqual(valuesOf(old), upTo(31))
})

scenario('a push that is lost is made up for from history, though no other follows', async (cluster) => {
  const client = await connected(cluster)
  const [watcher] = await followAll(cluster, client, [{}])
  const lost = drop(cluster, { type: 'reply', where: hasEffects })
  await client.put('k', '0')
  await lost.first()
  lost.stop()
  await cluster.until(() => watcher.events.length > 0, { within: 600 })
  await putAll(client, 'k', [1, 2])
  await cluster.sleep(20)
  assert.deepEqual(valuesOf(watcher), [0, 1, 2])
})

scenario(
  'watchers that began together make up for a lost push, though the next is for one of them',
  async (cluster) => {
    const client = await connected(cluster)
    const [watcher] = await followAll(cluster, client, [{ prefix: 'k' }, { prefix: 'quiet' }])
    const lost = drop(cluster, { type: 'reply', where: hasEffects })
    await client.put('k', '0')
    await lost.first()
    lost.stop()
    await client.put('k', '1')
    await cluster.sleep(700)
    assert.deepEqual(valuesOf(watcher), [0, 1])
  },
)

scenario('a push that comes late or twice repeats nothing', async (cluster) => {
  const client = await connected(cluster)
  const [watcher] = await followAll(cluster, client, [{}])
  const isFirst = (message) => hasEffects(message) && `${message.reply.parts[0].effects[0].value}` === '0'
  const late = drop(cluster, { type: 'reply', where: isFirst })
  await putAll(client, 'k', [0, 1])
  await cluster.until(() => watcher.events.length >= 2)
  late.deliver()
  await cluster.sleep(20)
  const twice = drop(cluster, { type: 'reply', where: hasEffects })
  await client.put('k', '2')
  await twice.first()
  twice.caught.push(...twice.caught)
  twice.deliver()
  await cluster.sleep(700)
  assert.deepEqual(valuesOf(watcher), [0, 1, 2])
})

scenario('a late copy of the first query does not revive a subscription without its later ranges', async (cluster) => {
  const client = await connected(cluster)
  let queries = 0
  const late = drop(cluster, { query: 'subscribe', where: () => ++queries === 1 })
  await followAll(cluster, client, [{ prefix: 'a' }])
  await cluster.sleep(500)
  const [watcher] = await followAll(cluster, client, [{ prefix: 'b' }])
  const renewals = drop(cluster, { query: 'subscribe', where: ({ query }) => query.offset > 0 })
  await cluster.sleep(2500)
  late.deliver()
  await cluster.sleep(50)
  await client.put('b', '1')
  await client.put('a', '2')
  renewals.stop()
  await cluster.until(() => watcher.events.length === 1, { within: 2000 })
})

scenario('a new subscription misses nothing of a range that it has yet to be told of', async (cluster) => {
  const client = await connected(cluster)
  const long = (n) => ({ prefix: `${n}`.padEnd(8000, '.') })
  // These fill the first query.
  const watchers = await followAll(cluster, client, [...upTo(33).map(long), { prefix: 'k' }])
  const rest = drop(cluster, { query: 'subscribe', where: ({ query }) => query.offset > 0 && query.edits.length > 0 })
  cluster.powerCut('n1')
  await rest.first()
  await client.put('k', '0')
  await cluster.sleep(50)
  rest.stop()
  await cluster.until(() => watchers.at(-1).events.length > 0, { within: 2000 })
})

scenario(
  'a member pushes no more than its limit to a node that takes nothing',
  { limits: { pushBytes: 5000 } },
  async (cluster) => {
    const client = await connected(cluster)
    const [watcher] = await followAll(cluster, client, [{}])
    const pushes = overhear(cluster, { type: 'reply', where: hasEffects })
    const renewals = drop(cluster, { query: 'subscribe' })
    await putAll(cluster.node('n2'), 'k', upTo(20), 1000)
    assert.equal(pushes.heard.length, 5)
    renewals.stop()
    await cluster.until(() => watcher.events.length >= 20)
    assert.deepEqual(valuesOf(watcher), upTo(20))
  },
)

scenario(
  'at version 1 the watchers of a handle share one poll',
  { skip, startsOld: ['n1', 'n2', 'n3'] },
  async (cluster) => {
    const client = await connected(cluster)
    const watchers = await followAll(
      cluster,
      client,
      upTo(100).map((n) => ({ prefix: `w${n}:` })),
    )
    const polls = overhear(cluster, { query: 'changes' })
    await cluster.sleep(2000)
    assert.ok(polls.heard.length <= 5, `${polls.heard.length} polls in two seconds`)
    const [late] = await followAll(cluster, client, [{ prefix: 'z' }])
    await Promise.all([client.put('w7:k', '1'), client.put('z', '2')])
    await cluster.sleep(20)
    assert.deepEqual([...watchers, late].flatMap(valuesOf), [1, 2])
  },
)

scenario(
  "a quiet poll of the first release's client moves on, and reads no history",
  { skip, startsOld: ['old'], limits: { flushMs: 20 } },
  async (cluster) => {
    const old = await cluster.connect('old')
    const stop = repeat(cluster, () => cluster.node('n1').put('other', 'x'), { gap: 5 })
    const [watcher] = await followAll(cluster, old, [{ gte: 'w' }])
    await cluster.sleep(500)
    const replies = overhear(cluster, { type: 'reply', where: ({ reply }) => reply.type === 'changes' })
    const reads = rareCounts.get('history is read from the record store')
    await cluster.sleep(2000)
    const versions = replies.heard.map(({ reply }) => reply.parts[0].position.version)
    assert.ok(versions.length >= 3 && versions.every((version, at) => at === 0 || version > versions[at - 1]))
    assert.equal(rareCounts.get('history is read from the record store'), reads)
    await old.put('w', '1')
    await cluster.until(() => watcher.events.length === 1, { every: 1, within: 20 })
    await stop()
  },
)
