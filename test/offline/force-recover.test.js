import assert from 'node:assert/strict'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { PassThrough } from 'node:stream'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { kCrash } from '../../lib/api/internals.ts'
import { RingLevel } from '../../lib/index.ts'
import { forceRecover } from '../../lib/offline/force-recover.ts'
import { Directory } from '../../lib/storage/directory.ts'
import { readIdentity, writeIdentity } from '../../lib/storage/identity.ts'
import { MemoryNetwork } from '../../lib/testing/index.ts'
import { fingerprint, flipBit, newPath, run, until } from '../cli/support.js'

const PARTS = 12
const entries = (count, value) => Array.from({ length: count }, (_, at) => [`k${String(at).padStart(3, '0')}`, value])
const puts = (pairs) => pairs.map(([key, value]) => ({ type: 'put', key, value }))
const healthy = (db) => until(async () => (await db.cluster.status()).healthy)

function recover(directories, options) {
  return forceRecover({ directories, confirmed: true, salvage: false, progress() {}, ...options })
}

async function found(t, ids, roles = {}) {
  const network = new MemoryNetwork()
  const members = ids.map((id) => ({ id, address: id, role: roles[id] }))
  const dirs = Object.fromEntries(ids.map((id) => [id, newPath()]))
  function open(id, options = { members, parts: PARTS }, dir = dirs[id]) {
    const db = new RingLevel(dir, { id, transport: network.transport(id), ...options })
    t.after(() => db.close())
    return db
  }
  const nodes = Object.fromEntries(ids.map((id) => [id, open(id)]))
  await healthy(nodes[ids[0]])
  const crash = (...names) => Promise.all(names.map((id) => nodes[id][kCrash]()))
  return { network, dirs, nodes, open, crash }
}

async function contentsOf(directory) {
  const db = new RingLevel(directory)
  return db
    .iterator()
    .all()
    .finally(() => db.close())
}

test('a lost majority is recovered, grows again, and shuts out an old member', async (t) => {
  const { network, dirs, nodes, open, crash } = await found(t, ['a', 'b', 'c'])
  const { a, b } = nodes
  await a.batch(puts(entries(100, 'kept')))
  await a.put('session', 'x', { ttl: 3_600_000 })
  const session = await a.getEntry('session')
  const watcher = a.watch()
  const { cursor } = (await watcher.next()).value
  await healthy(a)
  await until(async () => (await a.iterator({ consistency: 'local' }).all()).length === 101)

  // The others go on without it, and are then lost.
  await crash('a')
  await b.put('k000', 'lost')
  const lost = await b.getEntry('k000')
  const { token } = await b.lock('leader')
  await crash('b', 'c')

  const before = fingerprint(dirs.a)
  const plan = await run(['force-recover', '--dir', dirs.a])
  assert.equal(plan.code, 10)
  assert.match(plan.stdout, /Not given +b, c\n.*101\nUncertain +12 parts \(0-11\)[\s\S]*Nothing has been changed/)
  assert.deepEqual(fingerprint(dirs.a), before)

  const done = await run(['force-recover', '--dir', dirs.a, '--yes', '--json'])
  assert.equal(done.code, 0, done.stderr)
  const { 'report.json': report, ...aside } = fingerprint(JSON.parse(done.stdout).setAside)
  assert.ok(report)
  assert.deepEqual(aside, before)

  await assert.rejects(open('a').open(), ({ cause }) => /holds a lone store/.test(cause.message))
  const db = open('a', { address: 'a' })
  const expected = [...entries(100, 'kept'), ['session', 'x']]
  assert.deepEqual(await db.iterator().all(), expected)
  assert.equal((await db.getEntry('session')).expiresAt, session.expiresAt)
  assert.ok((await db.getEntry('k000')).version > lost.version + 2 ** 39)
  assert.ok((await db.lock('leader')).token > token + 2 ** 39)
  await assert.rejects(db.put('k000', 'stale', { ifVersion: lost.version }), { code: 'RING_CONFLICT' })
  await assert.rejects(db.watch({ from: cursor }).next(), { code: 'RING_CURSOR_EXPIRED' })

  const joiners = ['d', 'e'].map((id) => open(id, { address: id, join: ['a'] }, newPath()))
  await until(async () => (await db.cluster.status()).members.length === 3)
  await healthy(db)

  const old = open('b')
  await until(async () => (await db.cluster.status()).alarms.some(({ message }) => /different clusters/.test(message)))
  await assert.rejects(old.put('k001', 'ghost', { timeout: 500 }))
  const { members, halves } = await db.cluster.status()
  assert.deepEqual(members.map(({ id }) => id).sort(), ['a', 'd', 'e'])
  assert.equal(halves.flatMap(({ parts }) => parts).length, PARTS)

  await db[kCrash]()
  network.disconnect('a')
  await joiners[0].put('after', '1')
  assert.deepEqual(await joiners[1].iterator().all(), [['after', '1'], ...expected])
})

