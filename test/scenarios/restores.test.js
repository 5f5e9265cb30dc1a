// `restoreFrom`: a new cluster imports its backup once, and serves nothing before that has ended.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Cluster } from '../sim/cluster.js'
import { exportLines } from '../sim/export-text.js'
import { World } from '../sim/world.js'
import { NO_FIRST_RELEASE } from '../upgrade/first-release.js'
import { assertCopiesHold, assertHolds, assertPending, drop, follow, outcome, upTo, WITH_WITNESS } from './stage.js'

/** More than one batch, so that records are written before the source ends. */
const MODEL = new Map(upTo(1500).map((n) => [`k${n}`, `${n}`]))
const LINES = exportLines(MODEL)
const DAMAGED = LINES.with(1300, '{"key":"k')

/**
 * The members have `restoreFrom`, which gives what `backup.give(id)` does and notes the id in `backup.askers`.
 * `backup.hold()` makes the next export stop before its trailer, until `backup.release()`.
 */
function restoring(name, { members = 3, having = () => true, skip, ...settings }, story) {
  test(name, { skip }, async () => {
    const world = new World(Number(process.env.RING_SCENARIO_SEED ?? 1), {})
    const cluster = new Cluster(world, { options: { parts: 1 }, ...settings })
    cluster.checkInvariants()
    let held
    async function* stream(lines, id) {
      const mine = held
      held = undefined
      yield lines.slice(0, -1).join('')
      if (mine) await new Promise((resolve) => mine(id, resolve))
      yield lines.at(-1)
    }
    const backup = {
      askers: [],
      give: () => LINES,
      hold: () =>
        new Promise((resolve) => {
          held = (id, release) => {
            backup.release = () => world.schedule(0, release, cluster.host(id).process)
            resolve(id)
          }
        }),
      optionFor: (id) => async () => {
        backup.askers.push(id)
        const lines = await backup.give(id)
        return lines && stream(lines, id)
      },
    }
    const hosts = cluster.enlist(members)
    for (const { id, options } of hosts) if (having(id)) options.restoreFrom = backup.optionFor(id)
    const start = () => Promise.all(hosts.map(({ id }) => cluster.start(id)))
    await world.run(() => story(cluster, backup, start))
  })
}

const otherThan = (cluster, id) => cluster.members.find((host) => host.id !== id).db
const failureOf = (promise) => promise.then(assert.fail, (error) => error)

for (const [founding, settings] of Object.entries({
  '`members`': {},
  '`discover`': { discovery: { expect: 3, madeUpIds: true } },
  'a lone store': { members: 'lone' },
})) {
  restoring(`a restore runs once and first, with ${founding}`, settings, async (cluster, backup, start) => {
    await start()
    const db = cluster.members.at(-1).db
    const [first] = await Promise.all([db.get('k7'), db.put('early', 'x')])
    assert.equal(first, '7')
    await assertCopiesHold(cluster, new Map([...MODEL, ['early', 'x']]))
    await db.clear()
    for (const { id } of cluster.members) cluster.powerCut(id)
    await start()
    await assertCopiesHold(cluster, new Map())
    assert.equal(backup.askers.length, 1)
  })
}

