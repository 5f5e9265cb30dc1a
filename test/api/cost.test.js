// What the API asks of the data plane beneath it.
import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { test } from 'node:test'
import { kHandle } from '../../lib/api/level.ts'
import { partOf } from '../../lib/base/data.ts'
import { loneStore, numbered, puts, take } from './support.js'

const parts = 4

async function spiedStore(t, records) {
  const db = loneStore(t, { parts })
  await db.batch(puts(numbered(records)))
  const { data } = db[kHandle]
  const usage = { pages: 0, records: 0, snapshots: new Set() }
  const open = data.snapshot.bind(data)
  data.snapshot = (...input) => {
    const snapshot = open(...input)
    usage.snapshots.add(snapshot)
    return {
      positions: () => snapshot.positions(),
      getMany: (...input) => snapshot.getMany(...input),
      release() {
        usage.snapshots.delete(snapshot)
        snapshot.release()
      },
      scan(...input) {
        const scan = snapshot.scan(...input)
        return {
          next: scan.next,
          pages: scan.pages,
          async nextPage(...input) {
            if (usage.failNext) throw usage.failNext
            const page = await scan.nextPage(...input)
            usage.pages++
            usage.records += page.length
            return page
          },
        }
      },
    }
  }
  return { db, data, usage }
}

test('next() is served from pages, and a limit bounds what is fetched', async (t) => {
  const { db, usage } = await spiedStore(t, 2000)
  const limited = db.iterator({ limit: 2 })
  await limited.next()
  await limited.next()
  assert.equal(usage.records, 2)

  let count = 0
  for await (const _ of db.keys()) count++
  assert.equal(count, 2000)
  assert.ok(usage.pages < 20, `${usage.pages} pages`)
})

test('an iterator goes on after a failed read, with no gap or repeat', async (t) => {
  const { db, usage } = await spiedStore(t, 200)
  const iterator = db.iterator()
  const first = await iterator.nextv(10)
  usage.failNext = new Error('unreachable')
  await assert.rejects(iterator.nextv(100), /unreachable/)
  usage.failNext = undefined
  assert.deepEqual([...first, ...(await iterator.all())], numbered(200))
})

test('every snapshot is released when its reader is done', async (t) => {
  const { db, usage } = await spiedStore(t, 5)
  await db.getMany(['a', 'b'])
  await db.keys().all()
  await db.snapshot().close()
  await db.export().toArray()
  db.export().destroy()
  await take(db.watch({ initial: true }), 6)
  await db.watch({ initial: true }).close()
  await db.clear()
  assert.equal(usage.snapshots.size, 0)
})

test('clear and import write batches that each lie in one part', async (t) => {
  const { db, data } = await spiedStore(t, 500)
  const exported = await db.export().toArray()
  const write = t.mock.method(data, 'write')
  await db.clear()
  await db.import(Readable.from(exported))
  const spans = write.mock.calls
    .map(({ arguments: [{ checks, writes }] }) => [...writes, ...checks].map(({ key }) => key))
    .filter(([key]) => key.startsWith('d'))
    .map((keys) => new Set(keys.map((key) => partOf(key, parts))).size)
  assert.deepEqual(spans, Array(2 * parts).fill(1))
})

test('a clear that stops part of the way does not claim that nothing was deleted', async (t) => {
  const { db, data } = await spiedStore(t, 100)
  const controller = new AbortController()
  const write = data.write.bind(data)
  data.write = (change, call) => {
    controller.abort()
    return write(change, { ...call, signal: undefined })
  }
  const error = await db.clear({ signal: controller.signal }).catch((thrown) => thrown)
  assert.deepEqual([error.code, error.cause.code], ['RING_OUTCOME_UNKNOWN', 'LEVEL_ABORTED'])
  const left = (await db.keys().all()).length
  assert.ok(left > 0 && left < 100)
})
