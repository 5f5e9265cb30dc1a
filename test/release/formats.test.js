import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createReadStream, readdirSync } from 'node:fs'
import { cp, mkdtemp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { describe, test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { crc32 } from 'node:zlib'
import { until } from '../../docs/examples/demo/fleet.js'
import { readFrame, writeFrame } from '../../lib/cluster/frame.ts'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { NEWEST_VERSION } from '../../lib/protocol/versions.ts'
import { createCluster, MemoryNetwork } from '../../lib/testing/index.ts'
import { BYTES, ENTRIES, IDS, LASTING, MEMBERS } from '../fixtures/contents.js'

/** The wire has no names, so a field or a message can get a new one. These are the names that the fixtures have. */
const RENAMED = {
  ...{ session: 'runId', store: 'directoryId', mark: 'logPosition', openedAt: 'logPositionAtOpen' },
  ...{ marks: 'summary', sessions: 'callers', plea: 'wantCopy' },
}
const FIXTURES = fileURLToPath(new URL('../fixtures', import.meta.url))
const CURRENT = `format-${NEWEST_VERSION}`

/** Opens stores on a copy of the fixtures, and clears both away after test `t`. */
async function copyOf(t, format) {
  const root = await mkdtemp(join(tmpdir(), 'ring-level-'))
  const network = new MemoryNetwork()
  const opened = []
  t.after(() => Promise.all(opened.map((db) => db.close())).then(() => rm(root, { recursive: true })))
  await cp(join(FIXTURES, format), root, { recursive: true })
  function open(name) {
    const member = IDS.includes(name) && { id: name, members: MEMBERS, transport: network.transport(name) }
    opened.push(new RingLevel(join(root, name), { ...BYTES, timeout: 60_000, ...member }))
    return opened.at(-1)
  }
  return { root, open, facts: JSON.parse(await readFile(join(root, 'facts.json'), 'utf8')) }
}

async function assertHolds(db, { version, expiresAt, token }) {
  assert.deepEqual(await db.iterator().all(), ENTRIES)
  assert.deepEqual(await db.getEntry(LASTING[0]), { value: LASTING[1], version, expiresAt })
  await db.put(...LASTING, { ifVersion: version })
  assert.ok((await db.lock('job')).token > token)
}

/** From format 2 on. */
async function assertHoldsMessaging(db, isImported = false) {
  const [topic, queue] = [db.topic('news'), db.queue('mail')]
  const messages = await Readable.from(topic.subscribe({ from: 0 }))
    .take(2)
    .toArray()
  const third = await topic.publish('third')
  assert.deepEqual(
    messages.map(({ offset, value }) => [offset, value]),
    [
      [1, 'first'],
      [2, 'second'],
    ],
  )
  assert.ok(isImported ? third > 2 ** 40 : third === 3)
  const done = []
  queue.process(({ value }) => done.push(value))
  await until('the waiting jobs have run', () => done.length === 2)
  const [failed, delayed] = await Promise.all([queue.get('failed'), queue.get('delayed')])
  assert.deepEqual([done.sort(), failed.error, delayed.state], [['first', 'second'], 'Error: refused', 'delayed'])
}

/** But for the locks, which hold nothing. */
async function filesIn(folder) {
  const files = new Map()
  for (const name of await readdir(folder, { recursive: true })) {
    const path = join(folder, name)
    if (!name.startsWith('locks') && (await stat(path)).isFile()) files.set(name, await readFile(path))
  }
  return files
}

const FORMATS = new Set([...readdirSync(FIXTURES).filter((name) => name.startsWith('format-')), CURRENT])

for (const format of FORMATS) {
  describe(format, () => {
    test('a lone store opens', async (t) => {
      const { open, facts } = await copyOf(t, format)
      const db = open('lone')
      await assertHolds(db, facts.lone)
      if (format !== 'format-1') await assertHoldsMessaging(db)
    })

    test('a crashed cluster opens, replays its log and finishes its transaction, with no rebuilding', async (t) => {
      const { root, open, facts } = await copyOf(t, format)
      const [db] = IDS.map(open)
      await assertHolds(db, facts.cluster)
      if (format !== 'format-1') await assertHoldsMessaging(db)
      await until('it is healthy', async () => (await db.cluster.status()).healthy)
      for (const id of IDS) assert.ok(!(await readdir(join(root, id))).includes('damaged-1'), `${id} was rebuilt`)
    })

    test('an export imports', async (t) => {
      const { root, open, facts } = await copyOf(t, format)
      const db = open('new')
      await db.import(createReadStream(join(root, 'export.ndjson')))
      assert.deepEqual(await db.iterator().all(), ENTRIES)
      const { version, expiresAt } = await db.getEntry(LASTING[0])
      assert.equal(expiresAt, facts.lone.expiresAt)
      assert.ok(version > facts.lone.version)
      if (format !== 'format-1') await assertHoldsMessaging(db, true)
    })

    test('every kind of message means what it did', async () => {
      const messages = readFrame(await readFile(join(FIXTURES, format, 'frame')))
      const meant = await readFile(join(FIXTURES, format, 'frame.ndjson'), 'utf8')
      assert.deepEqual(
        messages.map((one) => JSON.stringify(one)),
        meant
          .replace(/"(\w+)"/g, (quoted, name) => (RENAMED[name] ? `"${RENAMED[name]}"` : quoted))
          .trimEnd()
          .split('\n'),
      )
    })
  })
}

for (const format of [...FORMATS].filter((name) => name !== 'format-1')) {
  for (const [what, names] of Object.entries({ 'a lone store': ['lone'], 'a cluster': IDS })) {
    test(`${what} that was migrated from format 1 to ${format} opens, with no rebuilding`, async (t) => {
      const { root, open, facts } = await copyOf(t, join(format, 'migrated'))
      for (const name of names) {
        assert.match(await readFile(join(root, name, 'identity'), 'utf8'), new RegExp(`"format":${format.slice(7)}\\b`))
      }
      const [db] = names.map(open)
      await assertHolds(db, names === IDS ? facts.cluster : facts.lone)
      await assertHoldsMessaging(db)
      await until('it is healthy', async () => (await db.cluster.status()).healthy)
      for (const name of names)
        assert.ok(!(await readdir(join(root, name))).includes('damaged-1'), `${name} was rebuilt`)
    })
  }
}

test('a directory of a newer format is refused untouched', async (t) => {
  const { root, open } = await copyOf(t, CURRENT)
  const json = JSON.stringify({ format: NEWEST_VERSION + 1, laidOut: 'in some other way' })
  for (const name of ['lone', 'n1']) {
    await writeFile(join(root, name, 'identity'), `${crc32(json).toString(16).padStart(8, '0')} ${json}\n`.repeat(2))
    const before = await filesIn(join(root, name))
    const { cause } = await open(name)
      .open()
      .then(assert.fail, (error) => error)
    assert.equal(cause.code, 'RING_CONFIG')
    assert.match(cause.message, new RegExp(`has format ${NEWEST_VERSION + 1}.*newer version`))
    assert.deepEqual(await filesIn(join(root, name)), before)
  }
})

test('an export of a newer format is refused, and the store stays empty and usable', async (t) => {
  const { root, open } = await copyOf(t, CURRENT)
  const newer = (await readFile(join(root, 'export.ndjson'), 'utf8')).replace(/"format":\d+/, '"format":99')
  const db = open('new')
  await assert.rejects(db.import(Readable.from([newer])), { code: 'RING_CONFIG', message: /format 99.*Upgrade/ })
  await db.ready()
  assert.deepEqual(await db.iterator().all(), [])
})

const greeting = (oldestProtocol) => ({
  ...{ type: 'greeting', protocol: NEWEST_VERSION + 1, oldestProtocol },
  ...{ cluster: '', no: 0, id: 'newer', runId: 9, directoryId: 9, founding: 0 },
})

test('a member refuses a peer that no longer speaks its protocol, and takes a newer one that still does', async (t) => {
  const cluster = await createCluster({ size: 1, parts: 1 })
  t.after(() => cluster.close())
  const db = cluster.node('n1')
  await db.put('a', '1')
  async function answerTo(oldestProtocol) {
    const stream = await cluster.network.transport('newer').connect('n1', new AbortController().signal)
    const spec = JSON.stringify({ id: 'stranger', address: 'newer', role: 'unit', units: [] })
    stream.write(writeFrame([greeting(oldestProtocol), { type: 'join', spec, settings: '{}', mayBeNew: false }]))
    for await (const chunk of stream) {
      const refusal = readFrame(chunk).find(({ type }) => type === 'refusal')
      if (refusal) return refusal
    }
  }
  assert.match((await answerTo(NEWEST_VERSION)).message, /has no member "stranger"/)
  assert.match((await answerTo(NEWEST_VERSION + 1)).message, /speaks protocol.*Upgrade the older/)
  const { alarms } = await db.cluster.status()
  assert.ok(alarms.some(({ kind, message }) => kind === 'refused' && message.includes('Upgrade')))
  assert.equal(await db.get('a'), '1')
})

test('a client of a cluster that no longer speaks its protocol is told to upgrade', async (t) => {
  const network = new MemoryNetwork()
  const listener = await network.transport('newer').listen('newer', (stream) => {
    once(stream.resume(), 'end').then(
      () => stream.destroy(),
      () => {},
    )
    stream.write(writeFrame([{ ...greeting(NEWEST_VERSION + 1), cluster: 'c', no: 1 }]))
  })
  const client = new RingClient('newer', { transport: network.transport('client') })
  t.after(() => client.close().then(() => listener.close()))
  await assert.rejects(client.get('a'), { code: 'RING_CONFIG', message: /Upgrade the older/ })
})
