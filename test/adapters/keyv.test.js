import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import Keyv from 'keyv'
import { startVitest } from 'vitest/node'
import { KeyvRingLevel } from '../../lib/adapters/keyv.ts'
import { createCluster } from '../../lib/testing/index.ts'

let cluster
before(async () => {
  cluster = await createCluster()
})
after(() => cluster.close())

const open = (id, options) => new Keyv({ store: new KeyvRingLevel(cluster.node(id)), throwOnErrors: true, ...options })

test('@keyv/test-suite passes in full, on one node and on three', async () => {
  const include = ['test/adapters/keyv.suite.js']
  const patience = { testTimeout: 60_000, hookTimeout: 60_000 }
  const options = { config: false, watch: false, cache: false, reporters: [{}], include, ...patience }
  const vitest = await startVitest('test', [], options)
  await vitest.close()

  const [suite] = vitest.state.getTestModules()
  const results = [...suite.children.allTests()].map((each) => ({ name: each.fullName, ...each.result() }))
  assert.deepEqual([...suite.errors(), ...vitest.state.getUnhandledErrors()], [])
  assert.deepEqual(
    results.filter(({ state }) => state !== 'passed'),
    [],
  )
  assert.equal(results.length, 2 * 42)
})

test('clear() spares a namespace that begins alike, and the rest of the database', async () => {
  const [short, long] = [open('n1', { namespace: 'a' }), open('n2', { namespace: 'a:b' })]
  await Promise.all([short.set('b:k', 1), long.set('k', 2), cluster.node('n1').put('a:k', '3')])
  await short.clear()
  assert.deepEqual(await Promise.all([short.get('b:k'), long.get('k'), cluster.node('n3').get('a:k')]), [
    undefined,
    2,
    '3',
  ])
})

test('namespaces hold without useKeyPrefix', async () => {
  const [one, two] = ['one', 'two'].map((namespace) => open('n1', { namespace, useKeyPrefix: false }))
  await Promise.all([one.set('k', 1), two.set('k', 2)])
  await one.clear()
  assert.deepEqual(await Promise.all([one.has('k'), two.get('k')]), [false, 2])
})

test('the store itself keeps the ttl', async () => {
  const keyv = open('n1', { namespace: 'ttl' })
  const before = Date.now()
  await keyv.set('past', 1)
  await Promise.all([keyv.set('hour', 1, 3_600_000), keyv.set('never', 1, Infinity), keyv.set('past', 1, -1)])
  const stored = cluster.node('n2').sublevel('keyv')
  assert.ok((await stored.getEntry('ttl/ttl:hour')).expiresAt >= before + 3_600_000)
  assert.equal((await stored.getEntry('ttl/ttl:never')).expiresAt, undefined)
  assert.deepEqual(await keyv.hasMany(['hour', 'never', 'past']), [true, true, false])
})

test('one of several callers deletes an entry', async () => {
  const callers = cluster.ids.flatMap((id) => [open(id), open(id)])
  await callers[0].set('ticket', 1)
  const deleted = await Promise.all(callers.map((keyv) => keyv.delete('ticket')))
  assert.equal(deleted.filter(Boolean).length, 1)
})

test('values survive with serializing turned off', async () => {
  const keyv = open('n1', { serialize: undefined, deserialize: undefined })
  const value = { at: new Date(5), bytes: Buffer.from([0, 255]) }
  await keyv.set('raw', value)
  assert.deepEqual(await keyv.get('raw'), value)
})

test('anything but a database is refused', () => {
  assert.throws(() => new KeyvRingLevel('./data'), { code: 'RING_CONFIG', message: /needs a RingLevel/ })
})
