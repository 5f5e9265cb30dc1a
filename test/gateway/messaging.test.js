import assert from 'node:assert/strict'
import { test } from 'node:test'
import { begin, eventsOf, onLoneStore, take, until } from './support.js'

const NAME = 'a/"b"\n<i>ü'
const ESCAPED = encodeURIComponent(NAME)

test('a topic is published to, followed and resumed', async (t) => {
  const { db, url, call, get, metric } = await onLoneStore(t)
  const path = `/topics/${ESCAPED}`
  const subscribe = async (search, headers) => eventsOf(await begin(url, 'GET', path + search, { headers }))
  const events = await subscribe('')
  const { offset } = (await call('POST', path, { body: '\ufeff{"n":1}\r\n' })).json
  await call('POST', `${path}?raw`, { body: Buffer.of(0xff) })
  const [synced, first, second] = await take(events, 3)
  assert.deepEqual(
    [synced.type, Number(first.id), first.value, second.valueBase64],
    ['synced', offset, '{"n":1}\r\n', '/w=='],
  )
  assert.deepEqual(
    (
      await db
        .topic(NAME)
        .subscribe({ from: Number(synced.id) })
        .next()
    ).value.value,
    { n: 1 },
  )
  const resumed = await subscribe('?from=earliest', { 'Last-Event-ID': offset })
  assert.equal((await take(resumed, 2))[1].id, second.id)
  assert.equal(await metric('ring_gateway_watches'), 2)
  await Promise.all([events.return(), resumed.return()])
  await until(async () => (await metric('ring_gateway_watches')) === 0)
  const statusFrom = async (from) => (await get(`${path}?from=${from}`)).status
  assert.deepEqual(await Promise.all(['nonsense', 3, 'expired'].map(statusFrom)), [400, 410, 410])
})

test('jobs are added, counted, listed, retried and removed, and show in the status and the metrics', async (t) => {
  const { db, call, get, del } = await onLoneStore(t)
  const path = `/queues/${ESCAPED}`
  const post = async (rest, body) => call('POST', path + rest, { body })
  const refusals = [
    post('', 'not json'),
    post('?delay=x', '1'),
    post('?ttl=1', '1'),
    post('?id=%ff', '1'),
    post('', `"${'x'.repeat(2 ** 20)}"`),
    call('POST', '/queues/%ff'),
  ]
  assert.deepEqual(
    (await Promise.all(refusals)).map(({ status }) => status),
    [400, 400, 400, 400, 413, 400],
  )
  assert.deepEqual((await post('?id=a%2Fb&attempts=1', '{"to":"x"}')).json, { id: 'a/b' })
  const { id } = (await post('?delay=60000', '2')).json
  const worker = db.queue(NAME).process(({ value }) => Promise.reject(new Error(`no ${value.to}`)))
  await until(async () => (await get(path)).json.failed === 1)
  await worker.close()

  const counts = { waiting: 0, delayed: 1, active: 0, failed: 1 }
  assert.deepEqual(
    [(await get(path)).json, (await get('/status')).json.queues],
    [counts, [{ name: NAME, ...counts, completed: 0 }]],
  )
  assert.ok((await get('/metrics')).text.includes('ring_queue_jobs{queue="a/\\"b\\"\\n<i>ü",state="failed"} 1\n'))
  const [{ addedAt, ...failed }] = (await get(`${path}/failed`)).json.jobs
  assert.deepEqual(failed, { id: 'a/b', state: 'failed', attemptsMade: 1, error: 'Error: no x', value: '{"to":"x"}' })
  assert.deepEqual([(await post('/jobs/a%2Fb/retry')).status, (await post('/jobs/a%2Fb/retry')).status], [204, 404])
  assert.equal((await get(`${path}/jobs/a%2Fb`)).json.state, 'waiting')
  assert.deepEqual([(await del(`${path}/jobs/${id}`)).status, (await get(`${path}/jobs/${id}`)).status], [204, 404])
})
