import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ClusterClock } from '../../lib/cluster/cluster-clock.ts'

const START = 1_000_000_000
const HOUR = 3_600_000

/** A test moves `own.now` and `own.error`. Every other time is given as its distance from the true time. */
function setUp(error = 0) {
  const own = { now: 0, error }
  const truth = () => START + own.now
  const clock = new ClusterClock({ now: () => own.now, wall: () => truth() + own.error })
  const peer = (wall, agreed) => ({
    wall: truth() + wall,
    agreed: agreed === undefined ? null : truth() + agreed,
    askedAt: own.now,
    heardAt: own.now,
  })
  const vote = (readings, { member = true, logged = -Infinity } = {}) =>
    clock.vote(readings, member, () => truth() + logged)
  return { own, clock, peer, vote, off: () => clock.wall() - truth() }
}

test("monotonic time and timers are the node's own", () => {
  const [calls, task, cancel] = [[], () => {}, () => {}]
  const note = (...args) => calls.push(args) && cancel
  const clock = new ClusterClock({ now: () => 7, after: note, soon: note })
  assert.deepEqual([clock.now(), clock.after(5, task, true)], [7, cancel])
  clock.soon(task)
  assert.deepEqual(calls, [[5, task, true], [task]])
})

test('until it has seen another clock it goes by its own, and reports no agreed time', () => {
  const { own, clock, vote, off } = setUp()
  vote([])
  own.error = HOUR
  assert.deepEqual([off(), clock.errorMs, clock.report()], [HOUR, 0, { wall: START + HOUR, agreed: null }])
})

test('clocks within a second of its own confirm it, and do not move it', () => {
  const { clock, peer, vote, off } = setUp()
  vote([peer(1000), peer(1000)])
  assert.deepEqual([off(), clock.report()], [0, { wall: START, agreed: START }])
})

test('a clock that is outvoted follows the median, and still reports its own time', () => {
  for (const error of [HOUR, -HOUR]) {
    const { clock, peer, vote, off } = setUp(error)
    vote([peer(0), peer(-error)])
    assert.deepEqual([off(), clock.errorMs, clock.report()], [0, error, { wall: START + error, agreed: START }])
  }
})

test('a reading is carried forward from the middle of its round trip', () => {
  const { own, peer, vote, off } = setUp(HOUR)
  own.now = 100
  const reading = { ...peer(0), askedAt: 0, heardAt: 200 }
  own.now = 5000
  vote([reading, reading])
  assert.equal(off(), 0)
})

test('a slow or old reading may differ by more before it disagrees', () => {
  for (const [askedAt, heardAt, allowed] of [
    [0, 0, 1000],
    [-400, 0, 1250],
    [-8000, -8000, 2000],
  ]) {
    const { clock } = setUp()
    const agrees = (by) =>
      clock.agreesWith({ wall: START + (askedAt + heardAt) / 2 + by, agreed: null, askedAt, heardAt })
    assert.deepEqual([allowed, -allowed, allowed + 1, -allowed - 1].map(agrees), [true, true, false, false])
  }
})

test('a jump counts only once the others have been asked, and have jumped too', () => {
  const { own, peer, vote, off } = setUp()
  vote([peer(0), peer(0)])
  Object.assign(own, { now: 500, error: HOUR })
  assert.equal(off(), 0)
  vote([peer(HOUR), peer(HOUR)])
  assert.equal(off(), HOUR)
})

test('between votes its own clock may drift by a second and an eighth of the time', () => {
  const { own, peer, vote, off } = setUp()
  vote([peer(0), peer(0)])
  Object.assign(own, { now: 8000, error: 2000 })
  assert.equal(off(), 2000)
  own.error++
  assert.equal(off(), 0)
})

test('a node that reaches nobody keeps to the last outcome, however long that lasts', () => {
  const { own, peer, vote, off } = setUp(10_000)
  vote([peer(0), peer(0)])
  for (; own.now < HOUR; own.now += 10_000) vote([])
  assert.equal(off(), 0)
})

test('a member that is left alone trusts its own clock, jumps included', () => {
  const { own, clock, peer, vote, off } = setUp(HOUR)
  vote([peer(0), peer(0)])
  clock.trustOwn()
  own.error = -HOUR
  assert.equal(off(), -HOUR)
  const lone = setUp().clock
  lone.trustOwn()
  assert.equal(lone.report().agreed, START)
})

test('in a tie the clock that has not jumped wins, whichever it is and whichever way the other went', () => {
  for (const jump of [HOUR, -HOUR]) {
    for (const [mine, theirs] of [
      [jump, 0],
      [0, jump],
    ]) {
      const { own, peer, vote, off } = setUp()
      vote([peer(0)])
      own.error = mine
      vote([peer(theirs)])
      assert.equal(off(), 0)
    }
  }
})

test("a newcomer breaks a tie by its peer's agreed time", () => {
  const { clock, peer, vote, off } = setUp(-HOUR)
  vote([peer(0, 0)])
  assert.deepEqual([off(), clock.confirmed], [0, true])
})

test('two members that remember different outcomes come to the same one', () => {
  const outcomes = [
    [0, HOUR],
    [HOUR, 0],
  ].map(([mine, theirs]) => {
    const { clock, peer, vote, off } = setUp(mine)
    clock.trustOwn()
    vote([peer(theirs, theirs)])
    return off()
  })
  assert.deepEqual(outcomes, [0, 0])
})

test('a tie with nothing to go by takes the earlier time, unless the log is past it, and confirms nothing', () => {
  for (const [logged, expected] of [
    [1000, 0],
    [1001, 1001],
    [HOUR - 10, HOUR],
    [HOUR + 5000, HOUR],
  ]) {
    const { clock, peer, vote, off } = setUp(HOUR)
    vote([peer(0)], { logged })
    assert.deepEqual([off(), clock.report().agreed], [expected, null])
  }
})

test('where the log is past the earlier clock and the later is even further from it, the log gives the time', () => {
  for (const [error, other] of [
    [-60_000, HOUR],
    [HOUR, -60_000],
  ]) {
    const { own, peer, vote, off } = setUp(error)
    vote([peer(other)], { logged: -10 })
    assert.equal(off(), -10)
    own.now += 5000
    vote([peer(other)], { logged: -5010 })
    assert.equal(off(), -10)
  }
})

test('a log that is far ahead of both clocks speaks for neither, so the earlier one wins', () => {
  for (const [error, other] of [
    [0, HOUR],
    [HOUR, 0],
  ]) {
    const { own, peer, vote, off } = setUp(error)
    for (; own.now < 1000; own.now += 500) {
      vote([peer(other)], { logged: 24 * HOUR })
      assert.equal(off(), 0)
    }
  }
})

test('a clock that won such a tie is not followed when it jumps ahead', () => {
  for (const [ownJump, peerJump] of [
    [HOUR, 0],
    [0, HOUR],
  ]) {
    const { own, peer, vote, off } = setUp(ownJump ? 0 : -60_000)
    const other = ownJump ? -60_000 : 0
    vote([peer(other)], { logged: -10 })
    own.error += ownJump
    vote([peer(other + peerJump)], { logged: -10 })
    assert.equal(off(), 0)
  }
})

test("a client has no vote, and takes a member's agreed time over that member's clock", () => {
  const { clock, peer, vote, off } = setUp(-HOUR)
  vote([peer(HOUR)], { member: false })
  assert.deepEqual([off(), clock.confirmed], [HOUR, false])
  vote([peer(HOUR, 0)], { member: false })
  assert.deepEqual([off(), clock.confirmed], [0, true])
})
