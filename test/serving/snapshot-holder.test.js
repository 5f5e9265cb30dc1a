import assert from 'node:assert/strict'
import { test } from 'node:test'
import { upTo } from '../../lib/base/collections.ts'
import { UNABLE } from '../../lib/protocol/queries.ts'
import { Page } from '../../lib/storage/rows/page.ts'
import { BEAT_MS, SUSPECT_MS, TIMEOUTS, track } from '../routing/time.js'
import { atVersion, del, expire, newMachine, prepare, put, write } from '../state/machines.js'
import { newHolder, SELF } from './fakes.js'

const RANGE = { gte: 'b', lt: 'y' }
const OWNER = 2
const LEASE_MS = 30_000
const WANTED = { cancelled: false }
const EMPTY = { type: 'empty' }
/** The index that each of the first parts has to reach. */
const targetsOf = (indexes) => indexes.map((index, part) => ({ part, target: { epoch: index && 1, index } }))

function setUp(limits) {
  const world = newHolder(limits)
  const { holder, apply, parts } = world
  let sequence = 0
  return {
    ...world,
    store: (part, ...writes) => apply(part, write(++sequence, writes)),
    pin: ({ owner = OWNER, at = [0], ...fields } = {}) =>
      holder.pin(owner, { token: 1, targets: targetsOf(at), ranges: [RANGE], paused: false, ...fields }),
    changed: async (at = [0]) => (await holder.confirm({ token: 1, targets: targetsOf(at) }, WANTED)).changed,
    page: (fields) =>
      holder.page({ type: 'page', token: 1, range: RANGE, reverse: false, limit: 10, values: true, ...fields }, WANTED),
    pause: ({ from = OWNER, ...fields } = {}) =>
      holder.pause(from, { token: 1, parts: [0, 1], ranges: [RANGE], ms: 200, ...fields }, WANTED),
    holds: (part) => parts.get(part).proposer.contention.holds,
    observers: () => parts.get(0).machine.observers.size,
  }
}

const texts = ({ records }) => records.map((record) => record && `${record.key}=${record.value}`)

test('a pin is taken once every part has applied its target, and tells the versions', async () => {
  const { pin, apply, pass } = setUp()
  const reply = track(pin({ at: [0, 1] }))
  await pass(BEAT_MS)
  assert.equal(reply.state, 'pending')
  apply(1, EMPTY)
  await pass()
  assert.deepEqual(reply.value, {
    type: 'pin',
    versions: [
      { part: 0, version: 0 },
      { part: 1, version: 1 },
    ],
  })
})

test('a pin gives up on a target that does not come', async () => {
  const { pin, pass } = setUp()
  const reply = track(pin({ at: [1] }))
  await pass(3 * SUSPECT_MS)
  assert.equal(reply.state, 'RING_TIMEOUT')
})

test('a repeated query gets the same pin, which shows no later write', async () => {
  const { holder, pin, store, rows } = setUp()
  store(0, put('k', 'old'))
  const reply = await pin()
  store(0, put('k', 'new'), put('l', 'new'))
  assert.deepEqual([await pin(), rows.openCheckpoints], [reply, 1])
  assert.deepEqual(texts(await holder.lookup({ token: 1, keys: ['k', 'l'] }, WANTED)), ['k=old', null])
})

test('a part that is not here, or has no records, cannot be pinned', async () => {
  for (const spoil of [
    (parts) => parts.delete(1),
    (parts) => Object.assign(parts.get(1).machine, { installing: true }),
  ]) {
    const { pin, parts, rows } = setUp()
    spoil(parts)
    assert.deepEqual([await pin({ at: [0, 0] }), rows.openCheckpoints], [UNABLE, 0])
  }
})

test('writes outside the range, and locks for reading, leave a pin unchanged', async () => {
  const { pin, store, apply, changed, observers } = setUp()
  apply(0, prepare(90, [put('a', 'x')], [atVersion('k', 0)]))
  await pin()
  store(0, put('z', 'x'))
  assert.deepEqual([await changed(), observers()], [false, 0])
})

test('a key that is created and deleted again changes a pin', async () => {
  const { pin, store, changed } = setUp()
  await pin()
  for (const write of [put('k', 'x'), del('k'), put('z', 'x')]) store(0, write)
  assert.equal(await changed(), true)
})

test('a write lock that is held in the range changes a pin, since its transaction may have committed', async () => {
  const { pin, apply, changed } = setUp()
  apply(0, prepare(90, [put('k', 'x')]))
  await pin({ at: [0, 0] })
  assert.equal(await changed(), true)
})

test('a pin whose state machine was replaced or dropped has missed writes, and counts as changed', async () => {
  for (const spoil of [
    (parts) => Object.assign(parts.get(1), { machine: newMachine().machine }),
    (parts) => parts.delete(1),
  ]) {
    const { pin, parts, changed } = setUp()
    await pin({ at: [0, 0] })
    spoil(parts)
    assert.equal(await changed([0, 0]), true)
  }
})

