import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { test } from 'node:test'
import { RowView } from '../../lib/storage/rows/view.ts'
import { loneStore, take, until } from './support.js'

const BINARY = { valueEncoding: 'buffer' }
const NONE = { waiting: 0, delayed: 0, active: 0, failed: 0 }
const IDS = ['z', 'a', 'm']

async function filled(t) {
  const db = loneStore(t, { parts: 4 })
  const queue = db.sublevel('shop').queue('mäil', { attempts: 1 })
  await queue.add('failed', { id: 'failed' })
  await queue.add('active', { id: 'zz' })
  for (const id of IDS) await queue.add(id, { id })
  await queue.add('delayed', { id: 'delayed', delay: 3_600_000 })
  queue.process(({ value }) => (value === 'failed' ? Promise.reject(new Error('no')) : new Promise(() => {})))
  await until(async () => (await queue.get('zz')).state === 'active')
  await Promise.all([0xff, 1].map((byte) => db.topic('t', BINARY).publish(Buffer.from([byte]))))
  await db.put('k', 'v')
  return { db, queue }
}

const firstMessages = async (db) =>
  (await take(db.topic('t', BINARY).subscribe({ from: 'earliest' }), 2)).map(({ value, publishedAt }) => [
    value,
    publishedAt,
  ])

test('an export of everything holds the jobs and the messages, in their order', async (t) => {
  const { db, queue } = await filled(t)
  const target = loneStore(t, { parts: 7 })
  assert.equal(await target.import(db), 10)
  const restored = target.sublevel('shop').queue('mäil')
  assert.deepEqual(await restored.counts(), { ...NONE, waiting: 4, delayed: 1, failed: 1 })
  for (const id of ['failed', 'delayed', 'a']) assert.deepEqual(await restored.get(id), await queue.get(id))
  const seen = []
  restored.process(({ value }) => seen.push(value))
  await until(() => seen.length === 4)
  assert.deepEqual(seen, ['active', ...IDS])
  assert.deepEqual(await firstMessages(target), await firstMessages(db))

  const range = (await text(db.export({ prefix: 'k' }))).trim().split('\n').map(JSON.parse)
  assert.deepEqual([range[0].format, range.length], [1, 3])
})

test('an import that fails takes its jobs and messages away again, and no others', async (t) => {
  const lines = (await text((await filled(t)).db.export())).split(/(?<=\n)/)
  const target = loneStore(t, { parts: 1 })
  const queue = target.sublevel('shop').queue('mäil')
  await queue.add('own', { id: 'a' })
  // Enough to fill a batch, so that they have been written when the end is missed.
  const padding = Array.from({ length: 1024 }, (_, n) => `{"key":"${n}","value":""}\n`)
  async function* truncated() {
    yield* [...lines.slice(0, -1), padding.join('')]
    await until(async () => (await queue.counts()).failed === 1)
  }
  await assert.rejects(target.import(truncated()), { code: 'LEVEL_CORRUPTION' })
  assert.deepEqual([await queue.counts(), (await queue.get('a')).value], [{ ...NONE, waiting: 1 }, 'own'])
  assert.equal((await text(target.export())).includes('"publishedAt"'), false)
  await target.import(Readable.from(lines))
  assert.equal((await target.topic('t', BINARY).subscribe({ from: 'earliest' }).next()).value.offset, 1)
})

