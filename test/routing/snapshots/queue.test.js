import assert from 'node:assert/strict'
import { test } from 'node:test'
import { upTo } from '../../../lib/base/collections.ts'
import { partOf, pointRange, prefixRange } from '../../../lib/base/data.ts'
import { KINDS, namedPrefix } from '../../../lib/base/named-keys.ts'
import { FOREVER } from '../../../lib/base/waits.ts'
import { newQueue, PARTS } from '../fakes.js'
import { BEAT_MS, SUSPECT_MS, TIMEOUTS, track } from '../time.js'

const RANGE = { gte: 'b', lt: 'y' }
const keyIn = (part) =>
  upTo(99)
    .map((n) => `k${n}`)
    .find((key) => partOf(key, PARTS) === part)
const pointIn = (part) => [pointRange(keyIn(part))]

/** A snapshot's `outcome.value` becomes the number of the attempt that fixed it. */
function setUp() {
  const world = newQueue()
  const { snapshots, attempts, pass } = world
  const open = ({ ranges = [RANGE], call = FOREVER, local = false } = {}) => {
    const snapshot = snapshots.open(ranges, call, local)
    return Object.assign(snapshot, { outcome: track(snapshot.positions()) })
  }
  /** Ends the latest attempt, and lets `ms` pass. */
  const end = async (how, ms = 0) => {
    await pass()
    attempts.at(-1)[how]()
    await pass(ms)
  }
  return { ...world, open, end }
}

test('a snapshot is fixed by a voted attempt on the parts of its ranges, and reads from that state', async () => {
  const { open, end, attempts } = setUp()
  const snapshot = open()
  const read = track(snapshot.getMany(['k'], FOREVER))
  await end('succeed')
  const [{ parts, ranges, vote, pauseMs, partCount }] = attempts
  assert.deepEqual([parts, ranges, vote, pauseMs, partCount], [upTo(PARTS), [RANGE], true, 0, PARTS])
  assert.deepEqual(read.value, { token: 1, keys: ['k'] })
  const scan = snapshot.scan(RANGE, true, false)
  await scan.nextPage(5, FOREVER)
  const { range, page, reverse, values, limit } = await scan.nextPage(7, FOREVER)
  assert.deepEqual([range, page, reverse, values, limit], [RANGE, 2, true, false, 7])
})

test('snapshots that wait together share an attempt, but none shares one that began before it was opened', async () => {
  const { open, end, pass, attempts } = setUp()
  const first = open()
  await pass()
  const later = [0, 1].map((part) => open({ ranges: pointIn(part) }))
  await end('succeed')
  assert.deepEqual([attempts.length, attempts[1].parts], [2, [0, 1]])
  assert.equal(attempts[1].ranges.length, 2)
  await end('succeed')
  assert.deepEqual(
    [first, ...later].map(({ outcome }) => outcome.value),
    [1, 2, 2],
  )
})

test('a local snapshot has an attempt of its own, with no vote and never a pause', async () => {
  const { open, end, pass, attempts } = setUp()
  const voted = open()
  const local = open({ local: true })
  await end('fail')
  assert.equal(attempts.length, 2, 'it is tried again only at the next beat')
  await pass(BEAT_MS)
  for (const how of ['fail', 'fail', 'succeed']) await end(how, BEAT_MS)
  assert.deepEqual(
    attempts.slice(1).map(({ vote, pauseMs }) => vote || pauseMs),
    [0, 0, 0, 0],
  )
  assert.deepEqual([voted.outcome.state, local.outcome.state], ['pending', 'done'])
})

test('a state is unpinned when the last snapshot that shares it is released, however often each is', async () => {
  const { open, end, attempts } = setUp()
  const [first, second] = [open(), open()]
  await end('succeed')
  const after = (snapshot) => snapshot.release() ?? attempts[0].pinned.unpinned
  assert.deepEqual([first, first, second, second].map(after), [0, 0, 1, 1])
  await assert.rejects(first.getMany(['k'], FOREVER), { code: 'LEVEL_ABORTED' })
})

