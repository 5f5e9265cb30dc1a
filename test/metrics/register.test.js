import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { AggregatorRegistry, Gauge, Registry } from 'prom-client'
import { RingClient } from '../../lib/index.ts'
import { registerMetrics } from '../../lib/metrics/index.ts'
import { createCluster } from '../../lib/testing/index.ts'
import { loneStore, program, until } from '../gateway/support.js'

const promtool = program('promtool')

function measured(db, registry = new Registry()) {
  const unregister = registerMetrics(db, registry)
  /** By the values of their labels, the samples of one name. */
  async function samples(name) {
    const lines = (await registry.metrics()).matchAll(new RegExp(`^${name}(?:\\{(.*)\\})? (\\S+)$`, 'gm'))
    const keyOf = (labels = '') => Array.from(labels.matchAll(/="(.*?)"/g), ([, value]) => value).join(' ')
    return Object.fromEntries(Array.from(lines, ([, labels, value]) => [keyOf(labels), Number(value)]))
  }
  return { db, registry, unregister, samples }
}

const aboveZero = (samples) => Object.fromEntries(Object.entries(samples).filter(([, value]) => value > 0))

test('each call counts once, under its own name', async (t) => {
  const { db, samples } = measured(loneStore(t, { parts: 2 }))
  const nested = db.sublevel('a').sublevel('b')
  // These wait for the opening.
  await Promise.all([db.put('k', '1'), nested.put('k', '1'), nested.get('k')])
  await Promise.all([nested.get('k', { consistency: 'local' }), nested.getMany(['k']), nested.getEntry('k')])
  await nested.batch().put('x', '1').write()
  await db.batch([{ type: 'del', key: 'x', sublevel: nested }])
  await nested.update('k', (value) => `${value}!`)
  await db.transaction(async (tx) => tx.put('t', await tx.get('k')))
  await nested.increment('n')
  assert.equal((await nested.keys().all()).length, 2)
  await (await db.lock('l')).release()
  await db.queue('q').add(1)
  await db.topic('t').publish(1)
  await nested.del('k')
  await nested.putEntry('e', '1', { ephemeral: true })
  const expected = {
    ...{ put: 2, get: 2, getMany: 1, getEntry: 1, batch: 2, update: 1, transaction: 1, increment: 1, iterator: 1 },
    ...{ lock: 1, 'queue.add': 1, 'topic.publish': 1, del: 1, putEntry: 1 },
  }
  assert.deepEqual(await samples('ring_calls_total'), expected)
  assert.deepEqual(await samples('ring_call_duration_seconds_count'), expected)
  assert.ok((await samples('ring_call_duration_seconds_sum')).put > 0)
  assert.deepEqual(aboveZero(await samples('ring_queue_jobs')), { 'q waiting': 1 })
  assert.ok((await samples('ring_log_syncs_total')).local >= 8)
  assert.ok((await samples('ring_log_sync_seconds_total')).local > 0)
})

test('errors count by their code and reach the caller, and calls under way are shown', async (t) => {
  const { db, samples } = measured(loneStore(t, { parts: 2 }))
  await assert.rejects(db.put('k', '1', { ifVersion: 7 }), { code: 'RING_CONFLICT' })
  await assert.rejects(db.get(null), { code: 'LEVEL_INVALID_KEY' })
  let fail
  const own = Object.assign(new Error('mine'), { code: 'customer 4711' })
  const updating = db.update('k', () => new Promise((_, reject) => (fail = reject)))
  await until(() => fail)
  assert.deepEqual(aboveZero(await samples('ring_calls_in_flight')), { update: 1 })
  fail(own)
  await assert.rejects(updating, own)
  await db.close()
  await assert.rejects(db.get('k'))
  assert.deepEqual(aboveZero(await samples('ring_call_errors_total')), {
    ...{ 'put RING_CONFLICT': 1, 'get LEVEL_INVALID_KEY': 1, 'update other': 1, 'get LEVEL_DATABASE_NOT_OPEN': 1 },
  })
  assert.deepEqual([aboveZero(await samples('ring_calls_in_flight')), await samples('ring_reachable')], [{}, { '': 0 }])
  await db.open()
  assert.deepEqual(await samples('ring_reachable'), { '': 1 })
})