test('an import keeps the offsets, also of a topic whose messages are gone, and never gives one out again', async (t) => {
  const [db, target] = [loneStore(t), loneStore(t)]
  const topics = [
    db.topic('some', { maxMessages: 2 }),
    db.topic('none', { retain: 1 }),
    db.topic('used', { retain: 1 }),
  ]
  const used = target.topic('used', { retain: 1 })
  await Promise.all([...topics, used, used].flatMap((topic) => [1, 2, 3, 4, 5].map((n) => topic.publish(n))))
  const hasDropped = (topic) =>
    topic
      .subscribe({ from: 2 })
      .ready()
      .then(
        () => false,
        () => true,
      )
  await until(async () => (await Promise.all([...topics, used].map(hasDropped))).every(Boolean))
  await target.import(db)
  const { value, offset } = (await target.topic('some').subscribe({ from: 4 }).next()).value
  const next = await Promise.all(topics.map(({ name }) => target.topic(name).publish(6)))
  assert.deepEqual([value, offset], [5, 5])
  assert.ok(next.every((offset) => offset > 2 ** 40))
  for (const [at, from] of [5, 5, 10].entries())
    assert.equal((await target.topic(topics[at].name).subscribe({ from }).next()).value.offset, next[at])
})

test('a row that is no whole job or message is refused by its line', async (t) => {
  const db = loneStore(t)
  const job = { queue: 'q', id: 'a', value: '1', attempts: 1, backoff: 0, addedAt: 0, dueAt: 0, failures: 0, losses: 0 }
  const exportOf = (row) => {
    const body = [{ export: 'ring-level', format: 2, highestVersion: 1 }, row]
      .map((line) => `${JSON.stringify(line)}\n`)
      .join('')
    return Readable.from([body, JSON.stringify({ count: 1, sha256: createHash('sha256').update(body).digest('hex') })])
  }
  for (const fault of [
    { id: '' },
    { value: 1 },
    { attempts: '1' },
    { dueAt: 0.5 },
    { backoff: Number.MAX_SAFE_INTEGER },
    { failures: Number.MAX_SAFE_INTEGER },
    { queue: 'q'.repeat(256) },
    { queue: undefined, topic: 't' },
  ]) {
    await assert.rejects(db.import(exportOf({ ...job, ...fault })), { code: 'LEVEL_CORRUPTION', message: /^Line 2 / })
  }
  assert.equal(await db.import(exportOf(job)), 1)
})

test("a sublevel's export holds its own jobs and messages, and they follow it under another name", async (t) => {
  const { db } = await filled(t)
  const shop = db.sublevel('shop')
  await shop.put('k', 'shop', { ttl: 3_600_000 })
  for (const level of [shop, shop.sublevel('deep'), db.sublevel('shoq')])
    await level.topic('news').publish(level.prefix)
  const copy = db.sublevel('a-copy')
  assert.equal(await copy.import(shop.export()), 11)
  assert.equal((await copy.getEntry('k')).expiresAt, (await shop.getEntry('k')).expiresAt)
  assert.deepEqual(await copy.queue('mäil').counts(), { ...NONE, waiting: 4, delayed: 1, failed: 1 })
  const [{ value }] = await take(copy.sublevel('deep').topic('news').subscribe({ from: 'earliest' }), 1)
  assert.equal(value, '!shop!!deep!')
  assert.equal((await text(shop.export({ prefix: 'k' }))).trim().split('\n').length, 3)

  await copy.clear()
  await assert.rejects(copy.import(shop), {
    code: 'RING_CONFIG',
    message: /topic "!a-copy!news", which holds messages/,
  })
  assert.deepEqual([await copy.count(), (await copy.queue('mäil').counts()).waiting], [0, 4])
  await assert.rejects(db.sublevel('x'.repeat(250)).import(shop), { code: 'RING_TOO_LARGE' })
})

test('an export of many queues takes few reads, and keeps the order within each', async (t) => {
  const db = loneStore(t, { parts: 2 })
  const names = Array.from({ length: 300 }, (_, n) => `q${n}`)
  await db.transaction((tx) => names.map((name) => IDS.map((id) => tx.enqueue(name, id, { id }))))
  const scans = t.mock.method(RowView.prototype, 'scan')
  const rows = (await text(db.export())).trim().split('\n').map(JSON.parse)
  assert.ok(scans.mock.callCount() < 60, `${scans.mock.callCount()} reads`)
  const idsIn = (name) => rows.filter(({ queue }) => queue === name).map(({ id }) => id)
  for (const name of names) assert.deepEqual(idsIn(name), IDS)
})
