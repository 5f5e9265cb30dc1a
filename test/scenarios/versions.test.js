// The cluster's version, with members and clients that run the first release.
import assert from 'node:assert/strict'
import { crc32 } from 'node:zlib'
import { exportLines } from '../sim/export-text.js'
import { formatOf } from '../sim/first-release.js'
import { File } from '../sim/medium.js'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import {
  assertCopiesHold,
  assertHolds,
  assertPending,
  drop,
  fill,
  follow,
  keyAt,
  overhear,
  retire,
  SHORT_LOGS,
  scenario,
  startLoad,
  untilAlarm,
  untilLocal,
} from './stage.js'

const MEMBERS = ['n1', 'n2', 'n3']
/** The founders, and any host named `old`, start on the first release. */
const OLD_CLUSTER = { skip, startsOld: [...MEMBERS, 'old'] }
/** Ample for a rise that is due. */
const A_WHILE = 5000
const RECORDS = new Map([['k', 'imported']])

async function restart(cluster, id, { old }) {
  if (cluster.host(id).state === 'open') await cluster.close(id)
  cluster.host(id).old = old
  await cluster.start(id)
}

async function upgrade(cluster, ...ids) {
  for (const id of ids) {
    await restart(cluster, id, { old: false })
    await cluster.healthy()
  }
}

async function versionsSeenBy(db) {
  const { version, members } = await db.cluster.status()
  return { version, members: members.map((member) => member.version) }
}

async function assertStaysAt1(cluster, via, members) {
  await cluster.sleep(A_WHILE)
  assert.deepEqual(await versionsSeenBy(cluster.node(via)), { version: 1, members })
  assert.deepEqual(new Set(cluster.members.map(formatOf)), new Set([1]))
}

async function untilRisen(cluster, ids = MEMBERS) {
  for (const id of ids) {
    const risen = async () => (await versionsSeenBy(cluster.node(id))).version === 2 && formatOf(cluster.host(id)) === 2
    await cluster.until(risen, { within: A_WHILE, every: 100, what: `version 2 and format 2 on ${id}` })
  }
}

async function assertRefused(cluster, id) {
  assert.match((await untilAlarm(cluster, id, 'refused')).message, /upgraded/)
}

async function idsSeenBy(db) {
  return (await db.cluster.status()).members.map(({ id }) => id)
}

function changesMap(test) {
  return ({ command }) => command.writes?.some(({ key, value }) => key === 'm' && test(JSON.parse(value)))
}

/** Keeps a change of the map from committing, if `test` holds for the new map. */
function holdMap(cluster, test) {
  return drop(cluster, { type: 'append', where: ({ entries }) => entries.some(changesMap(test)) })
}

const isVersion2 = ({ clusterVersion }) => clusterVersion === 2

async function* exportWith(highestVersion) {
  yield* exportLines(RECORDS, highestVersion)
}

scenario('a cluster whose founders are all new starts at version 2', async (cluster) => {
  for (const { db } of cluster.members) assert.deepEqual(await versionsSeenBy(db), { version: 2, members: [2, 2, 2] })
  assert.deepEqual(cluster.members.map(formatOf), [2, 2, 2])
})

for (const old of ['n1', 'n3']) {
  scenario(
    `a cluster starts at version 1 if its founder ${old} is old`,
    { skip, startsOld: [old] },
    async (cluster) => {
      const versions = MEMBERS.map((id) => (id === old ? 1 : 2))
      await assertStaysAt1(cluster, 'n2', versions)
      await upgrade(cluster, old)
      await untilRisen(cluster)
    },
  )
}

scenario('a lone store rises when the new code opens it', { ...OLD_CLUSTER, members: 'lone' }, async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  await upgrade(cluster, 'n1')
  await untilRisen(cluster, ['n1'])
  await assertHolds(cluster.node('n1'), model)
})

scenario('the version rises after the last member is upgraded, and not before', OLD_CLUSTER, async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  await upgrade(cluster, 'n1')
  await assertStaysAt1(cluster, 'n1', [2, 1, 1])
  await upgrade(cluster, 'n2')
  await assertStaysAt1(cluster, 'n1', [2, 2, 1])
  await upgrade(cluster, 'n3')
  await untilRisen(cluster)
  assert.deepEqual(await versionsSeenBy(cluster.node('n1')), { version: 2, members: [2, 2, 2] })
  await assertCopiesHold(cluster, model)
})

scenario('a member that is down throughout counts as behind', OLD_CLUSTER, async (cluster) => {
  cluster.crash('n3')
  for (const id of ['n1', 'n2']) await restart(cluster, id, { old: false })
  await assertStaysAt1(cluster, 'n1', [2, 2, undefined])
  await cluster.start('n3')
  await assertStaysAt1(cluster, 'n1', [2, 2, 1])
  await upgrade(cluster, 'n3')
  await untilRisen(cluster)
})