test('a state that nobody waits for any more is unpinned at once', async () => {
  const { snapshots, open, end, pass, attempts, sent } = setUp()
  const snapshot = open()
  await pass()
  snapshot.release()
  await end('succeed')
  snapshots.tick()
  assert.deepEqual([snapshot.outcome.state, attempts[0].pinned.unpinned, sent], ['LEVEL_ABORTED', 1, []])
})

test('pins are renewed every few seconds while they are in use', async () => {
  const { snapshots, open, end, pass, sent } = setUp()
  const renewedAfter = async (ms) => {
    await pass(ms)
    snapshots.tick()
    return sent.splice(0).map(({ to, tokens }) => [to, ...tokens])
  }
  const snapshot = open()
  await end('succeed')
  const both = [
    [2, 1],
    [3, 1],
  ]
  assert.deepEqual([await renewedAfter(0), await renewedAfter(1000), await renewedAfter(9000)], [both, [], both])
  snapshot.release()
  assert.deepEqual(await renewedAfter(10_000), [])
})

test('after two failures writes are paused, for twice as long each time, up to a limit', async () => {
  const { open, end, attempts, clock } = setUp()
  open()
  for (const how of ['fail', 'reject', 'fail']) await end(how)
  assert.equal(attempts.length, 3, 'a paused attempt is followed by the next only after a beat')
  for (let i = 0; i < 5; i++) await end('fail', BEAT_MS)
  assert.deepEqual(
    attempts.map(({ pauseMs }) => pauseMs),
    [0, 0, 250, 500, 1000, TIMEOUTS.maxPause, TIMEOUTS.maxPause, TIMEOUTS.maxPause],
  )
  assert.ok(attempts.at(-1).call.deadline > clock.now() + TIMEOUTS.maxPause)
})

test("a newcomer does not shorten a failed snapshot's pause, and no pause is asked of a missing master", async () => {
  const { open, end, attempts, routes } = setUp()
  open()
  await end('fail')
  open()
  await end('fail')
  routes[1].master = 0
  await end('fail', BEAT_MS)
  assert.deepEqual(
    attempts.map(({ pauseMs }) => pauseMs),
    [0, 0, 250, 0],
  )
})

test('for a while after a snapshot has needed a pause, the next ones begin with one', async () => {
  const { open, end, pass, attempts } = setUp()
  const firstPause = async (...endings) => {
    const { length } = attempts
    open()
    for (const how of [...endings, 'succeed']) await end(how)
    return attempts[length].pauseMs
  }
  assert.deepEqual([await firstPause(), await firstPause('fail', 'fail')], [0, 0])
  await pass(2 * SUSPECT_MS - 1)
  assert.deepEqual([await firstPause(), await firstPause('fail', 'fail')], [250, 250])
  await pass(1)
  assert.equal(await firstPause(), 0)
})

test('when pauses hold up writers, the next attempt leaves them a gap in proportion, up to a limit', async () => {
  for (const [scanners, tookMs, gapMs] of [
    [1, 40, 20],
    [2, 40, 100],
    [2, 1000, 250],
  ]) {
    const { open, end, pass, attempts, pinner } = setUp()
    await pass(500)
    open()
    await pass(tookMs)
    pinner.scanners = scanners
    await end('fail')
    open({ local: true })
    await pass(gapMs - 1)
    assert.deepEqual(
      attempts.map(({ vote }) => vote),
      [true, false],
    )
    await pass(1)
    assert.equal(attempts.length, 3)
  }
})

test('very many ranges are sent as the one that spans them', async () => {
  const { open, pass, attempts } = setUp()
  open({ ranges: upTo(5000).map((n) => ({ gte: `k${1000 + n}`, lt: `k${1000 + n}z` })) })
  await pass()
  assert.deepEqual(attempts[0].ranges, [{ gte: 'k1000', lt: 'k5999z' }])
})

