import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { spawnSync } from 'node:child_process'
import { createReadStream } from 'node:fs'
import { test } from 'node:test'
import { kCrash, kEnvironment } from '../../lib/api/internals.ts'
import { deferred } from '../../lib/base/async.ts'
import { RingLevel } from '../../lib/index.ts'
import { systemEnvironment } from '../../lib/node/system.ts'
import { createCluster, MemoryNetwork } from '../../lib/testing/index.ts'
import { TYPESCRIPT_FLAGS } from '../typescript/flags.js'
import { loneStore, newDirectory, until } from './support.js'

test('a failed open is the cause of every operation that waited on it', async (t) => {
  const holder = loneStore(t)
  await holder.open()
  const db = new RingLevel(holder.location)
  const sub = db.sublevel('x').sublevel('y')
  const calls = [db, sub].flatMap((level) => [
    level.get('a'),
    level.getMany(['a']),
    level.has('a'),
    level.hasMany(['a']),
    level.put('a', '1'),
    level.del('a'),
    level.batch([{ type: 'del', key: 'a' }]),
    level.clear(),
    level.keys().all(),
    level.getEntry('a'),
    level.update('a', String),
    level.transaction(() => {}),
    level.lock('a'),
    level.watch().next(),
  ])
  calls.push(db.open(), sub.open(), db.ready(), db.cluster.status(), db.export().toArray(), db.import(holder))
  const causes = (await Promise.allSettled(calls)).map(({ reason }) => `${reason?.code} ${reason?.cause?.code}`)
  assert.deepEqual(causes, Array(calls.length).fill('LEVEL_DATABASE_NOT_OPEN LEVEL_LOCKED'))
  await assert.rejects(db.get('a'), ({ cause }) => cause.code === 'LEVEL_LOCKED')

  await holder.close()
  await db.open()
  assert.equal(await db.get('a'), undefined)
  await db.close()
})

test('a close ends what was begun on a sublevel made just before it, at whichever moment it comes', async (t) => {
  const db = loneStore(t, { parts: 1 })
  for (let ticks = 0; ticks < 16; ticks++) {
    await db.open()
    await db.ready()
    const levels = [db.sublevel('x'), db.sublevel('x').sublevel('y')]
    const scans = Promise.allSettled(levels.map((level) => level.keys().all()))
    const locks = Promise.allSettled(levels.map((level) => level.lock(`job${ticks}`)))
    for (let tick = 0; tick < ticks; tick++) await undefined
    await db.close()
    await scans
    for (const { value } of await locks) assert.ok(!value || value.signal.aborted)
    for (const level of levels) assert.equal(level.status, 'closed')
  }
})

test('a caller that answers an overload by trying again at once does not starve the event loop', async (t) => {
  const db = loneStore(t, { parts: 1, timeout: Number.POSITIVE_INFINITY })
  await db.ready()
  for (const write of [() => db.put('k', ''), () => db.update('k', () => '')]) {
    const accepted = Promise.all(Array.from({ length: 100_000 }, write))
    let turned = false
    setImmediate(() => {
      turned = true
    })
    await assert.rejects(write(), { code: 'RING_OVERLOADED' })
    assert.ok(turned)
    await accepted
  }
})

test('a burst is not refused for the time that its caller takes to make it', async (t) => {
  const { clock } = systemEnvironment
  let spent = 0
  const slow = { ...clock, now: () => clock.now() + spent }
  const db = loneStore(t, {
    parts: 1,
    timeout: Number.POSITIVE_INFINITY,
    [kEnvironment]: { ...systemEnvironment, clock: slow },
  })
  await db.ready()
  const writes = Array.from({ length: 5000 }, (_, n) => {
    spent++
    return db.put('k', `${n}`)
  })
  const refused = (await Promise.allSettled(writes)).filter(({ status }) => status === 'rejected')
  assert.equal(refused.length, 0)
})

test("what waits for the opening runs in its caller's async context, and the logger in the constructor's", async (t) => {
  const context = new AsyncLocalStorage()
  const logged = new Set()
  const log = () => logged.add(context.getStore())
  const db = context.run('constructor', () =>
    loneStore(t, { logger: { debug: log, info: log, warn: log, error: log } }),
  )
  const opening = context.run('opener', () => db.open())
  const sub = db.sublevel('s')
  const seen = []
  const note = () => `${seen.push(context.getStore())}`
  sub.hooks.prewrite.add(({ key }) => key === 'hooked' && note())
  const calls = {
    update: () => db.update('a', note),
    transaction: () => sub.transaction(note),
    hook: () => sub.put('hooked', ''),
  }
  await Promise.all([opening, ...Object.entries(calls).map(([name, call]) => context.run(name, call))])
  assert.deepEqual(seen.sort(), Object.keys(calls).sort())
  await until(() => logged.size > 0)
  assert.deepEqual([...logged], ['constructor'])
})

