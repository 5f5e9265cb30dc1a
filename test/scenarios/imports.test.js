// Imports that come late, meet other writers or die, and the versions that follow an import.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { deferred } from '../../lib/base/async.ts'
import { simulate } from '../sim/cluster.js'
import { exportLines } from '../sim/export-text.js'
import { kHandle } from '../sim/lib.js'
import { assertHolds, drop, keyAt, outcome, scenario, upTo } from './stage.js'

const SEED = new Map([['k', 'seed']])
const ORDER = new Map([['order', 'acknowledged']])
const YEAR = 365 * 86_400_000

async function* streamOf(lines, ending) {
  yield* lines
  await ending
}

const whole = (entries, highestVersion) => streamOf(exportLines(entries, highestVersion))
const truncated = (entries, ending) => streamOf(exportLines(entries).slice(0, -1), ending)
const writes =
  (key) =>
  ({ command }) =>
    command.writes?.some((write) => write.key === key)

/** An import's writes before its records: the first takes the fence of the one part, and the second marks the store. */
const STEPS = { fence: writes('i0'), marker: writes('i') }

/** Starts an import from a client, and holds back its first write that `where` picks. */
async function lateImport(cluster, where, source, options) {
  const client = await cluster.connect('client')
  await client.ready()
  const late = drop(cluster, { type: 'write', from: 'client', where })
  const ended = outcome(client.import(source, options))
  await late.first()
  return { late, ended, db: cluster.node('n1') }
}

for (const [step, where] of Object.entries(STEPS)) {
  for (const [kind, source] of Object.entries({ whole, truncated })) {
    scenario(`a ${kind} import whose ${step} is late leaves another import's store alone`, async (cluster) => {
      const { late, ended, db } = await lateImport(cluster, where, source([['k', 'late']]))
      await db.import(whole(SEED))
      await db.put('order', 'acknowledged')
      late.deliver()
      assert.equal(await ended, step === 'fence' ? 'RING_CONFIG' : 'RING_CONFLICT')
      await assertHolds(db, new Map([...SEED, ...ORDER]))
      await db.ready()
    })

    scenario(`a ${kind} import whose ${step} is late does not begin behind a plain write`, async (cluster) => {
      const { late, ended, db } = await lateImport(cluster, where, source([['order', 'late']]))
      await db.put('order', 'acknowledged')
      late.deliver()
      assert.equal(await ended, 'RING_CONFIG')
      await assertHolds(db, ORDER)
      await db.ready()
    })
  }

  scenario(`the late ${step} of an import that dies lets no later import erase the store`, async (cluster) => {
    const { late, db } = await lateImport(cluster, where, whole(SEED))
    await db.put('order', 'acknowledged')
    drop(cluster, { type: 'written', to: 'client' })
    late.deliver()
    await cluster.sleep(100)
    cluster.crash('client')
    assert.equal(await outcome(db.ready()), step === 'fence' ? 'ok' : 'RING_CONFIG')
    assert.equal(await outcome(db.import(whole(SEED))), 'RING_CONFIG')
    await assertHolds(db, ORDER)
    await db.ready()
  })
}

/** Enough for two batches, which are written before the source ends. */
const MANY = upTo(2100).map((n) => [`k${n}`, 'imported'])

async function stalledImport(cluster) {
  const client = await cluster.connect('client')
  const db = cluster.node('n1')
  const end = deferred()
  const ended = outcome(client.import(truncated(MANY, end.promise)))
  await cluster.until(() => db.has('k2047'))
  return { db, ended, end: end.resolve }
}

scenario('an import that fails deletes its own records and no others', async (cluster) => {
  const { db, ended, end } = await stalledImport(cluster)
  await db.put('order', 'acknowledged')
  await db.put('k1', 'imported')
  const deletes = drop(cluster, { type: 'write', from: 'client', where: writes('dk10') })
  end()
  await deletes.first()
  await db.put('k10', 'written after the scan')
  deletes.deliver()
  assert.equal(await ended, 'LEVEL_CORRUPTION')
  await assertHolds(db, new Map([...ORDER, ['k1', 'imported'], ['k10', 'written after the scan']]))
  await db.ready()
})