scenario(
  'a member that was upgraded and is down counts as behind, and may return old',
  OLD_CLUSTER,
  async (cluster) => {
    await upgrade(cluster, 'n1', 'n2')
    cluster.crash('n2')
    await restart(cluster, 'n3', { old: false })
    await assertStaysAt1(cluster, 'n1', [2, undefined, 2])
    await restart(cluster, 'n2', { old: true })
    await cluster.healthy()
    await assertStaysAt1(cluster, 'n1', [2, 1, 2])
  },
)

scenario('the version rises once the last old member is removed', { ...OLD_CLUSTER, size: 4 }, async (cluster) => {
  await upgrade(cluster, 'n1', 'n2')
  cluster.crash('n3')
  await assertStaysAt1(cluster, 'n1', [2, 2, undefined, 2])
  await retire(cluster, 'n3')
  await untilRisen(cluster, ['n1', 'n2', 'n4'])
})

scenario('members are rolled back on the directories that the new code has written', OLD_CLUSTER, async (cluster) => {
  const stop = startLoad(cluster, await cluster.connect('client'))
  await upgrade(cluster, 'n1', 'n2')
  await cluster.sleep(A_WHILE)
  for (const id of ['n1', 'n2']) {
    await restart(cluster, id, { old: true })
    await cluster.healthy()
  }
  await assertCopiesHold(cluster, await stop())
})

for (const [giver, taker] of [
  ['new', 'old'],
  ['old', 'new'],
]) {
  const settings = { skip, startsOld: taker === 'old' ? ['n3'] : ['n1', 'n2'], limits: SHORT_LOGS }
  scenario(`${giver} members rebuild the wiped disk of a member that is ${taker}`, settings, async (cluster) => {
    const model = await fill(cluster.node('n1'), 100, 100)
    cluster.crash('n3')
    cluster.wipe('n3')
    const copy = overhear(cluster, { query: 'install', to: 'n3' })
    await cluster.start('n3')
    await copy.first()
    await assertCopiesHold(cluster, model)
  })
}

scenario('the first release refuses an upgraded directory, and leaves it as it was', OLD_CLUSTER, async (cluster) => {
  await upgrade(cluster, ...MEMBERS)
  await untilRisen(cluster)
  await cluster.close('n3')
  const files = () => [...cluster.disk('n3').files].map(([name, file]) => [name, file.bytes()])
  const before = files()
  const isRefusal = ({ cause }) => cause.code === 'RING_CONFIG' && /has format 2/.test(cause.message)
  await assert.rejects(restart(cluster, 'n3', { old: true }), isRefusal)
  assert.deepEqual(files(), before)
  await upgrade(cluster, 'n3')
})

scenario('an old member cannot join an upgraded cluster, and is told why', OLD_CLUSTER, async (cluster) => {
  await upgrade(cluster, ...MEMBERS)
  await untilRisen(cluster)
  await cluster.join('old')
  await assertRefused(cluster, 'old')
  assert.deepEqual(await idsSeenBy(cluster.node('n1')), MEMBERS)
  await upgrade(cluster, 'old')
  await untilRisen(cluster, ['old'])
})

scenario('an old member cannot come back on an empty directory, and is told why', OLD_CLUSTER, async (cluster) => {
  const model = await fill(cluster.node('n1'), 10)
  await upgrade(cluster, ...MEMBERS)
  await untilRisen(cluster)
  cluster.crash('n3')
  cluster.wipe('n3')
  await restart(cluster, 'n3', { old: true })
  await assertRefused(cluster, 'n3')
  await upgrade(cluster, 'n3')
  await assertCopiesHold(cluster, model)
})

scenario(
  'an old member that asks to join while the rise is being committed is refused',
  OLD_CLUSTER,
  async (cluster) => {
    await upgrade(cluster, 'n1', 'n2')
    const rise = holdMap(cluster, isVersion2)
    await restart(cluster, 'n3', { old: false })
    await rise.first()
    const asking = overhear(cluster, { type: 'join', from: 'old' })
    await cluster.join('old')
    await asking.first()
    await cluster.sleep(50)
    rise.deliver()
    await untilRisen(cluster)
    await assertRefused(cluster, 'old')
    await cluster.sleep(A_WHILE)
    assert.deepEqual(await idsSeenBy(cluster.node('n1')), MEMBERS)
  },
)

