import assert from 'node:assert/strict'
import { getEventListeners } from 'node:events'
import { it } from 'node:test'
import { brief, loneStore, numbered, puts, take, until } from '../support.js'

const DONE = { done: true, value: undefined }

export default function watches(store) {
  const watch = (t, db, options) => {
    const watcher = db.watch(options)
    t.after(() => watcher.close())
    return watcher
  }

  it('starts when it is called, and reports puts, deletes and expiry in order', async (t) => {
    const { db, other } = store
    await db.put('a', 'before')
    const watcher = watch(t, db)
    await db.put('a', '1')
    const { version } = await db.getEntry('a')
    await other.del('a')
    await other.put('a', '2', { ttl: 20 })
    const events = await take(watcher, 5)
    assert.deepEqual(events.map(brief), ['synced', 'put a 1', 'del a', 'put a 2', 'del a'])
    assert.deepEqual(events[1], { type: 'put', key: 'a', value: '1', version, cursor: events[1].cursor })
    assert.ok(events.slice(2).every((event, n) => event.version > events[n + 1].version))
  })

  it("keeps to its range, with a sublevel's prefix and encodings", async (t) => {
    const options = { keyEncoding: 'json', valueEncoding: 'msgpack' }
    const deep = store.db.sublevel('x').sublevel('y', options)
    const ranged = watch(t, deep, { gt: 1, lte: 3 })
    const single = watch(t, deep, { gte: 3, lte: 3, initial: true })
    await store.db.put('2', 'outside')
    for (const key of [1, 4, 3]) await deep.put(key, { key })
    for (const watcher of [ranged, single]) {
      const [synced, { key, value }] = await take(watcher, 2)
      assert.deepEqual([synced.type, key, value], ['synced', 3, { key: 3 }])
    }
  })

  it('lists the current entries first, then every later change once', async (t) => {
    const { db } = store
    await db.batch(puts(numbered(600)))
    const watcher = watch(t, db, { initial: true })
    await db.put('k000599', 'changed')
    const initial = await take(watcher, 600)
    assert.deepEqual(
      initial.map(({ key, value }) => [key, value]),
      numbered(600),
    )
    assert.equal(watcher.cursor, undefined)
    assert.deepEqual((await take(watcher, 2)).map(brief), ['synced', 'put k000599 changed'])
  })

  it('resumes on another handle from any event, also in the middle of a batch', async (t) => {
    const { db, other } = store
    const watcher = watch(t, db)
    await db.batch(puts(numbered(150)))
    const events = await take(watcher, 151)
    assert.equal(watcher.cursor, events.at(-1).cursor)
    await db.put('k000000', 'last')
    const all = [...events, ...(await take(watcher, 1))]

    for (const stop of [0, 1, 2, 3, 75, 76, 150]) {
      const expected = all.slice(stop + 1).map(brief)
      const [synced, ...rest] = await take(watch(t, other, { from: all[stop].cursor }), expected.length + 1)
      assert.equal(synced.type, 'synced')
      assert.deepEqual(rest.map(brief).sort(), expected.sort())
    }
  })

  it('moves its cursor without events', async (t) => {
    const watcher = watch(t, store.db, { gte: 'x' })
    const [{ cursor }] = await take(watcher, 1)
    const next = watcher.next()
    await store.other.put('a', 'outside')
    await until(() => watcher.cursor !== cursor)
    const resumed = watch(t, store.other, { gte: 'x', from: watcher.cursor })
    await store.other.put('x', 'inside')
    assert.equal(brief((await next).value), 'put x inside')
    assert.deepEqual((await take(resumed, 2)).map(brief), ['synced', 'put x inside'])
  })

  it('says what is wrong with a cursor', async (t) => {
    const { db } = store
    await db.put('a', '1')
    const [listed, synced] = await take(watch(t, db, { initial: true }), 2)
    const [foreign] = await take(watch(t, loneStore(t)), 1)
    for (const [from, message] of [
      [listed.cursor, /among the initial entries/],
      [foreign.cursor, /another cluster/],
      [synced.cursor.slice(0, -2), /mangled/],
      ['', /mangled/],
    ]) {
      await assert.rejects(db.watch({ from }).next(), { code: 'RING_CURSOR_EXPIRED', message })
    }
  })

  it('ends cleanly on return, abort and close, with a read waiting', async () => {
    const { db } = store
    const controller = new AbortController()
    const sub = db.sublevel('s')
    const endings = [
      [db.watch(), (watcher) => watcher.return()],
      [db.watch({ signal: controller.signal }), () => controller.abort()],
      [sub.watch(), () => sub.close()],
      [db.watch(), () => db.close()],
    ]
    for (const [watcher, end] of endings) {
      assert.equal((await watcher.next()).value.type, 'synced')
      const waiting = watcher.next()
      await db.get('a')
      await end(watcher)
      assert.deepEqual([await waiting, await watcher.next()], [DONE, DONE])
    }
    assert.deepEqual(getEventListeners(controller.signal, 'abort'), [])
    await assert.rejects(db.watch().next(), { code: 'LEVEL_DATABASE_NOT_OPEN' })
  })

  it('ends cleanly before it has started', async () => {
    const { db } = store
    assert.deepEqual(await db.watch({ signal: AbortSignal.abort() }).next(), DONE)
    const unread = db.watch({ initial: true })
    await db.close()
    assert.deepEqual(await unread.next(), DONE)
  })
}