restoring(
  'no kind of call runs on a half-filled store, on a member or a client',
  {},
  async (cluster, backup, start) => {
    const holding = backup.hold()
    await start()
    const importer = await holding
    await cluster.sleep(500)
    const options = { timeout: Infinity }
    const handles = [cluster.node(importer), otherThan(cluster, importer), await cluster.connect('client')]
    const watchers = handles.map((db) => follow(db, { ...options, initial: true }))
    const calls = handles.flatMap((db, n) => [
      db.get('k1', options),
      db.get('k1', { ...options, consistency: 'local' }),
      db.getMany(['k1', 'k2'], options),
      db.keys({ ...options, consistency: 'local', prefix: 'k' }).all(),
      db.count({ ...options, prefix: 'k' }),
      db.put(`new${n}`, '', options),
      db.lock(`lock${n}`, options).then((lock) => lock.release()),
      db.queue('jobs').add(n, options),
      db.cluster.stats(options),
      db.cluster.settled(),
      db.ready(options),
    ])
    await assertPending(cluster, Promise.race(calls), 3000)
    for (const db of handles) {
      const { code, message } = await failureOf(db.get('k1', { timeout: 100 }))
      assert.equal(code, 'RING_TIMEOUT')
      assert.match(message, RegExp(`"${importer}" is restoring the cluster`))
      const { healthy, alarms } = await db.cluster.status()
      assert.deepEqual([healthy, ...alarms.map(({ kind }) => kind)], [false, 'restoring'])
    }
    assert.ok(watchers.every(({ events }) => events.length === 0))
    backup.release()
    const [one, local, many, keys, count] = await Promise.all(calls)
    assert.deepEqual([one, local, many, keys.length, count], ['1', '1', ['1', '2'], MODEL.size, MODEL.size])
    await cluster.until(() => watchers.every(({ cache }) => cache.size === MODEL.size + 3), { what: 'the watchers' })
    assert.deepEqual((await cluster.healthy()).alarms, [])
  },
)

restoring(
  'waiting calls that fill a handle do not hold up the restore',
  { members: 'lone' },
  async (cluster, backup, start) => {
    const model = new Map([['large', 'x'.repeat(100_000)]])
    backup.give = () => exportLines(model)
    const holding = backup.hold()
    await start()
    const db = cluster.node(await holding)
    const controller = new AbortController()
    const large = Buffer.alloc(2 ** 24 - 100)
    const options = { timeout: Infinity, signal: controller.signal, valueEncoding: 'buffer' }
    const waiting = upTo(16).map((n) => outcome(db.put(`large${n}`, large, { ...options, ifVersion: 1 })))
    assert.equal(await outcome(db.put('more', model.get('large'))), 'RING_OVERLOADED')
    backup.release()
    await db.cluster.settled({ timeout: 5000 }).finally(() => controller.abort())
    await Promise.all(waiting)
    await assertHolds(db, model)
  },
)

for (const fault of ['powerCut', 'close']) {
  restoring(`another member starts over after the importer's ${fault}`, {}, async (cluster, backup, start) => {
    const holding = backup.hold()
    await start()
    const importer = await holding
    await cluster.sleep(500)
    const newer = new Map([['only', 'this']])
    backup.give = () => exportLines(newer)
    await cluster[fault](importer)
    await assertHolds(otherThan(cluster, importer), newer)
    await cluster.start(importer)
    await assertCopiesHold(cluster, newer)
    assert.equal(backup.askers.length, 2)
  })
}

restoring('a lone store that dies in its restore starts over', { members: 'lone' }, async (cluster, backup, start) => {
  const holding = backup.hold()
  await start()
  await holding
  await cluster.sleep(500)
  cluster.crash('n1')
  await assertHolds(await cluster.start('n1'), MODEL)
})

restoring('an importer that dies after its last write is not repeated', {}, async (cluster, backup, start) => {
  const holding = backup.hold()
  await start()
  const importer = await holding
  const isOfMap = ({ part }) => part === 1
  const reports = drop(cluster, { type: ['write', 'append'], from: importer, where: isOfMap })
  backup.release()
  await cluster.sleep(300)
  assert.ok(reports.caught.length > 0)
  cluster.crash(importer)
  await assertHolds(otherThan(cluster, importer), MODEL)
  assert.equal(backup.askers.length, 1)
})

restoring(
  'an importer that wakes late does not fill a store that was cleared since',
  {},
  async (cluster, backup, start) => {
    const holding = backup.hold()
    await start()
    const first = await holding
    cluster.pause(first)
    const db = otherThan(cluster, first)
    await assertHolds(db, MODEL)
    await db.clear()
    cluster.resume(first)
    backup.release()
    await cluster.sleep(3000)
    await assertCopiesHold(cluster, new Map())
  },
)

