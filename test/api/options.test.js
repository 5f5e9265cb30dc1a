import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { test } from 'node:test'
import { inspect } from 'node:util'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { createCluster, MemoryNetwork } from '../../lib/testing/index.ts'
import { loneStore, newDirectory } from './support.js'

const a = { id: 'a', address: '127.0.0.1:7401' }
const b = { id: 'b', address: '127.0.0.1:7402' }
const mirror = { id: 'm', address: '127.0.0.1:7403', role: 'mirror' }
// From the range that is set aside for documentation. No test here opens a store that has it.
const remote = '192.0.2.1:7400'
const founder = (...members) => ({ id: 'a', members: [a, ...members] })

const REFUSED = [
  [{ id: 'x', members: [a, b] }, /id "x" is not among "members" \("a", "b"\)/],
  [founder({ ...b, id: 'a' }), /Two members have the id "a"/],
  [founder({ ...b, address: a.address }), /Two members have the address/],
  [founder({ ...b, address: 'localhost:1' }, { id: 'c', address: 'LOCALHOST:01' }), /Two members have the address/],
  [founder({ id: 'b' }), /"members\[1\].address"/],
  [founder({ ...b, address: 'localhost' }), /has no port/],
  [founder({ ...b, adress: 'x' }), /no option "adress"/],
  [founder('b'), /"members\[1\]" must be an object/],
  [founder({ ...b, role: 'master' }), /"members\[1\].role"/],
  [founder(mirror), /"members\[1\].units"/],
  [founder({ ...mirror, units: ['x'] }), /backs "x", which is not a unit/],
  [founder({ ...mirror, units: ['a', 'a'] }), /"a" twice/],
  [founder({ ...b, units: ['a'] }), /only a mirror/],
  [{ ...founder(b), address: b.address }, /"address" differs/],
  [{ ...founder(b), role: 'witness' }, /"role" or "units" differs/],
  [{ ...founder(b), join: [b.address] }, /not both/],
  [{ id: 'a', members: [{ ...a, role: 'witness' }] }, /No member is a unit/],
  [{ id: 'a', members: [] }, /"members" .* an empty list/],
  [{ members: [a] }, /"members" needs an "id"/],
  [{ id: 'a' }, /needs "members" or an "address"/],
  [{ ...a, id: '' }, /"id"/],
  [{ ...a, id: 1 }, /"id"/],
  [{ ...a, join: [] }, /"join"/],
  [{ quorum: { read: 0 } }, /"quorum.read" .* it is 0/],
  [{ quorum: { write: 1.5 } }, /"quorum.write"/],
  [{ quorum: { read: 1, write: 1 } }, /either "read" or "write"/],
  [{ quorum: 'all' }, /"quorum"/],
  [{ layout: 'grid' }, /"layout"/],
  [{ layout: { grid: { columns: 0 } } }, /"layout.grid.columns"/],
  ...[0, 1025, 1.5, '48'].map((parts) => [{ parts }, /"parts" must be a whole number from 1 to 1024/]),
  [{ helloInterval: 100, suspectAfter: 299 }, /at least three hellos, or 300 ms/],
  [{ timeout: 0 }, /"timeout"/],
  [{ timeout: 2 ** 31 }, /"timeout"/],
  [{ healAfter: Number.NaN }, /"healAfter"/],
  [{ logger: () => {} }, /"logger"/],
  [{ transport: 'tcp' }, /"transport"/],
  [{ ...a, address: remote }, /"address" is not loopback/],
  [{ ...a, listen: '0.0.0.0:7400' }, /"listen" is not loopback/],
  [{ ...a, join: [remote] }, /"join" is not loopback/],
  [founder({ ...b, address: remote }), /"members\[1\].address" is not loopback/],
  [{ ...a, transport: { listen() {}, connect() {} } }, /is not loopback/],
  ...['', ' ', [], ['s', ''], 5, null].map((secret) => [{ ...a, secret }, /"secret" is empty or not a string/]),
  [{ ...a, secret: undefined }, /"secret" is undefined/],
  [{ ...a, clientSecret: 'c' }, /needs a "secret" too/],
  [{ ...a, secret: 's', clientSecret: 's' }, /clients would be members/],
  [{ ...a, tls: { ca: 'x', cert: 'x' } }, /"tls.key"/],
  [{ ...a, tls: { ca: Buffer.alloc(0), cert: 'x', key: 'x' } }, /"tls.ca".* an empty Buffer/],
  [{ memebrs: [a] }, /no option "memebrs". Did you mean "members"/],
  [{ secrets: ['s'] }, /Did you mean "secret"/],
  [{ heal_after: 1 }, /Did you mean "healAfter"/],
  [{ timeoutMs: 1 }, /Did you mean "timeout"/],
  [{ ID: 'a' }, /Did you mean "id"/],
  [{ discovery: 'localhost:7400', expect: 3 }, /Did you mean "discover"/],
  [{ discover: 'localhost:7400', expects: 3 }, /Did you mean "expect"/],
  [{ discover: undefined, secret: 's' }, /"discover" is undefined/],
  [{ expect: 3 }, /"discover" is undefined/],
  [{ discover: 'app.internal', secret: 's' }, /has no port/],
  [{ discover: 'app.internal:7400' }, /is not loopback/],
  [{ discover: [a.address] }, /"discover" must be a name/],
  [{ discover: 'localhost:7400', join: a.address }, /"discover" or "join"/],
  ...[0, 1.5, '3', 1025].map((expect) => [{ discover: 'localhost:7400', expect }, /"expect" must be a whole number/]),
  ...[0, -1, '1h'].map((forgetAfter) => [{ ...a, forgetAfter }, /"forgetAfter"/]),
  ['json', /second argument/],
]

