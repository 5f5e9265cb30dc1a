import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { it } from 'node:test'
import { numbered, puts, until } from '../support.js'

const LOST = { code: 'RING_LOCK_LOST' }
const nothing = () => {}

export default function roles(store) {
  it('passes a role on, and fences every kind of write of the last leader', async () => {
    const { db, other } = store
    const locks = []
    const first = db.sublevel('s').lead('cron', ({ lock }) => locks.push(lock), { value: 'first' })
    await until(() => locks.length === 1)
    const second = other.sublevel('s').lead('cron', ({ lock }) => locks.push(lock), { value: 'second' })
    assert.deepEqual(await other.sublevel('s').leader('cron'), { value: 'first', token: locks[0].token })
    const writes = (db, ifLock) => [
      () => db.put('a', '1', { ifLock }),
      () => db.batch(puts(numbered(5)), { ifLock }),
      () => db.update('a', () => '2', { ifLock }),
      () => db.transaction((tx) => tx.put('a', '3'), { ifLock }),
      () => db.clear({ ifLock }),
    ]
    for (const write of writes(db, locks[0])) await write()
    await first[Symbol.asyncDispose]()
    await until(() => locks.length === 2)
    for (const write of writes(db, locks[0])) await assert.rejects(write, LOST)
    await assert.rejects(db.put('a', '1', { ifLock: { ...locks[1] } }), { code: 'RING_CONFIG' })
    await second.close()
    assert.equal(await db.sublevel('s').leader('cron'), undefined)
    assert.deepEqual(await db.keys().all(), [])
  })

  it("supervises a sublevel's range with its encodings, in the caller's async context", async () => {
    const context = new AsyncLocalStorage()
    const rooms = store.other.sublevel('rooms', { valueEncoding: 'json' })
    await Promise.all([rooms.put('a', { n: 1 }), rooms.put('é', { n: 2 }), store.db.put('é', 'outside')])
    const seen = []
    const task = ({ key, value }) => seen.push([key, value, context.getStore()])
    const supervisor = context.run('caller', () => rooms.supervise('rooms', task, { gt: 'a' }))
    await until(() => seen.length > 0)
    await rooms.put('b', { n: 3 })
    await until(() => seen.length === 2)
    await supervisor.close()
    assert.deepEqual(seen, [
      ['é', { n: 2 }, 'caller'],
      ['b', { n: 3 }, 'caller'],
    ])
  })

  it('gives its work up when it closes, and takes none once it has', async () => {
    const db = store.other.sublevel('closing')
    await db.put('a', '')
    const signals = []
    db.lead('cron', ({ signal }) => signals.push(signal))
    db.supervise('all', ({ signal }) => signals.push(signal))
    await until(() => signals.length === 2)
    await db.close()
    const closed = { code: 'LEVEL_DATABASE_NOT_OPEN' }
    for (const { reason } of signals) assert.equal(reason.code, closed.code)
    assert.equal(await store.db.sublevel('closing').leader('cron'), undefined)
    assert.throws(() => db.lead('cron', nothing), closed)
    assert.throws(() => db.supervise('all', nothing), closed)
    await assert.rejects(db.leader('cron'), closed)
  })

  it('refuses a bad name, task or option at once, and says which', async () => {
    const db = store.other
    const names = [
      ['', /name must be a string that is not empty, but it is an empty string/],
      [7, /name must be a string that is not empty, but it is 7/],
      ['a\nb', /name "a\\nb" has a control character/],
      ['\ud800', /name "\\ud800" has .* half of a surrogate pair/],
      ['é'.repeat(129), /name "é{40}…" has 258 bytes, and the limit is 255/],
    ]
    for (const [name, message] of names) await assert.rejects(db.leader(name), message)
    for (const method of ['lead', 'supervise']) {
      for (const [name, message] of names) assert.throws(() => db[method](name, nothing), message)
      assert.throws(() => db[method]('a', {}, nothing), { code: 'RING_CONFIG' })
      assert.throws(() => db[method]('a'), /The task of "a" must be a function, but it is undefined/)
      for (const option of [{ ttl: 0 }, { ttl: 10 }, { prefx: 'a' }, { value: 1 }]) {
        assert.throws(() => db[method]('a', nothing, option), new RegExp(`"${Object.keys(option)}"`))
      }
    }
    assert.throws(() => db.lead('a', nothing, { value: 'x'.repeat(4097) }), { code: 'RING_TOO_LARGE' })
  })
}
