// What `Rows` tells without a read must be what a read would tell, or two replicas would apply an entry differently.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setImmediate as turn } from 'node:timers/promises'
import { inRange, isOwnerKey, LARGE_BYTES, ownerKey } from '../../../lib/base/data.ts'
import { LIMITS } from '../../../lib/base/limits.ts'
import { expiryOfRow, makeRecordRow, versionOfRow } from '../../../lib/storage/rows/format.ts'
import { Rows } from '../../../lib/storage/rows/rows.ts'
import { Dice } from '../../sim/dice.js'

const KEYS = [...Array.from({ length: 12 }, (_, n) => `d${n}`), ownerKey('d0')]
const LARGE = Buffer.alloc(LARGE_BYTES + 1)

const partOf = (key) => KEYS.indexOf(key) % 3

/** Each call takes a turn, so that changes land amid flushes and scrubs. */
function slowStore() {
  const stored = new Map()
  return {
    get: (key) => stored.get(key),
    getMany: (keys) => turn().then(() => keys.map((key) => stored.get(key))),
    async write(changes) {
      await turn()
      for (const [key, row] of changes) row ? stored.set(key, row) : stored.delete(key)
    },
    verify: turn,
    snapshot() {
      const sorted = [...stored].sort(([a], [b]) => (a < b ? -1 : 1))
      return { scan: async (range) => sorted.filter(([key]) => inRange(range, key)).slice(0, 2), close() {} }
    },
  }
}

function change(rows, model, dice, version) {
  const key = dice.pick(KEYS)
  const old = model.get(key)
  if (old && dice.chance(0.5)) {
    // As an entry does, or as the clearing of a part does.
    if (dice.chance(0.5)) rows.deleteRecord(key, partOf(key))
    else rows.delete(key, old)
    return model.delete(key)
  }
  const value = dice.chance(0.1) ? LARGE : Buffer.of(1)
  const row = makeRecordRow(key, partOf(key), value, version, dice.pick([0, 2 ** 40 + version]))
  // As a copy does, or as an entry does.
  if (!old && dice.chance(0.5)) rows.replace(key, null, row)
  else rows.set(key, row)
  model.set(key, row)
}

function compare(rows, model, dice) {
  const key = dice.pick(KEYS)
  const row = model.get(key)
  const large = rows.large(key)
  if (large)
    assert.deepEqual(large, row?.length > LARGE_BYTES && { version: versionOfRow(row), expiresAt: expiryOfRow(row) })
  assert.equal(rows.expiryOf(key), row ? expiryOfRow(row) : null)
  assert.ok(rows.mayHoldOwners || ![...model.keys()].some(isOwnerKey))
  if (dice.chance(0.3)) assert.deepEqual(rows.get(key), row)
}

test('expiries, versions, owners and digests stay right amid flushes and scrubs, with any index, over restarts', async () => {
  for (let seed = 1; seed <= 40; seed++) {
    const [dice, store, model] = [new Dice(seed), slowStore(), new Map()]
    let version = 0
    for (let start = 0; start < 5; start++) {
      const limits = {
        ...LIMITS,
        cacheBytes: dice.pick([0, 200, 10_000]),
        indexBytes: dice.pick([0, 100, 180, 10_000]),
      }
      const rows = await Rows.open(store, { clock: { now: () => 0 }, limits })
      for (let scrubs = 0; scrubs < 2; scrubs++) {
        let scrubbing = true
        const work = [rows.scrub(turn).finally(() => (scrubbing = false))]
        for (let step = 0; scrubbing || step < 30; step++) {
          change(rows, model, dice, ++version)
          for (let left = 3; left > 0; left--) compare(rows, model, dice)
          if (dice.chance(0.3)) work.push(rows.flush())
          if (dice.chance(0.5)) await Promise.race([turn(), work[0].then(turn)])
        }
        await Promise.all(work)
      }
      await rows.scrub(async () => {})
    }
  }
})