restoring('nor does one whose backup comes late', {}, async (cluster, backup, start) => {
  let arrive
  const late = new Promise((resolve) => {
    arrive = resolve
  })
  async function* slow() {
    await late
    yield* LINES
  }
  const [first] = cluster.members
  first.options.restoreFrom = () => {
    backup.askers.push(first.id)
    return slow()
  }
  backup.give = () => (backup.askers.includes(first.id) ? LINES : undefined)
  await start()
  await cluster.until(() => backup.askers.includes(first.id), { what: 'its turn' })
  await cluster.sleep(500)
  cluster.isolate(first.id)
  const db = otherThan(cluster, first.id)
  await assertHolds(db, MODEL)
  await db.clear()
  cluster.heal()
  await cluster.healthy()
  cluster.world.schedule(0, arrive, first.process)
  await cluster.sleep(3000)
  await assertCopiesHold(cluster, new Map())
})

restoring('without a backup it starts empty, and never asks again', {}, async (cluster, backup, start) => {
  backup.give = () => undefined
  await start()
  await cluster.node('n2').put('k', 'v', { timeout: 1500 })
  assert.deepEqual(backup.askers.toSorted(), ['n1', 'n2', 'n3'])
  backup.give = () => LINES
  await cluster.join('n4', { restoreFrom: backup.optionFor('n4') })
  await cluster.close('n1')
  await cluster.start('n1')
  await cluster.healthy()
  await assertHolds(cluster.node('n4'), new Map([['k', 'v']]))
  assert.equal(backup.askers.length, 3)
})

restoring('a backup that only one founder has is waited for', {}, async (cluster, backup, start) => {
  backup.give = (id) => (id === 'n3' ? new Promise(() => {}) : undefined)
  await start()
  await cluster.until(() => backup.askers.includes('n3'), { what: 'its turn' })
  cluster.crash('n3')
  const { message } = await failureOf(cluster.node('n1').get('k1'))
  assert.match(message, /needs "n3" running with "restoreFrom", or removed/)
  backup.give = (id) => (id === 'n3' ? LINES : undefined)
  await cluster.start('n3')
  await assertCopiesHold(cluster, MODEL)
})

restoring('a founder that is removed is waited for no longer', {}, async (cluster, backup, start) => {
  backup.give = (id) => (id === 'n3' ? new Promise(() => {}) : undefined)
  await start()
  await cluster.until(() => backup.askers.includes('n3'), { what: 'its turn' })
  cluster.crash('n3')
  await cluster.node('n1').cluster.remove('n3')
  await assertHolds(cluster.node('n1'), new Map())
})

restoring(
  'one founder with the option is enough',
  { members: WITH_WITNESS, having: (id) => id === 'n2' },
  async (cluster, _, start) => {
    await start()
    await assertHolds(cluster.node('n1'), MODEL)
  },
)

restoring('a damaged backup is named everywhere, until a whole one comes', {}, async (cluster, backup, start) => {
  backup.give = () => DAMAGED
  await start()
  const client = await cluster.connect('client')
  const damage = /backup from "restoreFrom" is damaged: Line 1301 of the export/
  for (const db of [client, cluster.node('n2')]) {
    await assert.rejects(db.cluster.settled({ timeout: 60_000 }), { code: 'LEVEL_CORRUPTION', message: damage })
    await assert.rejects(db.get('k1', { timeout: 100 }), { code: 'RING_TIMEOUT', message: damage })
    assert.match((await db.cluster.status()).alarms.find(({ kind }) => kind === 'restoring').message, damage)
  }
  // The old failure must not end a start with a mended backup.
  for (const { id } of cluster.members) cluster.crash(id)
  backup.give = () => LINES
  await start()
  await cluster.node('n1').cluster.settled()
  await assertHolds(client, MODEL)
})

