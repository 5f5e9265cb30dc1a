import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { test } from 'node:test'
import { LevelDatastore } from 'datastore-level'
import { Key } from 'interface-datastore'
import { createCluster } from '../../lib/testing/index.ts'

const list = (items) => Readable.from(items).toArray()

test('datastore-level runs on a cluster unchanged', async (t) => {
  const cluster = await createCluster({ valueEncoding: 'view' })
  t.after(() => cluster.close())
  const [first, second] = ['n1', 'n2'].map((id) => new LevelDatastore(cluster.node(id)))
  await Promise.all([first.open(), second.open()])

  await first.put(new Key('/a/1'), Uint8Array.of(0, 255))
  const batch = first.batch()
  for (const name of ['/a/2', '/a/3', '/b/1']) batch.put(new Key(name), Uint8Array.of(1))
  batch.delete(new Key('/a/3'))
  await batch.commit()

  assert.deepEqual([...(await second.get(new Key('/a/1')))], [0, 255])
  const pairs = await list(second.query({ prefix: '/a' }))
  assert.deepEqual(
    pairs.map(({ key, value }) => `${key} ${[...value]}`),
    ['/a/1 0,255', '/a/2 1'],
  )
  assert.deepEqual((await list(second.queryKeys({ offset: 1, limit: 2 }))).map(String), ['/a/2', '/b/1'])

  await second.delete(new Key('/a/1'))
  assert.equal(await first.has(new Key('/a/1')), false)
  await assert.rejects(first.get(new Key('/a/1')), { name: 'NotFoundError' })
  await first.close()
  assert.equal(await second.has(new Key('/b/1')), true)
})
