import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { Readable } from 'node:stream'
import { afterEach, beforeEach, it } from 'node:test'
import { loneStore, take, until } from '../support.js'

const CONFIG = { code: 'RING_CONFIG' }
const TOO_LARGE = { code: 'RING_TOO_LARGE' }
const NONE = { waiting: 0, delayed: 0, active: 0, failed: 0 }

let names = 0

export default function messaging(store) {
  let name
  let workers
  beforeEach(() => {
    name = `näme\0${names++}`
    workers = []
  })
  afterEach(() => Promise.all(workers.map((worker) => worker.close())))
  const process = (queue, handler) => workers.push(queue.process(handler))
  const valuesOf = async (subscription, count) => (await take(subscription, count)).map(({ value }) => value)

  it('commits a record, its job and its message together, or none of them', async () => {
    const { db, other } = store
    const subscription = other.topic(name).subscribe()
    await subscription.ready()
    const order = (id, options) =>
      db.transaction((tx) => {
        tx.put('order', id, options)
        tx.publish(db.topic(name), { id })
        return tx.enqueue(db.queue(name), { id })
      })
    await assert.rejects(order('refused', { ifVersion: 7 }), { code: 'RING_CONFLICT' })
    const jobId = await order('taken')
    assert.deepEqual(await other.queue(name).counts(), { ...NONE, waiting: 1 })
    assert.deepEqual((await other.queue(name).get(jobId)).value, { id: 'taken' })
    process(other.queue(name), (job) =>
      other.transaction((tx) => {
        tx.put('mailed', job.value.id)
        tx.publish(name, 'mailed')
        tx.complete(job)
      }),
    )
    assert.deepEqual(await valuesOf(subscription, 2), [{ id: 'taken' }, 'mailed'])
    assert.deepEqual([await db.get('mailed'), await db.queue(name).counts()], ['taken', NONE])
    await subscription.close()
  })

  it('gives a subscriber what its handle publishes next, and goes on from an offset', async () => {
    const topic = store.db.topic(name)
    const before = await topic.publish('before')
    const subscription = topic.subscribe()
    const offsets = await Promise.all([1, 2, 3].map((n) => topic.publish(n)))
    const messages = await take(subscription, 3)
    assert.deepEqual(
      messages.map(({ value, offset }) => [value, offset]),
      offsets.map((offset, at) => [at + 1, offset]),
    )
    assert.ok(Math.abs(messages[0].publishedAt - Date.now()) < 60_000)
    const ended = subscription.next()
    await subscription.close()
    assert.deepEqual([(await ended).done, subscription.offset], [true, offsets[2]])

    const resumed = store.other.topic(name).subscribe({ from: offsets[0] })
    assert.deepEqual(await valuesOf(resumed, 2), [2, 3])
    await resumed.close()
    assert.deepEqual(offsets, [before + 1, before + 2, before + 3])
    await assert.rejects(topic.subscribe({ from: before + 4 }).next(), { code: 'RING_CURSOR_EXPIRED' })
    for (const from of ['1', -1, 0.5, null]) await assert.rejects(topic.subscribe({ from }).next(), CONFIG)
  })

  it('ends a subscription at a message that it cannot decode, with an offset past it', async () => {
    const topic = store.db.topic(name)
    const subscription = topic.subscribe()
    await store.db.topic(name, { valueEncoding: 'utf8' }).publish('{')
    await topic.publish('fine')
    await assert.rejects(subscription.next(), { code: 'LEVEL_DECODE_ERROR' })
    const resumed = topic.subscribe({ from: subscription.offset })
    assert.deepEqual(await valuesOf(resumed, 1), ['fine'])
    await resumed.close()
  })

  it('puts a job that cannot be decoded among the failed at once, and runs the next', async () => {
    const queue = store.db.queue(name)
    await store.db.queue(name, { valueEncoding: 'utf8' }).add('{', { id: 'bad' })
    await queue.add('good')
    const seen = []
    process(queue, ({ value }) => seen.push(value))
    await until(async () => seen.length === 1 && (await queue.counts()).active === 0)
    const [{ error, addedAt, ...failed }] = await Readable.from(queue.failed()).toArray()
    assert.deepEqual([seen, failed], [['good'], { id: 'bad', state: 'failed', attemptsMade: 1 }])
    assert.match(error, /Could not decode.*JSON/)
  })

  it('adds many jobs in their order, and lists the failed across pages while they are retried', async () => {
    const queue = store.db.queue(name)
    const values = Array.from({ length: 300 }, (_, n) => n)
    const [ids, none] = await Promise.all([queue.addMany(values, { attempts: 1 }), queue.addMany([])])
    const seen = []
    const worker = queue.process(({ id, value }) => Promise.reject(seen.push([id, value])), { concurrency: 100 })
    await until(async () => (await queue.counts()).failed === 300)
    await worker.close()
    assert.deepEqual([seen, none], [ids.map((id, n) => [id, n]), []])
    const retries = []
    for await (const { id } of queue.failed()) retries.push(queue.retry(id))
    assert.deepEqual(await Promise.all(retries), Array(300).fill(true))
    assert.deepEqual(await queue.counts(), { ...NONE, waiting: 300 })
  })

  it('adds an id once, and lists, retries, removes and clears jobs', async () => {
    const queue = store.db.queue(name, { attempts: 1 })
    for (const id of ['b', 'a', 'ü', 'a']) assert.equal(await queue.add(id, { id }), id)
    await queue.add('later', { id: 'later', delay: 3_600_000 })
    const worker = queue.process(({ value }) => Promise.reject(value === 'a' ? Object.create(null) : 'x'.repeat(1e6)))
    await until(async () => (await queue.counts()).failed === 3)
    await worker.close()
    await queue.add('again', { id: 'a' })
    const listed = async (options) =>
      (await Readable.from(queue.failed(options)).toArray()).map(({ id, error }) => `${id} ${error.length}`)
    assert.deepEqual([(await listed())[0], await listed({ after: 'a' })], ['a 25', ['b 2000', 'ü 2000']])
    const answers = [queue.retry('a'), queue.retry('later'), queue.remove('b'), queue.remove('none')]
    assert.deepEqual(await Promise.all(answers), [true, false, true, false])
    assert.deepEqual(await queue.counts(), { ...NONE, waiting: 1, delayed: 1, failed: 1 })
    assert.deepEqual([(await queue.get('a')).value, await queue.get('b')], ['a', undefined])
    assert.deepEqual([await queue.clear(), await queue.counts()], [3, NONE])
  })

  it("keeps them out of iterators, clear and watch, and a sublevel's apart", async () => {
    const { db } = store
    const watcher = db.watch()
    const sub = db.sublevel('shop')
    await Promise.all([db.queue(name).add(1), db.topic(name).publish(1), sub.queue(name).add(2)])
    await sub.transaction((tx) => tx.enqueue(name, 3))
    assert.deepEqual(await db.keys().all(), [])
    await db.clear()
    await db.put('k', 'v')
    assert.deepEqual(
      (await take(watcher, 2)).map(({ type }) => type),
      ['synced', 'put'],
    )
    await watcher.close()
    assert.deepEqual([(await db.queue(name).counts()).waiting, (await sub.queue(name).counts()).waiting], [1, 2])
  })

  it('refuses bad input before anything is stored', async (t) => {
    const { db } = store
    const [queue, topic] = [db.queue(name), db.topic(name)]
    const cycle = {}
    cycle.self = cycle
    for (const [value, error] of [
      ['x'.repeat(2 ** 20), TOO_LARGE],
      ...[cycle, 1n, undefined, () => {}].map((bad) => [bad, CONFIG]),
    ]) {
      await assert.rejects(queue.add(value), error)
      await assert.rejects(queue.addMany(['fine', value]), error)
      await assert.rejects(topic.publish(value), error)
      for (const method of ['enqueue', 'publish']) {
        await assert.rejects(
          db.transaction((tx) => [tx.put('k', 'v'), tx[method](name, value)]),
          error,
        )
      }
    }
    for (const options of [{ id: '' }, { id: 7 }, { delay: -1 }, { delay: '1s' }, { attempts: 0 }, { jobId: 'a' }]) {
      await assert.rejects(queue.add(1, options), CONFIG)
    }
    await assert.rejects(queue.addMany('abc'), CONFIG)
    await assert.rejects(queue.addMany([1, 2], { id: 'a' }), CONFIG)
    await assert.rejects(queue.addMany(Array(10_001).fill(1)), TOO_LARGE)
    await assert.rejects(queue.failed({ signal: AbortSignal.abort() }).next(), { code: 'LEVEL_ABORTED' })
    for (const bad of ['', 7, '\ud800']) assert.throws(() => db.queue(bad), CONFIG)
    assert.throws(() => db.topic('x'.repeat(256)), TOO_LARGE)
    assert.throws(() => queue.process(() => {}, { concurrency: 1001 }), CONFIG)
    await assert.rejects(topic.subscribe({ offset: 1 }).next(), CONFIG)
    await assert.rejects(queue.add(1, { signal: AbortSignal.abort() }), { code: 'LEVEL_ABORTED' })
    const foreign = loneStore(t).queue(name)
    await assert.rejects(
      db.transaction((tx) => tx.enqueue(foreign, 1)),
      CONFIG,
    )
    await assert.rejects(
      db.transaction((tx) => tx.complete({ id: 'a' })),
      CONFIG,
    )
    const subscription = topic.subscribe({ from: 'earliest' })
    await topic.publish('first')
    assert.deepEqual(
      [await valuesOf(subscription, 1), await queue.counts(), await db.get('k')],
      [['first'], NONE, undefined],
    )
    await subscription.close()
  })

  it('runs handlers in the async context of process()', async () => {
    const context = new AsyncLocalStorage()
    const queue = store.db.queue(name)
    const seen = []
    context.run('worker', () => process(queue, () => seen.push(context.getStore())))
    for (const count of [1, 2]) {
      await context.run('adder', () => queue.add(count))
      await until(() => seen.length === count)
    }
    assert.deepEqual(seen, ['worker', 'worker'])
  })
}