test('a snapshot of a part that is down holds up no other, and times out naming that part', async () => {
  const { open, end, pass, routes, waits, timers, attempts } = setUp()
  routes[1].readable = false
  const stuck = open({ call: waits.within(100) })
  await pass()
  const other = open({ ranges: pointIn(0) })
  await end('succeed')
  assert.deepEqual([stuck.outcome.state, other.outcome.state], ['pending', 'done'])
  await pass(100 + 2 * BEAT_MS)
  assert.deepEqual(
    [stuck.outcome.state, stuck.outcome.error.part, attempts.length, timers.size],
    ['RING_TIMEOUT', 1, 1, 0],
  )
})

test('a snapshot times out during an attempt too, though nothing reads from it yet', async () => {
  const { snapshots, pass, waits } = setUp()
  snapshots.open([RANGE], waits.within(100), false)
  const free = snapshots.barrier([{ key: 'k' }])
  await pass(100)
  assert.equal(free(), true)
})

test('a snapshot waits for the cluster map', async () => {
  const { open, pass, roster, attempts } = setUp()
  const { map } = roster
  roster.map = undefined
  open()
  await pass(BEAT_MS)
  assert.equal(attempts.length, 0)
  roster.map = map
  await pass(BEAT_MS)
  assert.deepEqual(attempts[0].parts, upTo(PARTS))
})

test("a local snapshot needs no quorum, only this node's copy or another's", async () => {
  for (const [own, holders, expected] of [
    [true, [], 1],
    [false, [2], 1],
    [false, [], 0],
  ]) {
    const { open, pass, routes, ownRecords, attempts } = setUp()
    Object.assign(routes[0], { readable: false, holders })
    if (own) ownRecords.add(0)
    open({ local: true })
    await pass()
    assert.equal(attempts.length, expected)
  }
})

test('a write waits for every earlier snapshot that covers one of its keys, and for no other', async () => {
  const { snapshots, open, end } = setUp()
  const barrier = (...keys) => snapshots.barrier(keys.map((key) => ({ key })))
  const [first] = [open(), open()]
  assert.equal(barrier('a'), undefined)
  const free = barrier('a', 'k')
  first.release()
  assert.equal(free(), false)
  await end('succeed')
  assert.deepEqual([free(), barrier('k')], [true, undefined])
})

test('closing gives waiting snapshots a while to be fixed, and a closed handle attempts none', async () => {
  const { snapshots, open, pass, waits, attempts } = setUp()
  const snapshot = open()
  snapshots.beginClosing()
  await pass(2 * SUSPECT_MS - BEAT_MS)
  assert.equal(snapshot.outcome.state, 'pending')
  await pass(BEAT_MS)
  assert.equal(snapshot.outcome.state, 'LEVEL_DATABASE_NOT_OPEN')
  waits.close()
  const late = open({ local: true })
  await pass()
  assert.deepEqual(
    [snapshot.outcome.state, late.outcome.state, attempts.length],
    ['LEVEL_DATABASE_NOT_OPEN', 'LEVEL_DATABASE_NOT_OPEN', 1],
  )
})

test('a snapshot that has failed keeps its error as it was, also once the handle is closed', async () => {
  const { open, pass, waits } = setUp()
  const snapshot = open({ call: waits.within(100) })
  await pass(100)
  waits.close()
  await assert.rejects(snapshot.getMany(['k'], FOREVER), (error) => error === snapshot.outcome.error)
  assert.deepEqual({ ...snapshot.outcome.error }, { name: 'RingError', code: 'RING_TIMEOUT', part: undefined })
})

test('failures that ended without a pause do not make the next snapshot begin with one', async () => {
  const { open, end, pass, attempts } = setUp()
  open({ local: true })
  for (const how of ['fail', 'fail', 'succeed']) await end(how, BEAT_MS)
  open()
  await pass()
  assert.equal(attempts[3].pauseMs, 0)
})

test('a snapshot tells by when its records were due once it is fixed, and 0 before that or if it has failed', async () => {
  const { open, end, attempts, pass, waits } = setUp()
  const snapshot = open()
  await pass()
  attempts[0].pinned.dueBy = 42
  assert.equal(snapshot.dueBy(), 0)
  await end('succeed')
  assert.equal(snapshot.dueBy(), 42)
  const late = open({ call: waits.within(BEAT_MS) })
  await pass(2 * BEAT_MS)
  assert.deepEqual([late.outcome.state, late.dueBy()], ['RING_TIMEOUT', 0])
})