scenario('an import that fails deletes a batch whose outcome it never learned', async (cluster) => {
  const controller = new AbortController()
  const { late, ended, db } = await lateImport(cluster, writes('dk'), whole(SEED), { signal: controller.signal })
  const answers = drop(cluster, { type: 'written', to: 'client' })
  late.deliver()
  await answers.first()
  answers.stop()
  controller.abort()
  assert.equal(await ended, 'RING_OUTCOME_UNKNOWN')
  await assertHolds(db, new Map())
  await db.ready()
})

scenario('an import does not start over in a store that has been written to since the last died', async (cluster) => {
  const { db } = await stalledImport(cluster)
  cluster.crash('client')
  await db.put('order', 'acknowledged')
  assert.equal(await outcome(db.import(whole(SEED))), 'RING_CONFIG')
  await assertHolds(db, new Map([...MANY.slice(0, 2048), ...ORDER]))
  assert.equal(await outcome(db.ready()), 'RING_CONFIG')
  await db.del('order')
  await db.import(whole(SEED))
  await assertHolds(db, SEED)
})

scenario(
  'a batch that is made as an import takes over is not taken for one of its own',
  { options: { parts: 2 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const db = cluster.node('n1')
    outcome(client.import(truncated(MANY, deferred().promise)))
    await cluster.until(async () => (await db.count()) > 0)
    cluster.crash('client')
    const keys = [await keyAt(db, { part: 0 }, 'order'), await keyAt(db, { part: 1 }, 'order')]
    const handle = db[kHandle]
    let ordered
    // The import's first write takes the fences.
    handle.write = (...given) => {
      delete handle.write
      ordered = db.batch(keys.map((key) => ({ type: 'put', key, value: 'acknowledged' })))
      return handle.write(...given)
    }
    assert.equal(await outcome(db.import(whole(SEED))), 'RING_CONFIG')
    await ordered
    await assertHolds(db, new Map(keys.map((key) => [key, 'acknowledged'])))
  },
)

for (const highestVersion of [2 ** 52, Number.MAX_SAFE_INTEGER]) {
  scenario(`a header with the version ${highestVersion} leaves later exports restorable`, async (cluster) => {
    const client = await cluster.connect('client')
    await client.import(whole([], highestVersion))
    for (const round of upTo(3)) {
      await client.put('k', `${round}`)
      const { version } = await client.getEntry('k')
      assert.ok(version > 2 ** 52 && Number.isSafeInteger(version + 2 ** 50))
      const backup = await client.export().toArray()
      await client.clear()
      assert.equal(await client.import(streamOf(backup)), 1)
      assert.ok((await client.getEntry('k')).version > version)
    }
  })
}

/** Fills a new cluster from `backup`, exports it, and then writes on and takes locks. */
function restored(backup, skew) {
  return simulate({ size: 1, options: { parts: 2 } }, async (cluster) => {
    cluster.setClock('n1', skew)
    const db = cluster.node('n1')
    if (backup) await db.import(streamOf(backup))
    const exported = await db.export().toArray()
    const issued = []
    for (const round of upTo(20)) {
      await db.put('k', `${round}`)
      const lock = await db.lock('job')
      issued.push((await db.getEntry('k')).version, lock.token)
      await lock.release()
    }
    return { exported, lowest: Math.min(...issued), highest: Math.max(...issued) }
  })
}

test('versions and tokens go on above all that came after the export, also in a second restore of it', async () => {
  let before = await restored(undefined, 0)
  for (const minute of [1, 3, 5]) {
    const first = await restored(before.exported, minute * 60_000)
    const second = await restored(before.exported, (minute + 1) * 60_000)
    assert.ok(first.lowest > before.highest && second.lowest > first.highest)
    before = second
  }
})

test('under wrong clocks versions still grow from restore to restore, and keep their room', async () => {
  let before = await restored(undefined, 0)
  for (const years of [-60, 0, -30, 5000, 0, 5000, -59]) {
    const after = await restored(before.exported, years * YEAR)
    assert.ok(after.lowest > before.highest + 2 ** 39 && after.highest < 2 ** 52, `${years} years ahead`)
    before = after
  }
})
