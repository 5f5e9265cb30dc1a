import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { exportLines } from '../sim/export-text.js'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import { assertPending, drop, outcome, overhear, scenario, upTo } from './stage.js'

const EXPIRED = 'RING_CURSOR_EXPIRED'

/** Reads a subscription into `value`. `ended` gives its outcome. */
async function listen(topic, options) {
  const subscription = topic.subscribe(options)
  const value = []
  const read = async () => {
    for await (const message of subscription) value.push(message.value)
  }
  const ended = outcome(read())
  await subscription.ready()
  return { value, ended, subscription }
}

async function kept(cluster, topic) {
  const { value, subscription } = await listen(topic, { from: 'earliest' })
  await cluster.sleep(100)
  await subscription.close()
  return value
}

const publishAll = (topic, values) => Promise.all(values.map((value) => topic.publish(value)))

scenario('every subscriber gets one order through the death of the serving member', async (cluster) => {
  const handles = [cluster.node('n2'), cluster.node('n3'), await cluster.connect('client')]
  const subscribers = await Promise.all(handles.map((db) => listen(db.topic('t'))))
  const published = []
  for (const n of upTo(40)) {
    for (const [at, db] of handles.entries()) published.push(db.topic('t').publish([at, n]))
    if (n === 20) cluster.crash('n1')
    await cluster.sleep(1)
  }
  const offsets = await Promise.all(published)
  await cluster.until(() => subscribers.every(({ value }) => value.length === 120))
  const inOrder = offsets
    .toSorted((a, b) => a - b)
    .map((offset) => [offsets.indexOf(offset) % 3, Math.floor(offsets.indexOf(offset) / 3)])
  for (const { value } of subscribers) assert.deepEqual(value, inOrder)
  for (const at of upTo(3))
    assert.deepEqual(
      inOrder.flatMap(([by, n]) => (by === at ? n : [])),
      upTo(40),
    )
})

scenario(
  'messages are pushed once to a handle, however many subscribe, and idle ones ask for nothing',
  async (cluster) => {
    const client = await cluster.connect('client')
    const subscribers = await Promise.all(upTo(200).map(() => listen(client.topic('t'))))
    await cluster.sleep(500)
    const asked = [{ type: ['ask', 'write'] }, { query: ['rows', 'history'] }].map((pattern) =>
      overhear(cluster, { ...pattern, from: 'client' }),
    )
    const pushes = overhear(cluster, {
      type: 'reply',
      to: 'client',
      where: ({ reply }) => reply.type === 'subscribe' && reply.parts.some(({ effects }) => effects.length > 0),
    })
    await cluster.sleep(5000)
    await cluster.node('n2').topic('t').publish('hello')
    await cluster.sleep(20)
    assert.deepEqual(
      subscribers.map(({ value }) => value),
      Array(200).fill(['hello']),
    )
    assert.deepEqual([pushes.heard.length, ...asked.map(({ heard }) => heard.length)], [1, 0, 0])
  },
)

const SHORT_HISTORY = { historyBytes: 1000, historyGraceMs: 100, watcherBytes: 100, pushBytes: 2000 }

scenario(
  'a subscriber that falls behind the history of changes misses nothing',
  { limits: SHORT_HISTORY },
  async (cluster) => {
    const topic = (await cluster.connect('client')).topic('t')
    const slow = topic.subscribe()
    const first = slow.next()
    await topic.publish(-1)
    assert.equal((await first).value.value, -1)
    await cluster.sleep(200)
    for (const round of upTo(6)) {
      await publishAll(
        topic,
        upTo(200).map((n) => round * 200 + n),
      )
      await cluster.sleep(500)
    }
    for (const n of upTo(1200)) assert.equal((await slow.next()).value.value, n)
  },
)

scenario('old messages go by age and by number, and an offset before them has expired', async (cluster) => {
  const db = cluster.node('n2')
  const aged = db.topic('aged', { retain: 5000 })
  const [first, second] = await publishAll(aged, [1, 2])
  await cluster.sleep(3000)
  await db.topic('aged').publish(3)
  await cluster.sleep(1500)
  assert.deepEqual(await kept(cluster, aged), [1, 2, 3])
  const unread = aged.subscribe({ from: first })
  await cluster.sleep(1500)
  assert.deepEqual(await kept(cluster, aged), [3])
  assert.equal(await outcome(aged.subscribe({ from: first }).next()), EXPIRED)
  assert.equal(await outcome(unread.next()), EXPIRED)
  assert.equal((await aged.subscribe({ from: second }).next()).value.value, 3)
  await cluster.sleep(3000)
  assert.deepEqual(await kept(cluster, aged), [])

  const counted = db.topic('counted', { maxMessages: 3 })
  const early = await counted.publish(0).then(() => counted.subscribe({ from: 'earliest' }))
  await publishAll(counted, [1, 2, 3, 4])
  await cluster.sleep(1500)
  assert.deepEqual(await kept(cluster, counted), [2, 3, 4])
  assert.equal((await early.next()).value.value, 2)
  await db.topic('counted', { retain: 1 }).publish(5)
  await cluster.sleep(1500)
  assert.deepEqual(await kept(cluster, counted), [])
})