scenario('an old member whose joining is being committed holds back the rise', OLD_CLUSTER, async (cluster) => {
  await upgrade(cluster, 'n1', 'n2')
  const joining = holdMap(cluster, ({ members }) => members.length === 4)
  await cluster.join('old')
  await joining.first()
  await restart(cluster, 'n3', { old: false })
  const allNew = async () => (await versionsSeenBy(cluster.node('n1'))).members.join() === '2,2,2'
  await cluster.until(allNew, { what: 'n1 to see three new members' })
  await cluster.sleep(500)
  joining.deliver()
  await cluster.healthy()
  await assertStaysAt1(cluster, 'n1', [2, 2, 2, 1])
  await upgrade(cluster, 'old')
  await untilRisen(cluster, [...MEMBERS, 'old'])
})

scenario('a member that is rolled back while the rise is being committed is told why', OLD_CLUSTER, async (cluster) => {
  const clients = [await cluster.connect('old'), await cluster.connect('new')]
  await upgrade(cluster, 'n1', 'n2')
  const rise = holdMap(cluster, isVersion2)
  await restart(cluster, 'n3', { old: false })
  await rise.first()
  cluster.crash('n3')
  await restart(cluster, 'n3', { old: true })
  await cluster.node('n3').get('k')
  rise.deliver()
  await untilRisen(cluster, ['n1', 'n2'])
  await assertRefused(cluster, 'n3')
  await cluster.sleep(A_WHILE)
  const model = await fill(clients[0], 10)
  await assertHolds(clients[1], model)
  await upgrade(cluster, 'n3')
  await untilRisen(cluster)
  await assertCopiesHold(cluster, model)
})

for (const id of ['old', 'new']) {
  scenario(`no call fails on the ${id} client before, during or after the rise`, OLD_CLUSTER, async (cluster) => {
    const client = await cluster.connect(id)
    const watcher = follow(client, { gte: 'load/', lt: 'load0', initial: true })
    const lock = await client.lock('lock')
    const stop = startLoad(cluster, client)
    await cluster.sleep(1000)
    await upgrade(cluster, ...MEMBERS)
    await untilRisen(cluster)
    await cluster.sleep(1000)
    const model = await stop()
    await assertHolds(client, model)
    await cluster.sleep(1000)
    assert.deepEqual(watcher.cache, model)
    await client.put('fenced', 'written', { ifLock: lock })
    assert.equal((await client.cluster.status()).healthy, true)
  })
}

scenario('an old client works against a cluster that began at 2', { skip, startsOld: ['old'] }, async (cluster) => {
  const client = await cluster.connect('old')
  await assertHolds(client, await fill(client, 10))
  assert.equal((await client.cluster.status()).healthy, true)
})

for (const caller of ['n1', 'client']) {
  scenario(
    `a call on ${caller} that needs version 2 names the members behind at its timeout`,
    OLD_CLUSTER,
    async (cluster) => {
      await upgrade(cluster, 'n1')
      await cluster.connect('client')
      const db = cluster.node(caller)
      cluster.crash('n3')
      await assert.rejects(db.import(exportWith(2 ** 52), { timeout: A_WHILE }), ({ code, message }) => {
        assert.equal(code, 'RING_TIMEOUT')
        assert.deepEqual(message.match(/\bn\d\b/g), ['n2', 'n3'])
        return true
      })
      await db.ready()
      await assertHolds(db, new Map())
    },
  )

  scenario(`a call on ${caller} that needs version 2 waits for the rise`, OLD_CLUSTER, async (cluster) => {
    await upgrade(cluster, 'n1', 'n2')
    await cluster.connect('client')
    const db = cluster.node(caller)
    const imported = db.import(exportWith(2 ** 52), { timeout: 60_000 })
    await assertPending(cluster, imported, A_WHILE)
    await upgrade(cluster, 'n3')
    assert.equal(await imported, 1)
    await assertCopiesHold(cluster, RECORDS)
    assert.ok((await db.getEntry('k')).version > 2 ** 52)
  })
}

for (const caller of ['n1', 'client']) {
  scenario(`an import on ${caller} whose versions stay below 2^52 does not wait`, OLD_CLUSTER, async (cluster) => {
    if (caller === 'n1') await upgrade(cluster, 'n1')
    else await cluster.connect('client')
    assert.equal(await cluster.node(caller).import(exportWith(2 ** 52 - 2 ** 41)), 1)
    await assertCopiesHold(cluster, RECORDS)
    const entries = await Promise.all(cluster.members.map(({ db }) => db.getEntry('k', { consistency: 'local' })))
    assert.ok(entries[0].version > 2 ** 52 - 2 ** 41)
    assert.equal(new Set(entries.map(({ version }) => version)).size, 1)
  })
}