test('a record that is due changes a pin, unless a pause has seen to it', async () => {
  for (const [dueIn, paused, expected] of [
    [1, false, false],
    [0, false, true],
    [0, true, false],
  ]) {
    const { pin, store, changed, clock } = setUp()
    store(0, put('k', 'x', { expiresAt: clock.wall() + dueIn }))
    await pin({ paused })
    assert.equal(await changed(), expected)
  }
})

test('a confirmation waits for the voted timestamp, unless the pin changes or is released first', async () => {
  for (const [end, expected] of [
    [({ apply }) => apply(0, EMPTY) ?? apply(0, EMPTY), false],
    [({ store }) => store(0, put('k', 'x')), true],
    [({ holder }) => holder.release(1), true],
  ]) {
    const world = setUp()
    await world.pin()
    const changed = track(world.changed([2]))
    await world.pass(BEAT_MS)
    assert.equal(changed.state, 'pending')
    end(world)
    await world.pass(BEAT_MS)
    assert.equal(changed.value, expected)
  }
})

test('a released pin holds nothing and answers nothing', async () => {
  const { holder, pin, page, rows, observers } = setUp()
  await pin()
  holder.release(1)
  holder.release(1)
  holder.renew([1])
  assert.deepEqual([rows.openCheckpoints, observers()], [0, 0])
  const replies = [
    page(),
    holder.lookup({ token: 1, keys: ['k'] }, WANTED),
    holder.confirm({ token: 1, targets: [] }, WANTED),
  ]
  assert.deepEqual(await Promise.all(replies), [UNABLE, UNABLE, UNABLE])
})

test('a pin that is released before it is taken leaves nothing behind', async () => {
  const { holder, pin, rows, observers } = setUp()
  const reply = pin()
  holder.release(1)
  assert.deepEqual([await reply, rows.openCheckpoints, observers()], [UNABLE, 0, 0])
})

test('a lookup whose pin is released reads no further', async () => {
  const { holder, pin } = setUp()
  await pin()
  const reply = holder.lookup({ token: 1, keys: upTo(500).map((n) => `k${n}`) }, WANTED)
  holder.release(1)
  assert.equal(await reply, UNABLE)
})

test('a lookup answers its keys in order, as far as a page holds them', async () => {
  const keys = upTo(100).map((n) => `k${n}`)
  const lookUp = async (pageBytes) => {
    const { holder, pin, store, rows } = setUp({ pageBytes })
    store(0, ...keys.map((key) => put(key, 'x')))
    await pin()
    return { found: texts(await holder.lookup({ token: 1, keys }, WANTED)), rowBytes: rows.get('k0').length }
  }
  const { found, rowBytes } = await lookUp(Infinity)
  assert.deepEqual(
    found,
    keys.map((key) => `${key}=x`),
  )
  assert.deepEqual((await lookUp(3 * rowBytes)).found, found.slice(0, 3))
})

test('pages go through the pinned parts in either direction, and say what remains', async () => {
  const { pin, page, store } = setUp()
  store(0, put('c', '1'), put('e', '3'), put('f', '4'))
  store(1, put('d', '2'))
  await pin()
  const forward = await page({ limit: 3 })
  assert.deepEqual([texts(forward), forward.rest], [['c=1', 'e=3'], { gte: 'e\0', lt: 'y' }])
  const backward = await page({ limit: 2, reverse: true, values: false })
  assert.deepEqual([texts(backward), backward.rest], [['f=', 'e='], { gte: 'b', lt: 'e' }])
  assert.deepEqual(await page({ range: { gte: 'g', lt: 'y' } }), { type: 'page', records: [], rest: null })
  assert.deepEqual(texts(await page({ limit: 0 })), ['c=1'])
})

test("another node's pin ends 30 s after its last renewal, not counting this node's stalls", async () => {
  const { holder, pin, pass, rows } = setUp()
  await pin()
  await pin({ token: 2, owner: SELF })
  const heldAfter = async (ms, stallMs = 0) => {
    await pass(ms)
    holder.tick(stallMs)
    return rows.openCheckpoints
  }
  assert.equal(await heldAfter(LEASE_MS), 2)
  holder.renew([1])
  assert.deepEqual([await heldAfter(LEASE_MS + 500, 500), await heldAfter(1)], [2, 1])
})

test('the number of pins is bounded', () => {
  const { pin } = setUp()
  assert.ok(upTo(20_000).some((token) => pin({ token, at: [] }) === UNABLE))
})

test('a pause holds back writes to its ranges in each part, for a bounded time', async () => {
  const { pause, holds, clock } = setUp()
  await pause()
  await pause({ token: 2, ms: 1e9 })
  for (const { pauses } of [holds(0), holds(1)]) {
    assert.deepEqual(
      [...pauses.values()].map(({ until }) => until - clock.now()),
      [200, TIMEOUTS.maxPause],
    )
    assert.deepEqual([pauses.get(1).keys.has('k'), pauses.get(1).keys.has('z')], [true, false])
  }
})

