import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { kEnvironment } from '../../../lib/api/internals.ts'
import { RingLevel } from '../../../lib/index.ts'
import { systemEnvironment } from '../../../lib/node/system.ts'
import { Directory } from '../../../lib/storage/directory.ts'
import { COMPACTION_LIMITS } from '../../../lib/storage/leveldb/compactor.ts'
import { scratch } from '../directories.js'

const MiB = 2 ** 20
/** With their history they overflow LevelDB's write buffer, below which there are no tables to compact. */
const [COUNT, KEPT, VALUE_BYTES] = [320, 16, MiB / 16]
const key = (n) => `k${String(n).padStart(3, '0')}`

const environment = {
  ...systemEnvironment,
  limits: { historyMs: 200, logBytes: MiB, flushMs: 20 },
  disk: (location) =>
    new Directory(location, { compaction: { ...COMPACTION_LIMITS, deadBytes: MiB, pauseMs: 10, restFactor: 0 } }),
}

const used = (folder) =>
  readdirSync(folder)
    .map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0)
    .reduce((sum, size) => sum + size)

async function fill(db, optionsOf = () => ({})) {
  for (let n = 0; n < COUNT; n++) await db.put(key(n), randomBytes(VALUE_BYTES), optionsOf(n))
}

async function* brokenExport(db) {
  await fill(db)
  const chunks = await Readable.from(db.export()).toArray()
  yield Buffer.concat(chunks).subarray(0, -200)
}

for (const [how, kept, act] of [
  ['a clear', KEPT, (db) => fill(db).then(() => db.clear({ gte: key(KEPT) }))],
  ['expiry', KEPT, (db) => fill(db, (n) => (n < KEPT ? {} : { ttl: 500 }))],
  [
    'a failed import',
    0,
    (db, open) => assert.rejects(db.import(Readable.from(brokenExport(open()))), /trailer|cut|JSON/),
  ],
]) {
  test(`after ${how} the records take under half of what was written`, { timeout: 120_000 }, async (t) => {
    const opened = []
    t.after(() => Promise.all(opened.map((db) => db.close())))
    function open() {
      const options = { parts: 4, valueEncoding: 'buffer', [kEnvironment]: environment }
      opened.push(new RingLevel(scratch(t).location, options))
      return opened.at(-1)
    }
    const db = open()
    await act(db, open)
    const keys = () => db.keys().all()
    while (used(join(db.location, 'records')) >= (COUNT * VALUE_BYTES) / 2 || (await keys()).length > kept) {
      await sleep(10, undefined, { signal: t.signal })
    }
    assert.deepEqual(
      await keys(),
      Array.from({ length: kept }, (_, n) => key(n)),
    )
  })
}
