import assert from 'node:assert/strict'
import { it } from 'node:test'
import { never, numbered, puts } from '../support.js'

export default function transactions(store) {
  it('reads its own writes across sublevels, and returns what its function does', async () => {
    const { db } = store
    const users = db.sublevel('users', { valueEncoding: 'json' })
    const mails = db.sublevel('index').sublevel('mails')
    await db.put('gone', 'soon')
    const result = await users.transaction(async (tx) => {
      const user = { name: 'Ada' }
      tx.put('1', user, { ttl: 3_600_000 })
      user.name = 'changed afterwards'
      tx.put('ada@example.com', '1', { sublevel: mails })
      tx.del('gone', { sublevel: db })
      assert.equal(await users.get('1'), undefined)
      return [
        await tx.get('1'),
        await tx.get('ada@example.com', { sublevel: mails }),
        await tx.get('gone', { sublevel: db }),
      ]
    })
    assert.deepEqual(result, [{ name: 'Ada' }, '1', undefined])
    assert.deepEqual(await db.iterator().all(), [
      ['!index!!mails!ada@example.com', '1'],
      ['!users!1', '{"name":"Ada"}'],
    ])
    assert.ok((await users.getEntry('1')).expiresAt)
  })

  it('writes nothing if its function throws', async () => {
    const error = new Error('no')
    const failing = store.db.transaction(async (tx) => {
      await tx.get('a')
      tx.put('a', '1')
      throw error
    })
    await assert.rejects(failing, (thrown) => thrown === error)
    assert.equal(await store.db.has('a'), false)
  })

  for (const [ending, end] of Object.entries({
    writes: (tx) => tx.put('c', '1'),
    'only reads': () => {},
    'throws because of it': (_, a, b) => assert.equal(a, b),
  })) {
    it(`runs again after a stale read if it ${ending}`, async () => {
      const seen = []
      await store.db.transaction(async (tx) => {
        const a = await tx.get('a')
        if (seen.length === 0)
          await store.other.batch(
            puts([
              ['a', 'new'],
              ['b', 'new'],
            ]),
          )
        const b = await tx.get('b')
        seen.push([a, b, await tx.get('a')])
        end(tx, a, b)
      })
      assert.deepEqual(seen, [
        [undefined, 'new', undefined],
        ['new', 'new', 'new'],
      ])
    })
  }

  it('keeps the total under contended transfers', async () => {
    const accounts = [store.db, store.other].map((db) => db.sublevel('accounts', { valueEncoding: 'json' }))
    const keys = numbered(3).map(([key]) => key)
    await accounts[0].batch(puts(keys.map((key) => [key, 100])))
    const transfer = (n) =>
      accounts[n % 2].transaction(async (tx) => {
        const [from, to] = [keys[n % 3], keys[(n + 1) % 3]]
        const [debit, credit] = await Promise.all([tx.get(from), tx.get(to)])
        tx.put(from, debit - n)
        tx.put(to, credit + n)
      })
    await Promise.all(Array.from({ length: 18 }, (_, n) => transfer(n)))
    assert.deepEqual(await accounts[0].values().all(), [112, 94, 94])
  })

  it('allows no write skew', async () => {
    await store.db.batch(
      puts([
        ['a', 'on'],
        ['b', 'on'],
      ]),
    )
    const leave = (db, own, theirs) =>
      db.transaction(async (tx) => {
        if ((await tx.get(theirs)) === 'on') tx.put(own, 'off')
      })
    await Promise.all([leave(store.db, 'a', 'b'), leave(store.other, 'b', 'a')])
    assert.deepEqual((await store.db.values().all()).sort(), ['off', 'on'])
  })

  it("fails on the caller's own ifVersion and does not run again", async () => {
    let runs = 0
    const failing = store.db.sublevel('s').transaction(async (tx) => {
      runs++
      await tx.get('a')
      tx.put('a', '1', { ifVersion: 5 })
    })
    await assert.rejects(failing, { code: 'RING_CONFLICT', key: 'a', version: 0 })
    assert.equal(runs, 1)
  })

  it('emits one write event', async () => {
    const sub = store.db.sublevel('s')
    const events = []
    sub.on('write', (operations) => events.push(operations.map(({ type, key }) => `${type} ${key}`)))
    await sub.transaction((tx) => {
      tx.put('a', '1')
      tx.del('b')
    })
    assert.deepEqual(events, [['put a', 'del b']])
  })

  it('times out if its reads never hold', async () => {
    let runs = 0
    const doomed = store.db.transaction(
      async (tx) => {
        const key = `key of run ${++runs}`
        await tx.get(key)
        await store.other.put(key, 'changed')
      },
      { timeout: 100 },
    )
    await assert.rejects(doomed, { code: 'RING_TIMEOUT' })
  })

  it('ends at its timeout or signal, and refuses later use', async () => {
    const controller = new AbortController()
    let leaked
    const hang = (tx) => {
      leaked = tx
      tx.put('a', '1')
      return never()
    }
    await assert.rejects(store.db.transaction(hang, { timeout: 20 }), { code: 'RING_TIMEOUT' })
    const aborted = store.db.transaction(hang, { signal: controller.signal })
    controller.abort()
    await assert.rejects(aborted, { code: 'LEVEL_ABORTED' })
    assert.throws(() => leaked.put('a', '2'), { code: 'RING_CONFIG', message: /has ended/ })
    assert.equal(await store.db.has('a'), false)
  })

  it('runs again where a condition fails only because its reads are stale', async () => {
    const { db, other } = store
    for (let n = 0; n < 20; n++) {
      const [user, mail] = [`user${n}`, `mail${n}`]
      let runs = 0
      await db.transaction(async (tx) => {
        const known = await tx.get(user)
        if (++runs === 1) await other.batch(puts([user, mail].map((key) => [key, 'theirs'])))
        if (!known) tx.put(mail, 'ours', { ifVersion: 0 })
      })
      assert.equal(await db.get(mail), 'theirs')
    }
    const sound = async (tx) => tx.put('mail0', await tx.get('user0'), { ifVersion: 0 })
    await assert.rejects(db.transaction(sound), { code: 'RING_CONFLICT', key: 'mail0' })
  })

  it('runs again where a hook refuses what came of stale reads, but never once it is written', async () => {
    const sub = store.db.sublevel('hooked')
    await sub.put('source', 'bad')
    sub.hooks.prewrite.add(({ key, value }) => assert.ok(key !== 'copy' || value !== 'bad'))
    const copy = (meanwhile) =>
      sub.transaction(async (tx) => {
        tx.put('copy', await tx.get('source'))
        await meanwhile?.()
      })
    await assert.rejects(copy(), { code: 'LEVEL_HOOK_ERROR' })
    let mended
    await copy(() => (mended ??= sub.put('source', 'good')))
    assert.equal(await sub.get('copy'), 'good')

    sub.once('write', () => {
      throw Object.assign(new Error('from a listener'), { code: 'LEVEL_HOOK_ERROR' })
    })
    await assert.rejects(
      sub.transaction(async (tx) => tx.put('copy', `${await tx.get('copy')}!`)),
      /from a listener/,
    )
    assert.equal(await sub.get('copy'), 'good!')
  })
}
