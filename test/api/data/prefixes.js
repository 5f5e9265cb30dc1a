import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { it } from 'node:test'
import { brief, loneStore, puts, take } from '../support.js'

const KEYS = ['', 'a', 'a:', 'a:1', 'a:2', 'a:😀', 'a;', 'b', 'é1']
const fill = (db, keys = KEYS, options = {}) => db.batch(puts(keys.map((key) => [key, key])), options)

export default function prefixes(store) {
  it('is a range for every scan, and narrows the other bounds', async () => {
    const { db } = store
    for (const level of [db, db.sublevel('s'), db.sublevel('s').sublevel('t')]) {
      await db.clear()
      if (level !== db) await fill(db)
      await fill(level)
      for (const [range, expected] of [
        [{ prefix: 'a:' }, ['a:', 'a:1', 'a:2', 'a:😀']],
        [{ prefix: Buffer.from('é') }, ['é1']],
        [{ prefix: '' }, KEYS],
        [{ prefix: undefined }, KEYS],
        [{ prefix: 'c' }, []],
        [{ prefix: 'a'.repeat(9000) }, []],
        [{ prefix: 'a:', gt: 'a:', lte: 'a:2' }, ['a:1', 'a:2']],
        [{ prefix: 'a:', gte: '', lt: 'z' }, ['a:', 'a:1', 'a:2', 'a:😀']],
        [{ prefix: 'a:', gte: 'b' }, []],
        [{ prefix: 'a:', lt: 'a' }, []],
      ]) {
        assert.deepEqual(await level.keys(range).all(), expected)
        assert.deepEqual(await level.values({ ...range, reverse: true }).all(), expected.toReversed())
        assert.deepEqual(
          await level.iterator({ ...range, limit: 1 }).all(),
          expected.slice(0, 1).map((key) => [key, key]),
        )
      }
    }
  })

  it('keeps a seek within it', async () => {
    const sub = store.db.sublevel('s')
    await fill(sub)
    for (const [reverse, target, expected] of [
      [false, 'a:2', ['a:2', 'a:😀']],
      [true, 'a:1', ['a:1', 'a:']],
      [false, 'b', []],
      [true, 'a', []],
    ]) {
      const keys = sub.keys({ prefix: 'a:', reverse })
      keys.seek(target)
      assert.deepEqual(await keys.all(), expected)
    }
  })

  it('may end in bytes of 0xff, or be made of them', async () => {
    const keys = ['00', '01fe', '01ff', '01ff00', '01ffff', '02', 'ff', 'ffff01']
    for (const level of [store.db, store.db.sublevel('s')]) {
      await store.db.clear()
      await fill(level, keys, { keyEncoding: 'hex' })
      for (const prefix of ['01ff', '01ffff', 'ff', 'ffff', 'ffffff']) {
        const expected = keys.filter((key) => key.startsWith(prefix))
        assert.deepEqual(await level.keys({ prefix, keyEncoding: 'hex' }).all(), expected)
        const views = await level.keys({ prefix: Buffer.from(prefix, 'hex'), keyEncoding: 'view' }).all()
        assert.deepEqual(
          views.map((view) => Buffer.from(view).toString('hex')),
          expected,
        )
      }
    }
  })

  it('clears its keys and no others', async () => {
    const { db } = store
    const sub = db.sublevel('s')
    await Promise.all([fill(db), fill(sub)])
    await sub.clear({ prefix: 'a' })
    await db.clear({ prefix: 'a:', gt: 'a:' })
    assert.deepEqual(await db.keys().all(), ['', '!s!', '!s!b', '!s!é1', 'a', 'a:', 'a;', 'b', 'é1'])
  })

  it('is refused where it would mean nothing, or more keys than it says', async () => {
    const { db } = store
    await fill(db)
    for (const [options, message] of [
      [{ prefix: 'a', keyEncoding: 'json' }, /no meaning in the key encoding "json"/],
      [{ prefix: 'zz', keyEncoding: 'hex' }, /whole bytes in hex/],
      [{ prefix: '6', keyEncoding: 'hex' }, /whole bytes in hex/],
      [{ prefix: 'Y', keyEncoding: 'base64' }, /whole bytes in base64/],
      [{ prefix: null }, /a string or bytes/],
      [{ prefix: ['a'] }, /a string or bytes/],
    ]) {
      const refusal = { code: 'RING_CONFIG', message }
      assert.throws(() => db.keys(options), refusal)
      await assert.rejects(db.clear(options), refusal)
      await assert.rejects(db.watch(options).next(), refusal)
      await assert.rejects(text(db.export(options)), refusal)
    }
    await assert.rejects(db.sublevel('s', { keyEncoding: 'json' }).clear({ prefix: 'a' }), { code: 'RING_CONFIG' })
    assert.deepEqual(await db.keys().all(), KEYS)
  })

  it('is a range for a watch', async () => {
    const sub = store.db.sublevel('s')
    await fill(sub, ['a', 'a:1', 'b'])
    const watcher = sub.watch({ prefix: 'a:', initial: true })
    assert.deepEqual((await take(watcher, 2)).map(brief), ['put a:1 a:1', 'synced'])
    await fill(sub, ['a;', 'a:2'])
    assert.deepEqual((await take(watcher, 1)).map(brief), ['put a:2 a:2'])
    await watcher.close()
  })

  it('is a range for an export, which can be imported', async (t) => {
    const { db } = store
    await fill(db)
    const entries = await Promise.all(KEYS.map((key) => db.getEntry(key)))
    const copy = loneStore(t, { parts: 2 })
    for (const [range, expected] of [
      [{ prefix: 'a:', lt: 'a:2' }, ['a:', 'a:1']],
      [{ gte: 'b', lte: 'b' }, ['b']],
      [{ prefix: 'a', gt: 'b' }, []],
    ]) {
      const exported = await text(db.export(range))
      const { highestVersion } = JSON.parse(exported.split('\n')[0])
      assert.ok(entries.every(({ version }) => version <= highestVersion))
      await copy.import(Readable.from([exported]))
      assert.deepEqual(await copy.keys().all(), expected)
      await copy.clear()
    }
  })
}