test('a write waits for no snapshot that was opened after it', () => {
  const { snapshots, open } = setUp()
  const earlier = open()
  const free = snapshots.barrier([{ key: 'k' }])
  open()
  earlier.release()
  assert.equal(free(), true)
})

test('a snapshot is of the parts that it names, or else of all unless each of its ranges is one key', async () => {
  for (const [ranges, parts, expected] of [
    [[RANGE], [1], [1]],
    [[...pointIn(0), RANGE], undefined, upTo(PARTS)],
  ]) {
    const { snapshots, pass, attempts } = setUp()
    snapshots.open(ranges, FOREVER, false, parts)
    await pass()
    assert.deepEqual(attempts[0].parts, expected)
  }
})

test("while the cluster is being restored, only the restore's own snapshots are attempted", async () => {
  const { open, end, roster } = setUp()
  roster.map.restore = {}
  const [other, own] = [open(), open({ call: { ...FOREVER, isRestore: true } })]
  await end('succeed')
  assert.deepEqual([other.outcome.state, own.outcome.state], ['pending', 'done'])
})

/** Ends an attempt with a state in which part 1 is from before the restore, or from after it. */
function fixAt({ roster, attempts, pass }, at, isRestored) {
  roster.isRestoredAt = (part) => part === 0 || isRestored
  attempts[at].pinned.versions.set(0, 5).set(1, 5)
  attempts[at].succeed()
  return pass()
}

test('a local snapshot of a half-restored copy is given up for one that is voted on', async () => {
  for (const isRestored of [true, false]) {
    const world = setUp()
    const { attempts } = world
    const { outcome } = world.open({ local: true })
    await world.pass()
    await fixAt(world, 0, isRestored)
    if (!isRestored) await fixAt(world, 1, false)
    assert.deepEqual(
      [outcome.value, attempts.map(({ vote }) => vote), attempts[0].pinned.unpinned],
      isRestored ? [1, [false], 0] : [2, [false, true], 1],
    )
  }
})

test('a snapshot that ceases to be local waits for the voted attempt that is under way', async () => {
  const world = setUp()
  for (const local of [false, true]) world.open({ local })
  await world.pass()
  await fixAt(world, 1, false)
  assert.equal(world.attempts.length, 2)
  await fixAt(world, 0, true)
  assert.deepEqual(
    world.attempts.map(({ vote }) => vote),
    [true, false, true],
  )
})

test('a snapshot that ceases to be local is attempted at once, though a voted one waits for its part', async () => {
  const world = setUp()
  world.routes[2].readable = false
  world.open()
  world.open({ ranges: pointIn(1), local: true })
  await world.pass()
  await fixAt(world, 0, false)
  assert.deepEqual(
    world.attempts.map(({ vote }) => vote),
    [false, true],
  )
})

test("a snapshot of one queue's records needs only the queue's part", async () => {
  const { open, end, routes, attempts, pass } = setUp()
  const jobs = prefixRange(namedPrefix('j', 'q') + KINDS.job)
  const own = partOf(jobs.gte, PARTS)
  for (const [part, route] of routes.entries()) route.readable = part === own
  const snapshot = open({ ranges: [jobs] })
  await pass()
  assert.deepEqual(attempts[0]?.parts, [own])
  await end('succeed')
  assert.equal(snapshot.outcome.state, 'done')
})

test('an attempt with a snapshot of all parts takes its list of them, and fixed snapshots let go of their ranges', async () => {
  const { open, end, attempts } = setUp()
  const [point, whole] = [open({ ranges: pointIn(2) }), open()]
  await end('succeed')
  assert.deepEqual([attempts[0].parts, point.ranges, whole.ranges], [upTo(PARTS), [], []])
})

test('at most 100,000 snapshots wait at one time', () => {
  const { snapshots } = setUp()
  const open = () => snapshots.open([RANGE], FOREVER, false).state?.code
  for (let count = 1; count < 100_000; count++) open()
  assert.deepEqual([open(), open()], [undefined, 'RING_OVERLOADED'])
})