test("a witness's log brings a stale unit up to date", async (t) => {
  const { dirs, nodes, crash } = await found(t, ['a', 'b', 'w'], { w: 'witness' })
  await nodes.a.batch(puts(entries(50, 'old')))
  await crash('a')
  await nodes.b.batch(puts(entries(40, 'new')))
  await nodes.b.del('k049')
  await crash('b', 'w')

  const witness = fingerprint(dirs.w)
  const { parts, transactions } = await recover([dirs.a, dirs.w])
  assert.equal(parts.complete.length, PARTS)
  assert.deepEqual(transactions.partial, [])
  assert.deepEqual(await contentsOf(dirs.a), [...entries(40, 'new'), ...entries(49, 'old').slice(40)])
  assert.deepEqual(fingerprint(dirs.w), witness)
})

test('a witness without its log gives nothing, and its parts are called lost', async (t) => {
  const { dirs, nodes } = await found(t, ['a', 'b', 'w'], { w: 'witness' })
  await nodes.a.batch(puts(entries(100, 'v')))
  await healthy(nodes.a)
  for (const db of Object.values(nodes)) await db.close()
  rmSync(join(dirs.w, 'log'))
  const { records, parts } = await recover([dirs.w], { salvage: true, confirmed: false })
  assert.deepEqual([records, parts.lost.length], [0, PARTS])
})

test('it names the parts that no survivor holds, and keeps the rest', async (t) => {
  const { dirs, nodes, crash } = await found(t, ['a', 'b', 'c', 'd', 'e', 'f'])
  const all = entries(120, 'v')
  await nodes.a.batch(puts(all))
  await healthy(nodes.a)
  const places = await Promise.all(all.map(([key]) => nodes.a.cluster.locate(key)))
  const holders = ({ replicas }) => replicas.filter(({ id }) => id === 'a' || id === 'b').length
  const partsWith = (count) =>
    [...new Set(places.filter((place) => holders(place) === count).map(({ part }) => part))].sort((a, b) => a - b)
  await crash(...Object.keys(nodes))

  const { parts } = await recover([dirs.a, dirs.b])
  assert.deepEqual(parts, { complete: partsWith(2), uncertain: partsWith(1), lost: partsWith(0), damaged: [] })
  assert.equal(parts.lost.length, 4)
  assert.deepEqual(
    await contentsOf(dirs.a),
    all.filter((_, at) => holders(places[at]) > 0),
  )
})

test('a member that has lost its identity and never held the map keeps all its parts', async (t) => {
  const { dirs, nodes } = await found(t, ['a', 'b', 'c', 'd', 'e', 'f'])
  await nodes.a.batch(puts(entries(120, 'v')))
  await healthy(nodes.a)
  await Promise.all(Object.values(nodes).map((db) => db.close()))
  const expected = await recover([dirs.f], { confirmed: false })
  rmSync(join(dirs.f, 'identity'))
  const { records, parts } = await recover([dirs.f], { salvage: true })
  assert.deepEqual([records, parts], [expected.records, expected.parts])
})