test('a client that is cut off reports that, and nothing that it knew before', async (t) => {
  const cluster = await createCluster({ parts: 6, zone: 'z' })
  const client = new RingClient(cluster.ids, { transport: cluster.network.transport('client') })
  t.after(() => client.close().finally(() => cluster.close()))
  const { samples } = measured(client)
  await until(async () => 'n3 z 2' in (await samples('ring_member_info')))
  cluster.network.isolate('client')
  await until(async () => (await samples('ring_reachable'))[''] === 0)
  assert.deepEqual(aboveZero(await samples('ring_alarms')), { 'cut-off': 1 })
  for (const name of ['ring_member_state', 'ring_half_writable', 'ring_copies'])
    assert.deepEqual(await samples(name), {})
})

test("a registry takes one database beside the application's metrics, until it is taken out", async (t) => {
  const { db, registry, unregister } = measured(loneStore(t, { parts: 2 }))
  new Gauge({ name: 'app_own', help: 'Its own.', registers: [registry] })
  assert.throws(() => registerMetrics(db, registry), { code: 'RING_CONFIG', message: /takes one database only/ })
  assert.throws(() => registerMetrics(db), { code: 'RING_CONFIG', message: /needs a registry/ })
  assert.throws(() => registerMetrics(db.sublevel('a'), new Registry()), {
    code: 'RING_CONFIG',
    message: /no sublevel/,
  })
  unregister()
  assert.deepEqual(
    registry.getMetricsAsArray().map(({ name }) => name),
    ['app_own'],
  )
  assert.equal(db.cluster.listenerCount('alarm'), 0)
  const again = measured(db, registry)
  unregister()
  await db.put('k', '1')
  assert.deepEqual(await again.samples('ring_calls_total'), { put: 1 })
})

test('a registry in the OpenMetrics format gets the same names', async (t) => {
  const { db, samples } = measured(loneStore(t, { parts: 2 }), new Registry(Registry.OPENMETRICS_CONTENT_TYPE))
  await db.put('k', '1')
  for (const _ of [1, 2]) assert.deepEqual(await samples('ring_calls_total'), { put: 1 })
})

test("among the workers of node:cluster, calls add up and the cluster's state does not", async (t) => {
  const { db, registry } = measured(loneStore(t, { parts: 2 }))
  await db.queue('q').add(1)
  await until(async () => (await db.cluster.status()).healthy)
  const reports = [await registry.getMetricsAsJSON(), await registry.getMetricsAsJSON()]
  const together = async (name) => {
    const { values } = await AggregatorRegistry.aggregate(reports).getSingleMetric(name).get()
    return values[0].value
  }
  assert.equal(await together('ring_calls_total'), 2)
  assert.equal(await together('ring_cluster_version'), 2)
  for (const name of ['ring_reachable', 'ring_healthy', 'ring_half_writable', 'ring_queue_jobs'])
    assert.equal(await together(name), 1, name)

  await db.close()
  reports.push(await registry.getMetricsAsJSON())
  assert.deepEqual(await Promise.all(['ring_reachable', 'ring_healthy', 'ring_queue_jobs'].map(together)), [0, 0, 1])
})

test('promtool accepts the metrics, and the manual lists each', promtool.needed, async (t) => {
  const { db, registry } = measured(loneStore(t, { parts: 2 }))
  await db.queue('a"\\\n').add(1)
  const { stdout, stderr } = spawnSync(promtool.path, ['check', 'metrics'], { input: await registry.metrics() })
  assert.equal(`${stdout}${stderr}`, '')
  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8')
  assert.deepEqual(
    registry
      .getMetricsAsArray()
      .map(({ name }) => name)
      .filter((name) => !manual.includes(`\`${name}\``)),
    [],
  )
})
