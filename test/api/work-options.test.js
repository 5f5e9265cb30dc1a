import assert from 'node:assert/strict'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { RingLevel } from '../../dist/index.js'

async function open(t, error = () => {}) {
  const directory = mkdtempSync(join(tmpdir(), 'work-options-'))
  const db = new RingLevel(directory, { logger: { debug() {}, info() {}, warn() {}, error } })
  t.after(async () => {
    await db.close()
    rmSync(directory, { recursive: true })
  })
  await db.open()
  return db
}

for (const method of ['lead', 'supervise']) {
  test(`the signal of ${method}() hands the work over, and an aborted one starts nothing`, async (t) => {
    const db = await open(t)
    await db.put('key', 'value')
    const start = (options) => new Promise((resolve) => db[method]('work', resolve, options))
    let ran = false
    db[method]('work', () => (ran = true), { signal: AbortSignal.abort() })
    const controller = new AbortController()
    const first = await start({ signal: controller.signal })
    const aborted = once(first.signal, 'abort')
    controller.abort()
    await aborted
    const second = await start()
    assert.ok(second.lock.token > first.lock.token)
    assert.equal(ran, false)
  })
}

test('a job that throws is logged', async (t) => {
  const logged = []
  const db = await open(t, (...line) => logged.push(line))
  const mail = db.queue('mail')
  await mail.add(1, { id: 'first' })
  const worker = await new Promise((resolve) => {
    const worker = mail.process(() => {
      resolve(worker)
      throw new Error('no address')
    })
  })
  await worker.close()
  assert.deepEqual(logged, [
    [{ queue: 'mail', id: 'first', attempt: 1, error: 'Error: no address' }, 'A job has failed'],
  ])
})

test('a name given to lead, supervise, queue or topic has up to 255 bytes', async (t) => {
  const db = await open(t)
  const name = 'n'.repeat(255)
  for (const method of ['lead', 'supervise']) {
    await db[method](name, () => {}).close()
    assert.throws(() => db[method](`${name}n`, () => {}), { code: 'RING_TOO_LARGE' })
  }
  for (const method of ['queue', 'topic']) {
    assert.equal(db[method](name).name, name)
    assert.throws(() => db[method](`${name}n`), { code: 'RING_TOO_LARGE' })
  }
})