test('a pause is refused whole if one part is not served here, or has too many', async () => {
  const { pause, holds, parts } = setUp()
  for (let token = 2; (await pause({ token, parts: [1] })) !== UNABLE; token++) assert.ok(token < 2000)
  assert.equal(await pause(), UNABLE)
  parts.get(1).proposer = undefined
  assert.deepEqual([await pause(), holds(0).pauses.size], [UNABLE, 0])
})

test('a pause is answered once earlier entries are applied, locks are gone and due records have expired', async () => {
  for (const obstruct of [
    ({ parts, apply }) => Object.assign(parts.get(1).replica.log, { lastIndex: 2 }) && (() => apply(1, EMPTY)),
    ({ parts, apply }) => {
      parts.get(1).proposer.contention.isClear = () => parts.get(1).machine.version === 2
      return () => apply(1, EMPTY)
    },
    ({ store, apply, clock }) => {
      const expiresAt = clock.wall()
      store(1, put('k', 'x', { expiresAt }))
      return () => apply(1, expire('k', expiresAt))
    },
  ]) {
    const world = setUp()
    const clear = obstruct(world)
    if (world.parts.get(1).machine.version === 0) world.apply(1, EMPTY)
    const reply = track(world.pause())
    await world.pass(BEAT_MS)
    assert.deepEqual([reply.state, world.expiries.count], ['pending', 1])
    clear()
    await world.pass()
    assert.deepEqual(reply.value.drained, targetsOf([0, 2]))
  }
})

test('a pause waits for expiries for only half of its time', async () => {
  const { pause, store, pass } = setUp()
  store(0, put('k', 'x', { expiresAt: 1 }))
  const reply = track(pause())
  await pass(100)
  assert.equal(reply.state, 'pending')
  await pass(BEAT_MS)
  assert.equal(reply.state, 'done')
})

test('a pause tells how many nodes have lately paused, if pauses have lately held up a write', async () => {
  const { holder, pause, holds, clock, pass } = setUp()
  const scanners = async (from) => (await pause({ from })).scanners
  assert.equal(await scanners(2), 0)
  holds(1).hinderedAt = clock.now()
  await pass(500)
  holder.tick(0)
  assert.equal(await scanners(3), 2)
  await pass(501)
  holder.tick(0)
  assert.equal(await scanners(3), 0)
  holds(1).hinderedAt = clock.now()
  assert.equal(await scanners(3), 1)
})

test('a query that is cancelled stops waiting, and confirms nothing', async () => {
  const { holder, pin, pass, parts } = setUp()
  await pin()
  parts.get(0).replica.log.lastIndex = 1
  const query = { cancelled: false }
  const replies = [
    holder.confirm({ token: 1, targets: targetsOf([1]) }, query),
    holder.pause(OWNER, { token: 2, parts: [0], ranges: [RANGE], ms: 2000 }, query),
  ].map(track)
  await pass(BEAT_MS)
  query.cancelled = true
  await pass(BEAT_MS)
  assert.deepEqual(
    replies.map(({ value }) => value),
    [UNABLE, UNABLE],
  )
})

test('reads wait for the record store in a queue, and one that is cancelled there reads nothing', async () => {
  const { holder, pin, store, rows, pass } = setUp()
  store(0, put('k', 'v'))
  const scans = []
  rows.storeSnapshot = () => ({ scanRaw: () => new Promise((resolve) => scans.push(resolve)) })
  await pin()
  const query = { cancelled: false }
  const pages = upTo(100).map(() => holder.page({ token: 1, range: RANGE, limit: 10 }, query))
  await pass()
  query.cancelled = true
  for (const finish of scans) finish([])
  assert.equal((await Promise.all(pages)).filter((reply) => reply === UNABLE).length, 68)
  assert.equal(scans.length, 32)
})

test('a query for rows gets the same records as one for a page, as their rows', async () => {
  const { pin, page, store } = setUp()
  store(0, put('c', '1'), put('e', '3'))
  await pin()
  const { type, bytes } = await page({ type: 'rows' })
  assert.deepEqual([type, texts({ records: new Page(bytes).records() })], ['rows', ['c=1', 'e=3']])
})

test('the record store reads ahead only for a full page that does not queue, and a lost pin does not queue', async () => {
  const { pin, page, rows, pass } = setUp()
  const scans = []
  const scan = (_range, _reverse, _limit, _bytes, readAhead) =>
    new Promise((resolve) => scans.push({ readAhead, resolve }))
  rows.view = () => ({ scan })
  await pin()
  for (const limit of [999, ...Array(32).fill(1000)]) page({ limit })
  const lost = track(page({ token: 2 }))
  await pass()
  assert.equal(lost.value, UNABLE)
  scans[0].resolve({ page: Page.EMPTY, rest: null })
  await pass()
  assert.deepEqual(
    scans.map(({ readAhead }) => readAhead),
    [false, ...Array(31).fill(true), false],
  )
})