test('RingLevel refuses bad options from its constructor, naming the cause', async () => {
  const directory = newDirectory()
  for (const [options, message] of REFUSED) {
    assert.throws(() => new RingLevel(directory, options).close(), { code: 'RING_CONFIG', message }, inspect(options))
  }
  assert.throws(() => new RingLevel({ id: 'a' }), { code: 'RING_CONFIG', message: /path of a directory/ })
  await new Promise(setImmediate)
  assert.equal(existsSync(directory), false)
})

test("words that the first release left to Level's hooks are still left to them", async () => {
  const theirs = { service: 'web', servers: 2, zones: [], tone: 1, except: 'x', discovery: false, restoreForm: 1 }
  const db = new RingLevel(newDirectory(), { ...theirs, parts: 1 })
  let seen
  db.hooks.postopen.add((options) => {
    seen = options
  })
  await db.open()
  await db.close()
  assert.deepEqual({ ...seen, ...theirs }, seen)
})

function warnings() {
  const lines = []
  return { lines, logger: { debug() {}, info() {}, error() {}, warn: (fields) => lines.push(fields) } }
}

test('a misspelled "discover" or "restoreFrom" opens as in the first release, with a warning that Node prints', async (t) => {
  const emitWarning = t.mock.method(process, 'emitWarning', () => {})
  for (const [option, value, meant] of [
    ['discovery', 'app.internal:7400', 'discover'],
    ['Discover', () => [], 'discover'],
    ['restoreForm', () => undefined, 'restoreFrom'],
  ]) {
    const { lines, logger } = warnings()
    const db = new RingLevel(newDirectory(), { [option]: value, parts: 1, logger })
    await db.put('a', '1')
    await db.close()
    const [warning] = emitWarning.mock.calls.at(-1).arguments
    assert.equal(warning.message, `There is no option "${option}". Did you mean "${meant}"?`)
    assert.deepEqual(lines, [{ option, meant }])
  }
})

test('the calls that the first release lacked refuse unknown options, and export warns of them', async (t) => {
  const { lines, logger } = warnings()
  const db = loneStore(t, { logger })
  const options = { colour: 'red' }
  for (const call of [
    () => db.count(options),
    () => db.putEntry('a', '1', options),
    () => db.topic('t').subscribe().ready(options),
    ...['getEntry', 'has'].map((method) => () => db.transaction((tx) => tx[method]('a', options))),
    () => db.transaction((tx) => tx.getMany([], options)),
  ]) {
    await assert.rejects(call, { code: 'RING_CONFIG', message: /has no option "colour"/ }, String(call))
  }
  assert.equal(await db.has('a'), false)
  await db.export({ ...options, prefix: 'a' }).toArray()
  assert.deepEqual(lines, [{ options: ['colour'] }])

  const seen = []
  db.hooks.prewrite.add(({ colour }) => seen.push(colour))
  await db.putEntry('a', '1', options)
  assert.deepEqual(seen, ['red'])
})