scenario('a subscriber is told when an import sets the offsets back, and a new one misses nothing', async (cluster) => {
  const db = cluster.node('n2')
  const backups = []
  for (const _ of upTo(2)) {
    await publishAll(db.sublevel('old').topic('t', { retain: 1 }), upTo(5))
    await cluster.sleep(1500)
    backups.push(await db.sublevel('old').export().toArray())
  }
  const restore = (lines) => db.sublevel('new').import(Readable.from(lines))
  await restore(backups[1])
  const topics = [db, cluster.node('n3')].map((one) => one.sublevel('new').topic('t'))
  const earlier = await Promise.all(topics.map((topic) => listen(topic)))
  await restore(backups[0])
  const later = await listen(topics[1])
  await topics[0].publish('after')
  const ends = earlier.map(({ ended }) => Promise.race([ended, cluster.sleep(2000).then(() => 'silent')]))
  assert.deepEqual(await Promise.all(ends), [EXPIRED, EXPIRED])
  await cluster.until(() => later.value.length > 0)
  assert.deepEqual(later.value, ['after'])
})

scenario('a consumer that was ahead of an imported export is told, and the others miss nothing', async (cluster) => {
  const db = cluster.node('n2')
  const [old, restored] = ['old', 'new'].map((name) => db.sublevel(name))
  const [behind, level] = await publishAll(old.topic('t'), [1, 2])
  assert.deepEqual([behind, level], [1, 2])
  const backup = await old.export().toArray()
  const [ahead] = await publishAll(old.topic('t'), ['lost'])
  await restored.import(Readable.from(backup))
  const topic = cluster.node('n3').sublevel('new').topic('t')
  const waiting = await listen(topic, { from: level })
  const offsets = await publishAll(topic, [3, 4])
  assert.equal(await outcome(topic.subscribe({ from: ahead }).next()), EXPIRED)
  const resumed = await listen(topic, { from: behind })
  await cluster.sleep(100)
  assert.deepEqual([waiting.value, resumed.value, offsets[1] - offsets[0]], [[3, 4], [2, 3, 4], 1])

  // An export of that keeps the offsets on both sides of the skip.
  await db.sublevel('again').import(restored)
  const again = db.sublevel('again').topic('t', { maxMessages: 3 })
  assert.equal(await outcome(again.subscribe({ from: ahead }).next()), EXPIRED)
  assert.equal((await again.subscribe({ from: level }).next()).value.offset, offsets[0])
  for (const last of [5, 6, 7, 8]) {
    await again.publish(last)
    await cluster.sleep(1500)
    assert.deepEqual(await kept(cluster, again), [last - 2, last - 1, last])
  }
})

scenario('a topic that is younger than an imported export gives out none of its old offsets', async (cluster) => {
  const db = cluster.node('n2')
  await db.import(Readable.from(exportLines(new Map([['k', 'v']]))))
  const topic = db.topic('t')
  const present = await listen(topic)
  await publishAll(topic, [1, 2, 3])
  assert.equal(await outcome(topic.subscribe({ from: 2 }).next()), EXPIRED)
  assert.deepEqual(await kept(cluster, topic), [1, 2, 3])
  assert.deepEqual(present.value, [1, 2, 3])
})

scenario(
  "a publish waits for an earlier transaction's message, and follows it",
  { options: { parts: 3 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const { value } = await listen(cluster.node('n2').topic('t'))
    const decisions = drop(cluster, { from: 'client', command: 'decide' })
    await client.transaction((tx) => {
      for (const n of upTo(10)) tx.put(`k${n}`, 'v')
      tx.publish('t', 'first')
    })
    const second = cluster.node('n3').topic('t').publish('second')
    await assertPending(cluster, second, 200)
    decisions.stop()
    await second
    await cluster.until(() => value.length === 2)
    assert.deepEqual(value, ['first', 'second'])
  },
)

scenario(
  'topics and queues wait until no member runs the first release',
  { skip, startsOld: ['n3'] },
  async (cluster) => {
    const client = await cluster.connect('client')
    const timeout = 1000
    for (const db of [client, cluster.node('n1')]) {
      await assert.rejects(db.topic('t').publish(1, { timeout }), { code: 'RING_TIMEOUT', message: /n3/ })
      await assert.rejects(db.topic('t').subscribe({ timeout }).next(), { code: 'RING_TIMEOUT', message: /n3/ })
      await assert.rejects(db.queue('q').counts({ timeout }), { code: 'RING_TIMEOUT', message: /n3/ })
      await assert.rejects(
        db.transaction((tx) => tx.enqueue('q', 1), { timeout }),
        { code: 'RING_TIMEOUT' },
      )
    }
  },
)