restoring(
  'a backup that is taken away does not open an empty store',
  { members: 'lone' },
  async (cluster, backup, start) => {
    backup.give = () => DAMAGED
    await start()
    await assert.rejects(cluster.node('n1').ready(), { code: 'LEVEL_CORRUPTION' })
    backup.give = () => undefined
    await assert.rejects(cluster.node('n1').ready(), { code: 'RING_CONFIG', message: /gave a backup before/ })
    await cluster.close('n1')
    const db = await cluster.start('n1', { restoreFrom: undefined })
    await assert.rejects(db.get('k1'), { code: 'RING_TIMEOUT', message: /needs a running member whose "restoreFrom"/ })
  },
)

restoring('a function that throws is named, and tried again', {}, async (cluster, backup, start) => {
  backup.give = () => Promise.reject(new Error('Access denied'))
  await start()
  const db = cluster.node('n1')
  await assert.rejects(db.ready(), { code: 'RING_CONFIG', message: '"restoreFrom" has failed: Access denied' })
  backup.give = () => LINES
  await assertHolds(db, MODEL)
})

const OLD = { skip: NO_FIRST_RELEASE, startsOld: ['old'] }

restoring("the first release's clients are kept out meanwhile", OLD, async (cluster, backup, start) => {
  const holding = backup.hold()
  await start()
  await holding
  const old = await cluster.connect('old')
  await assert.rejects(old.get('k1'), /being restored/)
  backup.release()
  await cluster.until(async () => (await old.get('k1').catch(() => {})) === '1', { what: 'the client to be served' })
})

restoring(
  'no cluster is founded with a member of the first release',
  { ...OLD, startsOld: ['n3'], having: (id) => id !== 'n3' },
  async (cluster, _, start) => {
    await start()
    await assert.rejects(cluster.node('n3').get('k1', { timeout: 3000 }), { code: 'RING_TIMEOUT' })
    assert.match((await cluster.node('n1').cluster.status()).alarms[0].message, /Upgrade ring-level there/)
  },
)

restoring(
  'a deploy goes through while the backup is damaged',
  { discovery: { expect: 3, madeUpIds: true } },
  async (cluster, backup, start) => {
    backup.give = () => DAMAGED
    await start()
    await assert.rejects(cluster.node('n1').cluster.settled(), { code: 'LEVEL_CORRUPTION' })
    for (const id of ['n1', 'n2', 'n3']) {
      await cluster.start(cluster.names.add(`new-${id}`).id)
      await cluster.node(id).cluster.leave({ timeout: 60_000 })
      await cluster.close(id)
      cluster.names.retire(cluster.host(id))
    }
    await assert.rejects(cluster.node('new-n1').get('k1'), { code: 'RING_TIMEOUT', message: /yet to be restored/ })
    backup.give = () => LINES
    await cluster.start(cluster.names.add('last', { restoreFrom: backup.optionFor('last') }).id)
    await assertHolds(cluster.node('new-n1'), MODEL)
  },
)

restoring(
  'a copy that lags behind the end of the restore answers no local read',
  {},
  async (cluster, backup, start) => {
    const holding = backup.hold()
    await start()
    const importer = await holding
    await cluster.sleep(500)
    const { id, db } = cluster.members.findLast((host) => host.id !== importer && host.id !== 'n1')
    const entries = drop(cluster, { type: 'append', to: id, part: 0 })
    backup.release()
    await cluster.node(importer).cluster.settled()
    await cluster.sleep(100)
    const local = { consistency: 'local' }
    const [one, many, count] = [db.get('k1499', local), db.getMany(['k0', 'k1499'], local), db.count(local)]
    assert.deepEqual(await Promise.all([one, many, count]), ['1499', ['0', '1499'], MODEL.size])
    entries.stop()
    await cluster.healthy()
    cluster.isolate(id)
    await assertHolds(db, MODEL, local)
  },
)