test("the options of a subscription's ready() end only that wait", async (t) => {
  const db = loneStore(t)
  const subscription = db.topic('t').subscribe()
  const controller = new AbortController()
  const waiting = subscription.ready({ signal: controller.signal })
  controller.abort()
  await assert.rejects(waiting, { code: 'LEVEL_ABORTED' })
  await subscription.ready()
  await db.topic('t').publish('news')
  assert.equal((await subscription.next()).value.value, 'news')
})

test('RingClient refuses bad options from its constructor too', () => {
  for (const [input, message] of [
    [[], /"addresses"/],
    [[[]], /"addresses" .* an empty list/],
    [[['localhost']], /has no port/],
    [[[remote]], /not loopback/],
    [[[a.address], { secret: undefined }], /"secret" is undefined/],
    [[[a.address], { id: 'a' }], /"id" is for members/],
    [[[a.address], { secert: 's' }], /Did you mean "secret"/],
  ]) {
    assert.throws(() => new RingClient(...input).close(), { code: 'RING_CONFIG', message }, inspect(input))
  }
})

test('createCluster does too', async () => {
  await assert.rejects(createCluster({ size: 0 }), { code: 'RING_CONFIG', message: /"size"/ })
  await assert.rejects(createCluster({ members: [] }), { code: 'RING_CONFIG', message: /sets "members" itself/ })
  await assert.rejects(createCluster({ parts: 0 }), { code: 'RING_CONFIG', message: /"parts"/ })
})

test('sound options are accepted', async () => {
  const transport = new MemoryNetwork().transport('a')
  for (const options of [
    founder(b, { ...mirror, units: ['a', 'b'] }, { id: 'w', address: '[::1]:7404', role: 'witness' }),
    { ...founder(b), ...a, layout: { grid: { columns: 2 } }, quorum: { write: 9 }, parts: 1024 },
    { ...a, address: remote, join: 'db.example:7400', secret: ['new', 'old'], clientSecret: 'client' },
    { ...a, address: 'any text', transport, helloInterval: 1000, timeout: Infinity, healAfter: Infinity },
    { id: undefined, members: undefined, tls: undefined, logger: console },
  ]) {
    // Closed in the same tick, so it never opens.
    const db = new RingLevel(newDirectory(), options)
    await db.close()
    assert.equal(existsSync(db.location), false)
  }
})

test("options that are not ours reach Level's hooks", async (t) => {
  const foreign = { compression: false, cacheSize: 1, prefix: 'x', port: 1, ttl: 1, db: 1, userland: 123 }
  const db = loneStore(t, foreign)
  let seen
  db.hooks.postopen.add(async (options) => {
    seen = options
  })
  await db.open()
  assert.deepEqual(seen, { ...foreign, createIfMissing: true, errorIfExists: false })
})

test('a secret shows in no inspection, hook, log or error', async (t) => {
  const secret = 'hush-7f3a9c'
  const shown = []
  const log = (...line) => shown.push(line)
  const transport = new MemoryNetwork().transport('a')
  const options = { secret, transport, logger: { debug: log, info: log, warn: log, error: log } }
  const member = loneStore(t, { ...options, id: 'a', members: [a], clientSecret: `${secret}-client` })
  const client = new RingClient(a.address, options)
  t.after(() => client.close())
  for (const db of [member, client]) db.hooks.postopen.add(async (seen) => void shown.push(seen))
  for (const db of [member, client]) {
    await db.put('a', '1')
    shown.push(db, db.cluster, db.sublevel('s'), await db.cluster.status())
  }
  for (const bad of [{ secret: [secret, 5] }, { secrt: secret }, { tls: secret }, { secret, clientSecret: secret }]) {
    assert.throws(
      () => new RingLevel(newDirectory(), bad),
      (error) => shown.push(error) > 0,
    )
  }
  assert.doesNotMatch(inspect(shown, { depth: 12, showHidden: true, getters: true, maxArrayLength: null }), /hush/)
})
