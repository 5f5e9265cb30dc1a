import assert from 'node:assert/strict'
import { once } from 'node:events'
import { cpSync, existsSync, mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { RingClient, RingError, RingLevel } from '../../dist/index.js'
import { issue } from '../transport/pki.js'
import { missing } from '../transport/support.js'
import { founders, loneStore, newDirectory, runProgram, until, workers } from './support.js'

const nothing = () => {}
const loggerTo = (lines) =>
  Object.fromEntries(
    ['debug', 'info', 'warn', 'error'].map((level) => [level, (fields, text) => lines.push({ level, fields, text })]),
  )

test('a member runs in a worker, and a lone store and a client inline, unless the option says otherwise', async () => {
  const members = await founders('a')
  const [{ address }] = members
  const cases = [
    [1, () => new RingLevel(newDirectory(), { id: 'a', members, parts: 1 })],
    [0, () => new RingLevel(newDirectory(), { id: 'a', members, parts: 1, thread: 'inline' })],
    [0, () => new RingLevel(newDirectory(), { parts: 1 })],
    [1, () => new RingLevel(newDirectory(), { parts: 1, thread: 'worker' })],
    [0, () => new RingClient(address)],
    [1, () => new RingClient(address, { thread: 'worker' })],
  ]
  for (const [expected, create] of cases) {
    const before = workers.length
    const db = create()
    await db.open()
    await db.close()
    assert.equal(workers.length - before, expected, String(create))
    assert.ok(workers.every(({ threadId }) => threadId === -1))
  }
})

test('a wrong thread is refused, and an option of a like name still reaches the hooks', async () => {
  const transport = { listen: nothing, connect: nothing }
  const refused = (options, message) =>
    assert.throws(() => new RingLevel(newDirectory(), options), { code: 'RING_CONFIG', message })
  refused({ thread: 'main' }, /"worker" or "inline"/)
  refused({ threads: 'inline' }, /Did you mean "thread"/)
  refused({ thread: 'worker', transport }, /custom "transport"/)
  const db = new RingLevel(newDirectory(), { threads: 4, parts: 1 })
  const seen = []
  db.hooks.postopen.add(async ({ threads }) => void seen.push(threads))
  await db.open()
  await db.close()
  assert.deepEqual(seen, [4])
})

test('every kind of call crosses to the worker and back', async (t) => {
  const db = await loneStore(t, { valueEncoding: 'buffer' })
  const large = Buffer.alloc(3_000_000, 0xfe)
  const watcher = db.watch({ prefix: 'é' })
  await watcher.next()
  await db.put('é', large, { expiresAt: 8e15 })
  await db.batch(Array.from({ length: 300 }, (_, n) => ({ type: 'put', key: `k${1000 + n}`, value: `${n}` })))
  const entry = await db.getEntry('é')
  assert.deepEqual([entry.value, entry.expiresAt], [large, 8e15])
  assert.deepEqual((await watcher.next()).value.value, large)
  await assert.rejects(db.put('é', 'x', { ifVersion: 0 }), { code: 'RING_CONFLICT', version: entry.version })
  const local = await db.getMany(['k1001', 'absent'], { consistency: 'local', valueEncoding: 'utf8' })
  assert.deepEqual(local, ['1', undefined])
  assert.equal(await db.get('absent', { consistency: 'local' }), undefined)
  await Promise.all(Array.from({ length: 20 }, () => db.update('n', (n = 0) => n + 1, { valueEncoding: 'json' })))
  assert.equal(await db.get('n', { valueEncoding: 'json', timeout: Infinity }), 20)
  assert.deepEqual(await db.keys({ prefix: 'k', reverse: true, limit: 2 }).all(), ['k1299', 'k1298'])
  await (await db.lock('name')).release()
  assert.equal((await db.cluster.locate('n')).replicas.length, 1)

  const copy = await loneStore(t)
  assert.equal(await copy.import(db.export()), 302)
})

test('more scans of one snapshot than the worker keeps all go on where they stood', async (t) => {
  const db = await loneStore(t)
  const keys = Array.from({ length: 40 }, (_, n) => `k${100 + n}`)
  await db.batch(keys.map((key) => ({ type: 'put', key, value: '' })))
  const snapshot = db.snapshot()
  const iterators = Array.from({ length: 300 }, (_, n) => db.keys({ snapshot, reverse: n % 2 === 1 }))
  await db.clear()
  const firsts = []
  for (const iterator of iterators) firsts.push(await iterator.next())
  for (const [n, iterator] of iterators.entries())
    assert.deepEqual([firsts[n], ...(await iterator.all())], n % 2 === 1 ? keys.toReversed() : keys)
})

test('errors keep their class, code and cause, and an abort its reason', async (t) => {
  const members = await founders('a', 'b', 'c')
  const db = new RingLevel(newDirectory(), { id: 'a', members })
  t.after(() => db.close())
  await db.open()
  await assert.rejects(db.get('k', { timeout: 30 }), (error) => {
    assert.ok(error instanceof RingError)
    assert.deepEqual([error.name, error.code], ['RingError', 'RING_TIMEOUT'])
    assert.doesNotMatch(error.message, /thread/)
    return true
  })
  const [controller, reason] = [new AbortController(), { why: nothing }]
  const aborted = db.put('k', 'v', { signal: controller.signal, timeout: Infinity })
  await db.cluster.status()
  controller.abort(reason)
  await assert.rejects(aborted, (error) => error.name === 'AbortError' && error.cause === reason)

  const [inWorker, inline] = await Promise.all(
    ['worker', 'inline'].map((thread) =>
      new RingLevel(newDirectory(), { id: 'a', members, thread }).open().then(assert.fail, ({ cause }) => cause),
    ),
  )
  const shape = (error) => error && [error.constructor, error.message, { ...error }, shape(error.cause)]
  assert.deepEqual(shape(inWorker), shape(inline))
  assert.equal(inWorker.cause.code, 'EADDRINUSE')
})

test('a failed opening frees the directory, creates nothing that it should not, and leaves no thread', async (t) => {
  const db = await loneStore(t)
  const causeOf = (location, options) =>
    new RingLevel(location, { thread: 'worker', ...options }).open().then(assert.fail, ({ cause }) => cause.code)
  assert.equal(await causeOf(db.location), 'LEVEL_LOCKED')
  await db.close()
  assert.equal(await causeOf(db.location, { errorIfExists: true }), 'RING_CONFIG')
  const absent = newDirectory()
  assert.equal(await causeOf(absent, { createIfMissing: false }), 'RING_CONFIG')
  assert.equal(existsSync(absent), false)
  assert.ok(workers.every(({ threadId }) => threadId === -1))
  await db.open()
})

test('killing the worker loses nothing: calls fail honestly, an alarm is raised, and a watcher has no gap', async (t) => {
  const [lines, alarms] = [[], []]
  const db = await loneStore(t, { logger: loggerTo(lines), errorIfExists: true })
  db.cluster.on('alarm', ({ kind }) => alarms.push(kind))
  const watcher = db.watch()
  const watched = []
  const watching = (async () => {
    for await (const { type, key } of watcher) if (type === 'put') watched.push(key)
  })()
  const snapshot = db.snapshot()
  await db.get('k', { snapshot })
  const [acknowledged, unknown] = [[], []]
  let [count, running] = [0, true]
  const writers = Array.from({ length: 16 }, async () => {
    while (running) {
      const key = `k${count++}`
      await db.put(key, 'v').then(
        () => acknowledged.push(key),
        ({ code }) => (code === 'RING_OUTCOME_UNKNOWN' ? unknown.push(key) : assert.fail(code)),
      )
    }
  })
  for (let kills = 0; kills <= 3; kills++) {
    const enough = acknowledged.length + 100
    await until(() => acknowledged.length > enough)
    if (kills < 3) await workers.at(-1).terminate()
  }
  running = false
  await Promise.all(writers)

  const stored = await db.keys().all()
  assert.deepEqual(
    stored.filter((key) => !unknown.includes(key)),
    acknowledged.toSorted(),
  )
  assert.ok(unknown.length > 0)
  await until(() => watched.length >= stored.length && alarms.includes('worker-restarted'))
  assert.deepEqual(watched.toSorted(), stored)
  await assert.rejects(db.get('k', { snapshot }), { code: 'RING_TIMEOUT', message: /Take a new one/ })
  assert.equal(lines.filter(({ level, text }) => level === 'error' && /thread has ended/.test(text)).length, 3)
  await db.close()
  await watching
})

test('while its node cannot open again, a call times out unsent and names the cause, and close() still ends', async (t) => {
  const lines = []
  const db = await loneStore(t, { logger: loggerTo(lines) })
  await db.put('k', 'v')
  const worker = workers.at(-1)
  renameSync(db.location, `${db.location}-away`)
  await worker.terminate()
  await until(() => lines.some(({ fields }) => /does not exist/.test(fields.error)))
  await assert.rejects(db.put('k', 'lost', { timeout: 10 }), { code: 'RING_TIMEOUT', message: /thread has ended/ })
  assert.equal(existsSync(db.location), false)
  renameSync(`${db.location}-away`, db.location)
  assert.equal(await db.get('k'), 'v')
  void workers.at(-1).terminate()
  await db.close()
  await db.open()
  assert.equal(await db.get('k'), 'v')
})

test('calls on a member that has left go on after its thread has ended, though it is forgotten meanwhile', async (t) => {
  const options = { members: await founders('a', 'b'), parts: 1, timeout: 60_000 }
  const staying = new RingLevel(newDirectory(), { ...options, id: 'a', thread: 'inline' })
  const db = new RingLevel(newDirectory(), { ...options, id: 'b' })
  t.after(() => db.close().then(() => staying.close()))
  await db.put('k', 'v')
  await db.cluster.leave()
  renameSync(db.location, `${db.location}-away`)
  await workers.at(-1).terminate()
  await until(async () => (await staying.cluster.status()).members.length === 1)
  renameSync(`${db.location}-away`, db.location)
  assert.equal(await db.get('k'), 'v')
  await db.put('k', 'later')
  await db.cluster.leave()
  await db.close()
  await assert.rejects(db.open(), ({ cause }) => /was removed/.test(cause.message))
})

test('an instance that has left before it entered a cluster stays outside after its thread has ended', async (t) => {
  const [founder, other] = await founders('a', 'b')
  const db = new RingLevel(newDirectory(), { ...other, join: [founder.address], timeout: 60_000 })
  t.after(() => db.close())
  await db.cluster.leave()
  await workers.at(-1).terminate()
  const staying = new RingLevel(newDirectory(), { id: 'a', members: [founder], parts: 1, thread: 'inline' })
  t.after(() => staying.close())
  await staying.put('k', 'v')
  await assert.rejects(db.get('k'), { code: 'RING_CONFIG', message: /left before it had entered/ })
  assert.equal((await staying.cluster.status()).members.length, 1)
})

test('the logger and the events hear from the worker', async (t) => {
  const lines = []
  const db = new RingLevel(newDirectory(), { id: 'a', members: await founders('a'), logger: loggerTo(lines) })
  t.after(() => db.close())
  assert.deepEqual(await once(db.cluster, 'member'), [{ id: 'a', state: 'up' }])
  assert.deepEqual(lines.find(({ text }) => /changed state/.test(text)).fields, { id: 'a', state: 'up' })
})

test('a lone store in a worker keeps the process alive for its calls only, and exit() ends a busy one', async () => {
  const open = "const db = new RingLevel(directory, { thread: 'worker', parts: 2 })"
  assert.equal(await runProgram(`${open}; db.put('k', 'v').then(() => db.get('k')).then(console.log)`), 'v')
  const busy = `for (let n = 0; ; n++) {
    await Promise.all(Array.from({ length: 500 }, (_, k) => db.put(n + ' ' + k, 'v')))
    void db.keys().all()
    if (n === 10) { console.log('done'); process.exit() }
  }`
  assert.equal(await runProgram(`${open}; ${busy}`), 'done')
})

test("writes are acknowledged while libuv's pool is full", { skip: process.platform === 'win32' }, async () => {
  const program = `
    import { execFileSync } from 'node:child_process'
    import { open, openSync } from 'node:fs'
    const db = new RingLevel(directory, { thread: 'worker', parts: 2 })
    await db.ready()
    const pipe = directory + '.pipe'
    execFileSync('mkfifo', [pipe])
    for (let n = 0; n < 4; n++) open(pipe, 'r', () => {})
    for (let n = 0; n < 50; n++) await db.put('k', String(n))
    console.log(await db.get('k'))
    openSync(pipe, 'r+')
    await db.close()`
  assert.equal(await runProgram(program, { env: { UV_THREADPOOL_SIZE: '4' } }), '49')
})

test('a member answers its peers while its application is blocked', async () => {
  const members = await founders('a')
  const client = `${newDirectory()}.mjs`
  const entry = new URL('../../dist/index.js', import.meta.url)
  writeFileSync(
    client,
    `import { RingClient } from '${entry}'
    const db = new RingClient('${members[0].address}')
    await db.put('k', 'from the client')
    await db.close()`,
  )
  const program = `
    import { execFileSync } from 'node:child_process'
    const db = new RingLevel(directory, { id: 'a', members: ${JSON.stringify(members)}, parts: 2 })
    await db.ready()
    execFileSync(process.execPath, [${JSON.stringify(client)}])
    console.log(await db.get('k'))
    await db.close()`
  assert.equal(await runProgram(program), 'from the client')
})

test('the caller may wipe its TLS buffers once the constructor returns', {
  skip: missing('openssl', 'version'),
}, async (t) => {
  const ca = issue('ca')
  const { cert, key } = issue('a', { issuer: ca })
  const tls = { ca: Buffer.from(ca.cert), cert: Buffer.from(cert), key: Buffer.from(key) }
  const db = new RingLevel(newDirectory(), { id: 'a', members: await founders('a'), parts: 1, tls })
  t.after(() => db.close())
  for (const buffer of Object.values(tls)) buffer.fill(0)
  await db.open()
  assert.equal(await db.get('k', { timeout: 60_000 }), undefined)
})

test('local reads, however many, get no write refused', async (t) => {
  const db = await loneStore(t)
  await db.put('k', 'v')
  const reads = Array.from({ length: 100_000 }, () => db.get('absent', { consistency: 'local' }))
  await Promise.all([db.put('k', 'w'), ...reads])
  assert.equal(await db.get('k'), 'w')
})

test('a member whose worker cannot load runs inline and says why, unless it asked for a worker', async () => {
  // The package's dependencies are found only by a flag that the worker does not get.
  const [app, copy] = [newDirectory(), newDirectory()]
  const own = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url))
  for (const name of ['dist', 'package.json']) cpSync(own(name), join(copy, name), { recursive: true })
  mkdirSync(app)
  symlinkSync(copy, join(app, 'linked'), 'junction')
  symlinkSync(own('node_modules'), join(app, 'node_modules'), 'junction')
  const program = `
    const linked = await import('${pathToFileURL(join(app, 'linked/dist/index.js'))}')
    const logger = { debug() {}, info() {}, error() {}, warn: ({ reason }) => reason && console.log(reason) }
    const options = { id: 'a', members: ${JSON.stringify(await founders('a'))}, parts: 1, timeout: 60_000, logger }
    await new linked.RingLevel(directory, { ...options, thread: 'worker' }).open().catch(({ cause }) => console.log(cause.code))
    const db = new linked.RingLevel(directory, { ...options, errorIfExists: true })
    await db.put('k', 'v')
    console.log(await db.get('k'))
    await db.close()`
  const printed = await runProgram(program, { flags: ['--preserve-symlinks'] })
  assert.match(printed, /^RING_CONFIG\nthe worker failed to load: Cannot find package .*\nv$/s)
})

test("the application's preloaded modules stay out of the thread that writes the files", async () => {
  const preload = `${newDirectory()}.cjs`
  writeFileSync(preload, "require('node:fs').writeSync(1, 'preloaded ')")
  const program = `
    const db = new RingLevel(directory, { thread: 'worker', parts: 1, timeout: 60_000 })
    await db.put('k', 'v')
    await db.close()`
  const env = { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` }
  assert.equal(await runProgram(program, { env }), 'preloaded preloaded')
})