test('it points to the files that a survivor set aside, and takes them when given', async (t) => {
  const { dirs, nodes, open } = await found(t, ['a', 'b', 'c'])
  await nodes.a.batch(puts(entries(50, 'v')))
  await until(async () => (await nodes.a.iterator({ consistency: 'local' }).all()).length === 50)
  await Promise.all(Object.values(nodes).map((db) => db.close()))
  flipBit(join(dirs.a, 'log'), () => 20)
  const aside = join(dirs.a, 'damaged-1')
  const alone = open('a')
  await until(() => existsSync(join(aside, 'log')))
  await alone.close()

  const { stdout } = await run(['force-recover', '--dir', dirs.a])
  assert.match(stdout, /Not read .*damaged-1 may hold more.*\nRecords +0\n/)
  cpSync(join(dirs.a, 'identity'), join(aside, 'identity'))
  assert.deepEqual((await recover([dirs.a, aside], { salvage: true })).unread, [])
  assert.deepEqual(await contentsOf(dirs.a), entries(50, 'v'))
})

test('it points to them as well where the damage was to the identity', async (t) => {
  const { dirs, nodes, open } = await found(t, ['a', 'b', 'c'])
  await nodes.a.put('k', 'v')
  await until(() => nodes.a.get('k', { consistency: 'local' }))
  await Promise.all(Object.values(nodes).map((db) => db.close()))
  writeFileSync(join(dirs.a, 'identity'), 'garbled')
  const alone = open('a')
  await alone.open()
  await alone.close()

  await assert.rejects(recover([dirs.a], { salvage: true }), /damaged-1: salvage that alone/)
  const aside = join(dirs.a, 'damaged-1')
  await recover([aside], { salvage: true })
  assert.deepEqual(await contentsOf(aside), [['k', 'v']])
})

test("an unfinished import is reported by a survivor without the marker's part", async (t) => {
  const { dirs, nodes, crash } = await found(t, ['a', 'b', 'c', 'd', 'e', 'f'])
  await nodes.a.batch(puts(entries(20, 'v')))
  const lines = await nodes.a.export().toArray()
  await nodes.a.clear()
  const source = new PassThrough()
  source.write(lines.join('').split('\n', 2).join('\n').concat('\n'))
  nodes.a.import(source).catch(() => {})
  await until(() => nodes.a.ready().then(() => false, Boolean))
  await sleep(500)
  await crash(...Object.keys(nodes))
  for (const directory of [dirs.a, dirs.d]) {
    assert.equal((await recover([directory], { confirmed: false })).importUnfinished, true)
  }
})

test('two of three, killed amid transfers, hold every acknowledged one whole', async (t) => {
  const { dirs, nodes, crash } = await found(t, ['a', 'b', 'c'])
  const acknowledged = []
  const workers = Array.from({ length: 16 }, async (_, worker) => {
    const db = nodes['abc'[worker % 3]]
    for (let turn = 0; ; turn++) {
      await db.batch(puts(['x', 'y', 'z'].map((side) => [`${worker}.${turn}.${side}`, '1'])))
      acknowledged.push(`${worker}.${turn}`)
    }
  })
  const stopped = Promise.allSettled(workers)
  await until(() => acknowledged.length > 300)
  await crash('a', 'b', 'c')
  await stopped

  const { parts, transactions } = await recover([dirs.b, dirs.c])
  assert.equal(parts.complete.length, PARTS)
  assert.deepEqual(transactions.partial, [])
  const sides = new Map()
  for (const [key] of await contentsOf(dirs.b)) sides.set(key.slice(0, -2), (sides.get(key.slice(0, -2)) ?? 0) + 1)
  assert.deepEqual(new Set(sides.values()), new Set([3]))
  assert.deepEqual(
    acknowledged.filter((name) => !sides.has(name)),
    [],
  )
})

