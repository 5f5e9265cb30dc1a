import assert from 'node:assert/strict'
import { it } from 'node:test'
import { until } from '../support.js'

const HOUR = 3_600_000
const MOMENT = Date.now() + 1000 * HOUR
const expiryIn = async (db, key) => (await db.getEntry(key)).expiresAt
const put = (key, options) => ({ type: 'put', key, value: 'v', ...options })

const WRITES = {
  put: (db, options) => db.put('k', 'v', options),
  operation: (db, options) => db.batch([put('k', options)]),
  batch: (db, options) => db.batch([put('k')], options),
  'chained put': async (db, options) => db.batch().put('k', 'v', options).write(),
  'chained write': (db, options) => db.batch().put('k', 'v').write(options),
  update: (db, options) => db.update('k', () => 'v', options),
  transaction: (db, options) => db.transaction((tx) => tx.put('k', 'v', options)),
}

export default function expiries(store) {
  const levels = () => [store.db, store.db.sublevel('s').sublevel('t')]

  it('takes a moment wherever it takes a ttl', async () => {
    for (const level of levels()) {
      for (const [way, write] of Object.entries(WRITES)) {
        for (const expiresAt of [MOMENT, new Date(MOMENT + 1)]) {
          await write(level, { expiresAt })
          assert.equal(await expiryIn(level, 'k'), Number(expiresAt), way)
        }
      }
    }
  })

  it('leaves the key absent if the moment is past', async () => {
    const { db, other } = store
    for (const expiresAt of [Date.now() - HOUR, 0, -5, new Date(0)]) {
      await db.put('k', 'old')
      await db.put('k', 'new', { expiresAt })
      assert.equal(await other.get('k'), undefined)
      await db.put('k', 'again', { expiresAt, ifVersion: 0 })
    }
    await until(async () => (await db.keys().all()).length === 0)
  })

  it('refuses both at once, and what is no moment', async () => {
    const bad = ['2040-01-01', null, Number.NaN, Infinity, new Date(Number.NaN)].map((expiresAt) => ({ expiresAt }))
    for (const level of levels()) {
      for (const write of Object.values(WRITES)) {
        for (const options of [{ ttl: HOUR, expiresAt: MOMENT }, ...bad]) {
          await assert.rejects(write(level, options), { code: 'RING_CONFIG', message: /"expiresAt"/ })
        }
      }
    }
    assert.deepEqual(await store.db.keys().all(), [])
  })

  it("prefers an operation's expiry to its batch's of the other kind, and gives a hook's neither", async () => {
    for (const level of levels()) {
      await level.batch([put('a', { expiresAt: MOMENT })], { ttl: HOUR })
      await level.batch().put('b', 'v', { expiresAt: MOMENT }).write({ ttl: HOUR })
      await level.batch([put('c', { ttl: HOUR })], { expiresAt: MOMENT })
      assert.deepEqual([await expiryIn(level, 'a'), await expiryIn(level, 'b')], [MOMENT, MOMENT])
      assert.ok((await expiryIn(level, 'c')) < MOMENT)
    }
    const hooked = store.db.sublevel('hooked')
    hooked.hooks.prewrite.add((_, batch) => batch.add(put('added')))
    await hooked.put('k', 'v', { expiresAt: MOMENT })
    assert.deepEqual([await expiryIn(hooked, 'k'), await expiryIn(hooked, 'added')], [MOMENT, undefined])
  })

  it('ends overlapping updates as if each had its own commit', async () => {
    const { db } = store
    const append = (options) => db.update('k', (value = '') => `${value}x`, options)
    await Promise.all([append({ ttl: HOUR }), append({ expiresAt: MOMENT }), append()])
    assert.equal(await expiryIn(db, 'k'), MOMENT)
    await Promise.all([append({ expiresAt: 1 }), append()])
    assert.deepEqual([await db.get('k'), await expiryIn(db, 'k')], ['x', undefined])
  })
}
