// verify, force-recover and salvage, on a witness whose log is in its rows.
import assert from 'node:assert/strict'
import { cpSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { kCrash, kEnvironment } from '../../lib/api/internals.ts'
import { RingLevel } from '../../lib/index.ts'
import { systemEnvironment } from '../../lib/node/system.ts'
import { forceRecover } from '../../lib/offline/force-recover.ts'
import { verify } from '../../lib/offline/verify.ts'
import { spilledRange, stateKey } from '../../lib/storage/rows/format.ts'
import { MemoryNetwork } from '../../lib/testing/index.ts'
import { newPath, until } from '../cli/support.js'

const MODEL = Array.from({ length: 30 }, (_, at) => [`k${10 + at}`, `${at}`.padEnd(2000, '.')])

/** Unit a has one old record. The rest are on the witness alone, and most of them are no longer in its log file. */
async function build() {
  const network = new MemoryNetwork()
  const members = ['a', 'b', 'w'].map((id) => ({ id, address: id, role: id === 'w' ? 'witness' : 'unit' }))
  const dirs = members.map(() => newPath())
  const limits = { spillBytes: 1, pageBytes: 4000, logBytes: 4000, flushMs: 10 }
  const options = { members, parts: 1, [kEnvironment]: { ...systemEnvironment, limits } }
  const [a, b, w] = members.map(
    ({ id }, at) => new RingLevel(dirs[at], { id, transport: network.transport(id), ...options }),
  )
  try {
    await until(async () => (await a.cluster.status()).healthy)
    await a.put('k10', 'old')
    await a.close()
    for (const [key, value] of MODEL) await b.put(key, value)
    await until(() => statSync(join(dirs[2], 'log')).size < 30_000)
  } finally {
    await Promise.all([a.close(), b[kCrash](), w[kCrash]()])
  }
  return [dirs[0], dirs[2]]
}
const originals = await build()

/** Copies of the unit and the witness, the latter without the row that `pick` names. */
async function survivors(pick) {
  const copies = originals.map(() => newPath())
  for (const [at, copy] of copies.entries()) cpSync(originals[at], copy, { recursive: true })
  if (!pick) return copies
  const db = new Level(join(copies[1], 'records'))
  await db.del(pick(await db.keys(spilledRange(0)).all()))
  await db.close()
  return copies
}

async function recover(directories, salvage) {
  const { parts } = await forceRecover({ directories, confirmed: true, salvage, progress() {} })
  const db = new RingLevel(directories[0])
  const records = await db.iterator().all()
  await db.close()
  return { outcome: Object.keys(parts).find((name) => parts[name].includes(0)), records }
}

const isSound = async (directory) => (await verify(directory, () => {})).sound

test("a witness's rows verify, and bring a stale unit up to date", async () => {
  const directories = await survivors()
  assert.equal(await isSound(directories[1]), true)
  assert.deepEqual(await recover(directories, false), { outcome: 'complete', records: MODEL })
})

test('a missing row is damage, and salvage stops before it', async () => {
  const directories = await survivors((keys) => keys[5])
  assert.equal(await isSound(directories[1]), false)
  await assert.rejects(recover(directories, false), { code: 'LEVEL_CORRUPTION' })
  const { outcome, records } = await recover(directories, true)
  assert.equal(outcome, 'uncertain')
  assert.ok(records.length > 0 && records.length < MODEL.length)
  assert.deepEqual(records, MODEL.slice(0, records.length))
})

test('a witness that has lost its state does not pass for a copy of the records', async () => {
  const [, witness] = await survivors(() => stateKey(0))
  const { parts } = await forceRecover({ directories: [witness], confirmed: false, salvage: true, progress() {} })
  assert.deepEqual(parts.damaged, [])
})