scenario('an old client works with versions above 2^52', { skip, startsOld: ['old'] }, async (cluster) => {
  await cluster.node('n1').import(exportWith(2 ** 52))
  const client = await cluster.connect('old')
  const watcher = follow(client, { initial: true })
  await cluster.until(() => watcher.synced)
  const { version } = await client.getEntry('k')
  await client.put('k', 'changed', { ifVersion: version, ifLock: await client.lock('lock') })
  await cluster.until(() => watcher.cache.get('k') === 'changed')
  assert.ok(version > 2 ** 52)
})

scenario(
  "an old client's queries are answered while its watcher's poll waits",
  { skip, startsOld: ['old'] },
  async (cluster) => {
    const client = await cluster.connect('old')
    const model = await fill(client, 10)
    const watcher = follow(client, { gte: 'quiet', lt: 'quiet~' })
    await cluster.until(() => watcher.synced)
    const start = cluster.world.now
    for (let scans = 0; scans < 10; scans++) await assertHolds(client, model)
    assert.ok(cluster.world.now - start < 400, `${cluster.world.now - start} ms`)
  },
)

scenario('a directory gets format 2 though the first release has saved the risen map', OLD_CLUSTER, async (cluster) => {
  await upgrade(cluster, ...MEMBERS)
  await untilRisen(cluster)
  await cluster.close('n3')
  // A member that was rolled back too late can find that map in its own log. It goes on naming its own format.
  const { files } = cluster.disk('n3')
  const bytes = files.get('identity').bytes()
  const json = JSON.stringify({ ...JSON.parse(bytes.toString('utf8', 9, bytes.length / 2)), format: 1 })
  const line = Buffer.from(`${crc32(json).toString(16).padStart(8, '0')} ${json}\n`)
  files.set('identity', new File([line, line]))
  await cluster.start('n3')
  assert.equal(formatOf(cluster.host('n3')), 2)
})

/** Raises the version, and keeps every word of that from n3. */
async function riseBehindN3(cluster) {
  await upgrade(cluster, 'n1', 'n2')
  cluster.network.drop((sent, _, to) => {
    const { type, entries } = sent.message ?? sent
    return to === 'n3' && (type === 'map' || (type === 'append' && entries.some(changesMap(isVersion2))))
  })
  await restart(cluster, 'n3', { old: false })
  await untilRisen(cluster, ['n1', 'n2'])
  assert.equal(formatOf(cluster.host('n3')), 1)
}

scenario('a member that has missed the rise logs nothing of version 2 under format 1', OLD_CLUSTER, async (cluster) => {
  await riseBehindN3(cluster)
  await cluster.node('n1').increment(await keyAt(cluster.node('n1'), { serving: 'n1' }))
  await cluster.sleep(200)
  assert.equal(formatOf(cluster.host('n3')), 2)
})

scenario(
  'a member that has missed the rise installs no copy under format 1',
  { ...OLD_CLUSTER, limits: SHORT_LOGS },
  async (cluster) => {
    await riseBehindN3(cluster)
    await cluster.close('n3')
    for (let i = 0; i < 300; i++) await cluster.node('n1').put(`k${i}`, 'v'.repeat(100))
    const install = drop(cluster, { type: 'query', to: 'n3', where: ({ query }) => query.type === 'install' })
    await cluster.start('n3')
    await install.first()
    assert.equal(formatOf(cluster.host('n3')), 2)
  },
)

scenario(
  'a copy raises the format though its sender has missed the rise too',
  { ...OLD_CLUSTER, limits: SHORT_LOGS },
  async (cluster) => {
    await upgrade(cluster, 'n1', 'n2')
    // n2 accepts the entry of the rise in the map's part, and never hears that it has committed.
    let accepted = false
    cluster.network.drop((sent, _, to) => {
      const { type, part, entries } = sent.message ?? sent
      if (to === 'n1') return false
      if (type === 'map' || (accepted && part === 1)) return true
      if (type !== 'append' || !entries.some(changesMap(isVersion2))) return false
      accepted = to === 'n2'
      return !accepted
    })
    await restart(cluster, 'n3', { old: false })
    await untilRisen(cluster, ['n1'])
    await cluster.close('n3')
    for (let i = 0; i < 100; i++) await cluster.node('n1').put(`k${i}`, 'v'.repeat(100))
    await cluster.node('n1').increment('count')
    await cluster.sleep(300)
    cluster.crash('n1')
    assert.equal(formatOf(cluster.host('n3')), 1)
    await cluster.start('n3')
    await untilLocal(cluster, 'n3', 'count', '1')
    assert.equal(formatOf(cluster.host('n3')), 2)
  },
)