test('stopped at any step, it leaves the old store or one that says how to finish', async (t) => {
  const { dirs, nodes, open } = await found(t, ['a', 'b'])
  await nodes.a.batch(puts(entries(20, 'v')))
  await Promise.all([nodes.a.close(), nodes.b.close()])
  const before = fingerprint(dirs.a)
  const copy = () => {
    const directory = newPath()
    cpSync(dirs.a, directory, { recursive: true })
    return directory
  }
  const steps = []
  await recover([copy()], { progress: (step) => steps.push(step) })

  let barred = 0
  for (let last = steps.length - 8; last < steps.length; last++) {
    const directory = copy()
    let step = 0
    await assert.rejects(recover([directory], { progress: () => assert.ok(step++ < last) }))
    const now = fingerprint(directory)
    if (Object.entries(before).some(([name, digest]) => now[name] !== digest)) {
      barred++
      await assert.rejects(open('a', undefined, directory).open(), ({ cause }) =>
        /force-recover again/.test(cause.message),
      )
      assert.equal((await recover([directory], { confirmed: false })).state, 'interrupted')
      assert.deepEqual(fingerprint(directory), now)
    }
    if (last === steps.length - 1) {
      // Only the barrier is left to go, and with it the way to this report.
      assert.equal(JSON.parse(readFileSync(join(directory, 'before-recovery-1', 'report.json'))).records, 20)
    }
    const { setAside } = await recover([directory])
    const { 'report.json': _, ...aside } = fingerprint(setAside)
    assert.deepEqual(aside, before)
    assert.equal(existsSync(join(directory, 'recovering')), false)
    assert.deepEqual(await contentsOf(directory), entries(20, 'v'))
  }
  assert.equal(barred, 5)
})

test('it refuses a running node, a member of another cluster, a repeat and a missing directory', async (t) => {
  const [one, two, missing] = [newPath(), newPath(), newPath()]
  const running = new RingLevel(one)
  t.after(() => running.close())
  await running.open()
  await contentsOf(two)
  await assert.rejects(recover([two, one]), { code: 'LEVEL_LOCKED' })
  await running.close()
  await assert.rejects(recover([one, two]), /different clusters/)
  await assert.rejects(recover([one, `${one}/`]), /given twice/)
  await assert.rejects(recover([missing]), /holds no store/)
  assert.equal(existsSync(missing), false)
})

test("it leaves another program's directory alone", async () => {
  for (const file of ['log', 'log/app.txt', 'records/customers.csv', 'identity/index.js']) {
    const directory = newPath()
    mkdirSync(dirname(join(directory, file)), { recursive: true })
    writeFileSync(join(directory, file), 'theirs')
    const before = readdirSync(directory, { recursive: true })
    await assert.rejects(recover([directory], { salvage: true }), /holds no store/)
    assert.deepEqual(readdirSync(directory, { recursive: true }), before)
  }
})

test('jobs and messages are recovered, and the jobs of the dead workers run again', async (t) => {
  const { dirs, nodes, crash } = await found(t, ['a', 'b', 'c'])
  const queue = nodes.a.queue('q')
  await Promise.all([queue.add('active'), queue.add('waiting'), nodes.a.topic('t').publish('kept')])
  queue.process(() => new Promise(() => {}), { ttl: 60_000 })
  await until(async () => (await queue.counts()).active === 1)
  await crash('a', 'b', 'c')
  await recover([dirs.a, dirs.b])
  const db = new RingLevel(dirs.a)
  t.after(() => db.close())
  const seen = []
  db.queue('q').process(({ value }) => seen.push(value))
  await until(() => seen.length === 2)
  assert.deepEqual(seen.sort(), ['active', 'waiting'])
  assert.equal((await db.topic('t').subscribe({ from: 'earliest' }).next()).value.value, 'kept')
  // A consumer may have had a second message, which the recovery has lost.
  await db.topic('t').publish('new')
  assert.equal((await db.topic('t').subscribe({ from: 1 }).next()).value.value, 'new')
  await assert.rejects(db.topic('t').subscribe({ from: 2 }).next(), { code: 'RING_CURSOR_EXPIRED' })
})

for (const format of [1, 2]) {
  test(`a survivor with format ${format} and a map of version 1 gives a store of format ${format}`, async () => {
    const directory = newPath()
    const db = new RingLevel(directory)
    await db.put('k', 'v')
    await db.close()
    // A member that gets an entry of version 2 before the map raises its format alone.
    const disk = new Directory(directory)
    await disk.lock()
    const identity = await readIdentity(disk)
    delete identity.membership.map.clusterVersion
    await writeIdentity(disk, { ...identity, leastFormat: format })
    await disk.unlock()
    await recover([directory])
    assert.equal((await readIdentity(disk)).leastFormat, format)
  })
}