test("a listener for the cluster's events runs in the async context in which it was added", async (t) => {
  const context = new AsyncLocalStorage()
  const cluster = await context.run('founder', () => createCluster({ parts: 1 }))
  t.after(() => cluster.close())
  const ways = ['on', 'addListener', 'once', 'prependListener', 'prependOnceListener']
  const heard = new Map()
  const listen = (way) => cluster.node('n1').cluster[way]('alarm', () => heard.set(way, context.getStore()))
  for (const way of ways) context.run(way, listen, way)
  await cluster.crash('n2')
  await until(() => heard.size === ways.length)
  assert.deepEqual(heard, new Map(ways.map((way) => [way, way])))
})

test("an iterator that waits for the root's postopen hook does not hold up that hook's writes", async (t) => {
  const db = loneStore(t)
  const users = db.sublevel('users')
  let keys
  db.hooks.postopen.add(async () => {
    keys = users.keys().all()
    await db.put('!users!ada', 'migrated')
  })
  await db.open()
  assert.deepEqual(await keys, ['ada'])
})

test('timeout and signal count while the database is opening', async (t) => {
  const memory = new MemoryNetwork().transport('a')
  const allowed = deferred()
  const transport = { ...memory, listen: (...input) => allowed.promise.then(() => memory.listen(...input)) }
  const db = loneStore(t, { id: 'a', members: [{ id: 'a', address: 'a' }], transport })
  const controller = new AbortController()
  const aborted = db.sublevel('s').put('a', '1', { signal: controller.signal })
  const patient = db.put('c', '1')
  controller.abort()
  await assert.rejects(aborted, { code: 'LEVEL_ABORTED' })
  await assert.rejects(db.put('b', '1', { timeout: 10 }), { code: 'RING_TIMEOUT', message: /to open/ })
  allowed.resolve()
  await patient
  assert.deepEqual(await db.keys().all(), ['c'])
})

test('a watch made while opening sees the writes called after it', async (t) => {
  const db = loneStore(t, { valueEncoding: 'msgpack' })
  const watcher = db.watch()
  await db.put('a', { n: 1 })
  assert.equal((await watcher.next()).value.type, 'synced')
  assert.deepEqual((await watcher.next()).value.value, { n: 1 })
})

test('a crash keeps what was acknowledged, releases no lock and leaves the handle closed', async (t) => {
  const db = loneStore(t)
  await db.put('a', '1')
  const lock = await db.lock('job', { ttl: 3_600_000 })
  await db[kCrash]()
  assert.deepEqual([db.status, lock.signal.aborted], ['closed', true])
  await db.open()
  assert.equal(await db.get('a'), '1')
  assert.equal(await db.lock('job', { wait: false }), undefined)
})

test('get and put set no timer of their own', async (t) => {
  let timers = 0
  const { clock } = systemEnvironment
  const counting = {
    now: () => clock.now(),
    wall: () => clock.wall(),
    soon: (task) => clock.soon(task),
    after: (delay, task) => ++timers && clock.after(delay, task),
  }
  const db = loneStore(t, { [kEnvironment]: { ...systemEnvironment, clock: counting } })
  await db.ready()
  assert.ok(timers > 0)
  timers = 0
  await Promise.all(Array.from({ length: 2000 }, (_, n) => db.put(`${n}`, 'v').then(() => db.get(`${n}`))))
  assert.ok(timers < 500, `${timers} timers`)
})

test('an import from a file that is missing fails with that error', async (t) => {
  await assert.rejects(loneStore(t).import(createReadStream(newDirectory())), { code: 'ENOENT' })
})

test('after close the process ends by itself, having printed nothing', () => {
  const script = `
    import { RingClient } from '${new URL('../../lib/index.ts', import.meta.url)}'
    import { createCluster } from '${new URL('../../lib/testing/index.ts', import.meta.url)}'
    const cluster = await createCluster({ timeout: 600_000 })
    const client = new RingClient(cluster.ids, { transport: cluster.network.transport('client'), timeout: 600_000 })
    const { signal } = new AbortController()
    const never = () => new Promise(() => {})
    const pending = []
    for (const db of [client, cluster.node('n1')]) {
      await Promise.all(Array.from({ length: 20 }, (_, n) => db.put(String(n), 'v', { signal })))
      await db.lock(db.constructor.name, { ttl: 600_000 })
      db.export()
      db.snapshot()
      await db.keys().next()
      for (let n = 0; n < 20; n++) {
        const watcher = db.watch({ signal })
        pending.push(watcher.next(), watcher.next(), db.update('u' + n, never, { signal }))
      }
      pending.push(db.lock('RingClient'), db.transaction(never))
    }
    const settled = Promise.allSettled(pending)
    await client.get('a')
    await Promise.all([client.close(), cluster.close()])
    await settled`
  const flags = [...TYPESCRIPT_FLAGS, '--input-type=module', '--eval', script]
  const { status, stdout, stderr } = spawnSync(process.execPath, flags, { encoding: 'utf8', timeout: 30_000 })
  assert.deepEqual({ status, stdout, stderr }, { status: 0, stdout: '', stderr: '' })
})
