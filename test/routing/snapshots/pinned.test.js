import assert from 'node:assert/strict'
import { test } from 'node:test'
import { upTo } from '../../../lib/base/collections.ts'
import { partOf } from '../../../lib/base/data.ts'
import { FOREVER } from '../../../lib/base/waits.ts'
import { UNABLE } from '../../../lib/protocol/queries.ts'
import { newPinned, pageOf, TOKEN } from '../fakes.js'
import { BEAT_MS, SUSPECT_MS, track } from '../time.js'

const HOLDERS = [2, 3]
const EVERYTHING = { gte: 'a', lt: 'z' }
const KEYS = upTo(30).map((n) => `k${10 + n}`)
const holderOf = (key) => HOLDERS[partOf(key, HOLDERS.length)]

/** Each node has its own part's `KEYS`. It reads three rows at a time, some of them of other parts. */
function holder(node, { type, keys, range, reverse }) {
  const own = (key) => KEYS.includes(key) && holderOf(key) === node
  if (type === 'lookup') return { type, records: keys.slice(0, 3).map((key) => (own(key) ? { key } : null)) }
  const rows = (reverse ? KEYS.toReversed() : KEYS).filter((key) => key >= range.gte && key < range.lt).slice(0, 3)
  const last = rows.at(-1)
  const rest = last ? { ...range, ...(reverse ? { lt: last } : { gte: `${last}\0` }) } : null
  return { type, bytes: pageOf(rows.filter(own).map((key) => ({ key }))).bytes, rest }
}

/** The keys of each batch, up to the first that is empty. */
async function scan(pinned, limit, reverse = false) {
  const [streams, batches] = [pinned.streams(EVERYTHING), []]
  while (batches.at(-1)?.length !== 0) {
    batches.push((await pinned.next(streams, reverse, true, limit, FOREVER, true)).records().map(({ key }) => key))
  }
  return batches
}

test("each key is looked up once, on its part's holder, and answered in the order asked", async () => {
  const { pinned, asked } = newPinned(HOLDERS, holder)
  const keys = ['absent', ...KEYS.toReversed(), KEYS[0]]
  const found = await pinned.getMany(keys, FOREVER)
  assert.deepEqual(
    found.map((record) => record?.key),
    [undefined, ...keys.slice(1)],
  )
  assert.deepEqual(asked.flatMap(({ keys }) => keys.slice(0, 3)).sort(), ['absent', ...KEYS])
  assert.ok(asked.every(({ keys }) => keys.length > 0))
})

test("a scan merges the holders' pages into one order, either way, in batches within its limit", async () => {
  for (const limit of [1, 2, 100, 1000]) {
    for (const reverse of [false, true]) {
      const batches = await scan(newPinned(HOLDERS, holder).pinned, limit, reverse)
      assert.deepEqual(batches.flat(), reverse ? KEYS.toReversed() : KEYS)
      assert.ok(batches.every(({ length }) => length <= limit))
    }
  }
})

test('only a long scan that may do so reads a page ahead, and no page is read twice', async () => {
  const pagesOf = async (limit, read) => {
    const { pinned, asked } = newPinned([2], (_node, query) => ({
      ...holder(2, query),
      bytes: pageOf([{ key: query.range.gte }]).bytes,
    }))
    await read(pinned, limit)
    return asked.length
  }
  const first = (pinned, limit, mayReadAhead = true) =>
    pinned.next(pinned.streams(EVERYTHING), false, true, limit, FOREVER, mayReadAhead)
  assert.deepEqual([await pagesOf(10, first), await pagesOf(1000, first)], [1, 2])
  assert.equal(await pagesOf(1000, (pinned, limit) => first(pinned, limit, false)), 1)
  assert.equal(await pagesOf(1000, scan), await pagesOf(10, scan))
})

test('a page that failed to be read ahead is read again', async () => {
  let count = 0
  const { pinned } = newPinned(HOLDERS, (node, query) => (++count === 3 ? UNABLE : holder(node, query)))
  assert.deepEqual((await scan(pinned, 1000)).flat(), KEYS)
})

test('a holder that has lost the pin fails the read at once', async () => {
  const { pinned, pass } = newPinned(HOLDERS, () => UNABLE)
  const read = track(pinned.getMany(['k'], FOREVER))
  await pass()
  assert.equal(read.state, 'RING_TIMEOUT')
})

test('a read waits a while for a lost link, and goes on as soon as it is back', async () => {
  for (const comesBack of [true, false]) {
    const { pinned, pass, unreached } = newPinned(HOLDERS, (node, query) =>
      unreached.size > 0 ? undefined : holder(node, query),
    )
    unreached.add(holderOf(KEYS[0]))
    const read = track(pinned.getMany([KEYS[0]], FOREVER))
    await pass((comesBack ? 1 : 4) * SUSPECT_MS - BEAT_MS)
    assert.equal(read.state, 'pending')
    if (comesBack) unreached.clear()
    await pass(BEAT_MS)
    assert.equal(read.state, comesBack ? 'done' : 'RING_TIMEOUT')
  }
})

test('a query that cannot be sent is tried again only at the next beat', async () => {
  const { pinned, pass, asked } = newPinned(HOLDERS, (node, query) =>
    asked.length > 5 ? holder(node, query) : undefined,
  )
  track(pinned.getMany(['k'], FOREVER))
  await pass(BEAT_MS)
  assert.equal(asked.length, 2)
})

test('the positions are the pinned versions, and unpinning tells each holder once', () => {
  const { pinned, sent } = newPinned([2, 3, 2], holder)
  pinned.versions.set(1, 7)
  assert.deepEqual(
    pinned.positions().map(({ version }) => version),
    [0, 7, 0],
  )
  pinned.unpin()
  assert.deepEqual(
    sent,
    [2, 3].map((to) => ({ to, type: 'release', what: 'pin', token: TOKEN })),
  )
})

test('a scan goes on when one holder has nothing more', async () => {
  for (const ended of HOLDERS) {
    const { pinned } = newPinned(HOLDERS, (node, query) =>
      node === ended ? { type: 'rows', bytes: pageOf([]).bytes, rest: null } : holder(node, query),
    )
    const left = KEYS.filter((key) => holderOf(key) !== ended)
    assert.deepEqual((await scan(pinned, 10)).flat(), left)
    assert.deepEqual((await scan(pinned, 10, true)).flat(), left.toReversed())
  }
})

test('in a cluster of the first version a scan asks for records, and not for rows', async () => {
  const record = { key: 'k', value: Buffer.from('v'), version: 3, expiresAt: 0 }
  const { pinned, roster, asked } = newPinned([2], () => ({ type: 'page', records: [record], rest: null }))
  roster.clusterVersion = 1
  assert.deepEqual([await scan(pinned, 10), asked.map(({ type }) => type)], [[['k'], []], ['page']])
})
