import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { it } from 'node:test'

const HOUR = 3_600_000
const put = (key, options) => ({ type: 'put', key, value: 'new', ...options })
const naming = (name, advice) => ({ code: 'RING_CONFIG', message: new RegExp(`"${name}".*${advice}`) })

export default function givenOptions(store) {
  const levels = () => [store.db, store.db.sublevel('s').sublevel('t')]

  it("lets no undefined option of an operation cancel its batch's", async () => {
    const unset = { ifVersion: undefined, ifLock: undefined, ttl: undefined, expiresAt: undefined }
    const released = await store.db.lock('job')
    await released.release()
    for (const level of levels()) {
      for (const write of [
        (options) => level.batch([put('k', unset)], options),
        (options) => level.batch().put('k', 'new', unset).write(options),
      ]) {
        await level.put('k', 'old')
        await assert.rejects(write({ ifVersion: 0 }), { code: 'RING_CONFLICT', key: 'k' })
        await assert.rejects(write({ ifLock: released }), { code: 'RING_LOCK_LOST' })
        assert.equal(await level.get('k'), 'old')
        await write({ ttl: HOUR })
        assert.ok((await level.getEntry('k')).expiresAt > Date.now())
      }
      await assert.rejects(level.batch().del('k', unset).write({ ifVersion: 0 }), { code: 'RING_CONFLICT', key: 'k' })
      await assert.rejects(
        level.transaction((tx) => tx.put('k', 'new', unset), { ifLock: released }),
        { code: 'RING_LOCK_LOST' },
      )
    }
    const sublevel = store.db.sublevel('other')
    await store.db.batch([put('k', { sublevel: undefined, valueEncoding: undefined })], {
      sublevel,
      valueEncoding: 'json',
    })
    assert.equal(await sublevel.get('k'), '"new"')
  })

  it("refuses other stores' options on a write, and says what to use", async () => {
    const advice = {
      EX: 'ttl',
      PX: 'ttl',
      NX: 'ifVersion: 0',
      XX: 'ifVersion',
      expire: 'ttl',
      expiresIn: 'ttl',
      expires_at: 'expiresAt',
      ExpiresAt: 'expiresAt',
      prefix: 'clear',
    }
    for (const level of levels()) {
      for (const [name, instead] of Object.entries(advice)) {
        const options = { [name]: 1 }
        for (const write of [
          () => level.put('k', 'v', options),
          () => level.del('k', options),
          () => level.batch([put('a'), put('k', options)]),
          () => level.batch([put('k')], options),
          () => level.batch().put('k', 'v', options).write(),
          () => level.batch().put('k', 'v').write(options),
          () => level.update('k', () => 'v', options),
          () => level.transaction((tx) => tx.put('k', 'v', options)),
          () => level.transaction((tx) => tx.put('k', 'v'), options),
          () => level.lock('k', options),
        ]) {
          await assert.rejects(async () => write(), naming(name, instead))
        }
      }
    }
    assert.deepEqual(await store.db.keys().all(), [])
  })

  it("refuses other stores' options on a range, before it erases anything", async () => {
    const advice = {
      start: 'gte',
      end: 'lt',
      match: 'prefix',
      pattern: 'prefix',
      startsWith: 'prefix',
      Prefix: 'prefix',
      prefx: 'prefix',
      GTE: 'gte',
      offset: 'gt',
    }
    for (const level of levels()) {
      await level.put('k', 'v')
      for (const [name, instead] of Object.entries(advice)) {
        const options = { [name]: 'a' }
        await assert.rejects(level.clear(options), naming(name, instead))
        await assert.rejects(level.keys(options).all(), naming(name, instead))
        await assert.rejects(level.watch(options).next(), naming(name, instead))
        await assert.rejects(text(store.db.export(options)), naming(name, instead))
      }
      await assert.rejects(level.clear({ expiresAt: 5 }), naming('expiresAt', 'put'))
      assert.equal(await level.get('k'), 'v')
    }
  })

  it('refuses the options that an import would ignore', async () => {
    const { db } = store
    await db.put('k', 'v')
    const exported = await text(db.export())
    await db.clear()
    const lock = await db.lock('job')
    for (const options of [
      { ifLock: lock },
      { ifVersion: 0 },
      { ttl: HOUR },
      { prefix: 'a' },
      { sublevel: db.sublevel('s') },
    ]) {
      await assert.rejects(db.import(Readable.from([exported]), options), naming(Object.keys(options)[0], ''))
    }
    await lock.release()
    assert.deepEqual(await db.keys().all(), [])
  })

  it("passes a hook's own options through, also those that other stores have", async () => {
    const hooked = store.db.sublevel('hooked')
    hooked.hooks.prewrite.add((operation) => {
      operation.ttl = operation.expiresIn
    })
    const options = { expiresIn: HOUR, actor: 'ada' }
    const child = hooked.sublevel('child')
    await hooked.put('a', 'v', options)
    await hooked.batch().put('b', 'v', options).write()
    await child.put('c', 'v', options)
    await child.batch([put('d')], options)
    await child.update('e', () => 'v', options)
    await hooked.transaction((tx) => tx.put('f', 'v', options))
    const entries = await Promise.all((await hooked.keys({ actor: 'ada' }).all()).map((key) => hooked.getEntry(key)))
    assert.equal(entries.filter(({ expiresAt }) => expiresAt > Date.now()).length, 6)
    await assert.rejects(hooked.put('a', 'v', { NX: true }), naming('NX', 'ifVersion'))
    await store.db.put('k', 'v', { actor: 'ada', sync: true, EX: undefined })
    assert.equal(await store.db.get('k'), 'v')
  })
}
