import assert from 'node:assert/strict'
import { it } from 'node:test'
import { numbered, puts } from '../support.js'

export default function scans(store) {
  it('pages through many records in both directions, with limits and seeks', async () => {
    const { db } = store
    const entries = numbered(2500)
    await db.batch(puts(entries))
    assert.deepEqual(await db.iterator().all(), entries)
    assert.deepEqual(await db.iterator({ reverse: true, limit: 1500 }).all(), entries.slice(1000).reverse())

    const seen = []
    for await (const entry of db.iterator({ gt: 'k000009', lte: 'k002000' })) seen.push(entry)
    assert.deepEqual(seen, entries.slice(10, 2001))

    const values = db.values({ lt: 'k002400' })
    assert.equal(await values.next(), '0')
    assert.equal((await values.nextv(2000)).at(-1), '2000')
    values.seek('k000007')
    assert.deepEqual(await values.nextv(2), ['7', '8'])
    values.seek('k002400')
    assert.equal(await values.next(), undefined)
    await values.close()
  })

  it('fixes an iterator or snapshot before any later write through the same handle', async () => {
    const { db } = store
    await db.batch(puts(numbered(100)))
    const iterator = db.iterator()
    const snapshot = db.snapshot()
    await Promise.all([db.put('a', 'late'), db.del('k000099'), db.batch(puts(numbered(50, () => 'late')))])
    assert.deepEqual(await iterator.all(), numbered(100))
    assert.deepEqual(await db.iterator({ snapshot }).all(), numbered(100))
    assert.equal((await db.getEntry('k000099', { snapshot })).value, '99')
    assert.deepEqual(await db.hasMany(['a', 'k000099'], { snapshot }), [false, true])
    await snapshot.close()
  })

  it('never shows half of a batch', async () => {
    const { db, other } = store
    const keys = numbered(12).map(([key]) => key)
    const writeAll = (round) => other.batch(puts(numbered(12, () => String(round))))
    await writeAll(0)
    let writing = true
    const writer = (async () => {
      for (let round = 1; writing; round++) await writeAll(round)
    })()
    try {
      for (const rounds = new Set(); rounds.size < 10; ) {
        for (const values of [await db.getMany(keys), await db.values().all()]) {
          assert.deepEqual(values, Array(12).fill(values[0]))
          rounds.add(values[0])
        }
      }
    } finally {
      writing = false
      await writer
    }
  })

  it('finishes concurrent batches that share a key', async () => {
    const { db, other } = store
    const batchOf = (key) => ['shared', key].map((target) => ({ type: 'put', key: target, value: key }))
    await Promise.all(numbered(64).map(([key], n) => [db, other][n % 2].batch(batchOf(key))))
    assert.equal((await db.keys().all()).length, 65)
  })

  it('clears many records, within a range, a limit or a sublevel', async () => {
    const { db } = store
    const sub = db.sublevel('s')
    await Promise.all([db.batch(puts(numbered(2500))), sub.batch(puts(numbered(10)))])
    await sub.clear({ reverse: true, limit: 9 })
    await db.clear({ gt: 'k000000', limit: 2498 })
    assert.deepEqual(await db.keys().all(), ['!s!k000000', 'k000000', 'k002499'])
  })

  it('fixes an iterator on a sublevel made just now before a later write through a parent', async () => {
    const { db } = store
    for (const method of ['iterator', 'keys', 'values']) {
      const iterator = db.sublevel(method).sublevel('deep')[method]()
      await db.put(`!${method}!!deep!k`, 'later')
      assert.deepEqual(await iterator.all(), [])
    }
  })

  it("lets a sublevel's postopen hook write while an iterator waits for it", async () => {
    const sub = store.db.sublevel('seeded')
    const iterator = sub.keys()
    sub.hooks.postopen.add(() => sub.put('k', 'seed'))
    assert.deepEqual(await iterator.all(), ['k'])
  })
}
