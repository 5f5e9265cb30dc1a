import assert from 'node:assert/strict'
import { test } from 'node:test'
import { decide, triangleOf } from '../../lib/arbitration/decide.ts'
import { setOf } from '../replication/group.js'

const FOLLOWER = {
  incarnation: 1,
  role: 'follower',
  torn: false,
  records: true,
  able: true,
  willing: true,
  seesMaster: false,
}
const UNABLE = { able: false, willing: false }
const STAY = { type: 'stay' }

/**
 * Node `self` of three units that are all linked, and in line by number. `reports` and `views` change what it knows of
 * a node, and `null` there means that it knows nothing.
 */
function sceneOf({ self = 1, reports = {}, views = {}, ...fields } = {}) {
  const others = (node) => [1, 2, 3].filter((other) => other !== node)
  const reporting = [...new Set([...others(self), ...Object.keys(reports).map(Number)])]
  return {
    ...{ self, incarnation: 1, role: 'follower', torn: false, fit: true, nominated: false },
    ...{ sets: [setOf([1, 2, 3])], line: [1, 2, 3], ...fields },
    node: (node) =>
      views[node] === null ? undefined : { links: others(node), clients: false, disk: 'working', ...views[node] },
    reports: new Map(
      reporting.filter((node) => reports[node] !== null).map((node) => [node, { ...FOLLOWER, ...reports[node] }]),
    ),
  }
}

const action = (fields) => decide(sceneOf(fields)).action
const asMaster = (fields) => action({ role: 'master', ...fields })
const able = (fields) => decide(sceneOf(fields)).able
/** Node 1 has a link with node 2 alone. */
const CUT_OFF = { 1: { links: [2] }, 3: { links: [2] } }

test('with no master, the first able replica in line stands and the others defer', () => {
  assert.deepEqual(
    [1, 2].map((self) => action({ self }).type),
    ['stand', 'defer'],
  )
  for (const first of [UNABLE, null]) assert.equal(action({ self: 2, reports: { 1: first } }).type, 'stand')
})

test('nobody stands against an able master or candidate, but one that is not able does not count', () => {
  for (const role of ['master', 'candidate']) {
    const { action: chosen, seesMaster } = decide(sceneOf({ reports: { 2: { role } } }))
    assert.deepEqual([chosen, seesMaster], [STAY, true])
    assert.equal(action({ reports: { 2: { role, ...UNABLE } } }).type, 'stand')
  }
})

test("a voter's word that it sees a master holds off a takeover, and nobody else's does", () => {
  assert.deepEqual(action({ reports: { 2: { seesMaster: true } } }), STAY)
  assert.equal(action({ reports: { 2: { seesMaster: true, incarnation: 2 }, 4: { seesMaster: true } } }).type, 'stand')
})

test('a replica is able if it is fit and reaches both quorums of working voters', () => {
  assert.deepEqual([able({ reports: { 3: null } }), able({ fit: false })], [true, false])
  const onlyReadFails = [setOf([1, 2, 3], 1)]
  const onlyWriteFails = [setOf([1, 2, 3, 4], 3)]
  for (const sets of [onlyReadFails, onlyWriteFails]) {
    assert.equal(able({ sets }), true)
    assert.equal(able({ sets, reports: { 2: null } }), false)
    assert.equal(able({ sets, reports: { 2: { incarnation: 2 } } }), false)
    assert.equal(able({ sets, views: { 2: { disk: 'stalled' } } }), false)
  }
})

test('in a joint replica set it has to reach the quorums of both', () => {
  const sets = [setOf([1, 2, 3]), setOf([1, 2, 4, 5], 3)]
  assert.deepEqual([able({ sets }), able({ sets, reports: { 4: {} } })], [false, true])
})

test('a replica does not count itself for another incarnation of its node', () => {
  assert.equal(able({ incarnation: 2, reports: { 3: null } }), false)
})

test('a torn log, its own too, counts only when every voter is there', () => {
  assert.equal(able({ reports: { 2: { torn: true }, 3: null } }), false)
  assert.deepEqual([able({ torn: true, reports: { 3: null } }), able({ torn: true })], [false, true])
})

test('where w = L a master from the set counts on any incarnation of a node that works, since it can swap it in', () => {
  const reports = { 2: { incarnation: 2 } }
  assert.equal(able({ sets: [setOf([1, 2])], reports }), true)
  assert.equal(able({ sets: [setOf([1, 2])], reports, views: { 2: { disk: 'none' } } }), false)
  assert.equal(able({ sets: [setOf([1, 3]), setOf([2, 3])], reports }), false)
})

test('a candidate goes on while it is able or has been nominated', () => {
  const role = 'candidate'
  const types = [{}, { fit: false }, { fit: false, nominated: true }].map((fields) => action({ role, ...fields }).type)
  assert.deepEqual(types, ['stay', 'step-down', 'stay'])
})

test('a replica that cannot serve nominates the voting units with records, if it reaches the quorums and nobody acts', () => {
  const unfit = (reports) => action({ fit: false, reports: { 2: UNABLE, 3: UNABLE, ...reports } })
  assert.deepEqual(unfit(), { type: 'nominate', among: [2, 3] })
  assert.deepEqual(unfit({ 2: { ...UNABLE, records: false } }).among, [3])
  assert.deepEqual(unfit({ 2: { ...UNABLE, incarnation: 2 } }).among, [3])
  for (const reports of [
    { 2: {} },
    { 2: { ...UNABLE, role: 'candidate' } },
    { 2: { ...UNABLE, torn: true }, 3: null },
    { 2: { ...UNABLE, records: false }, 3: null },
  ]) {
    assert.deepEqual(unfit(reports), STAY)
  }
})

test('a master steps down without a write quorum, for which a stalled disk still counts', () => {
  const beside = (view) => asMaster({ reports: { 3: null }, views: { 2: view } }).type
  assert.deepEqual([{}, { disk: 'stalled' }, { disk: 'none' }, null].map(beside), [
    'stay',
    'stay',
    'step-down',
    'step-down',
  ])
})

test('a master whose only link is to its standby is not willing, and gives way to it', () => {
  const { action: chosen, willing } = decide(sceneOf({ role: 'master', views: CUT_OFF }))
  assert.deepEqual([chosen, willing], [{ type: 'give-way', to: 2 }, false])
  assert.deepEqual(
    [{}, { fit: false }].map((fields) => decide(sceneOf(fields)).willing),
    [true, false],
  )
})

test('it stays if it has a client, if its standby is not able, or if the standby has nobody else either', () => {
  assert.deepEqual(asMaster({ views: { ...CUT_OFF, 1: { links: [2], clients: true } } }), STAY)
  assert.deepEqual(asMaster({ views: CUT_OFF, reports: { 2: UNABLE } }), STAY)
  assert.deepEqual(asMaster({ views: { ...CUT_OFF, 2: { links: [1] } } }), STAY)
})

test('the standby is the next in line that is reached', () => {
  assert.deepEqual(asMaster({ views: { 1: { links: [3] } }, reports: { 2: null } }), { type: 'give-way', to: 3 })
})

test('master and standby see the same triangle, in which every other node counts as a client', () => {
  for (const self of [1, 2]) {
    const triangle = (views) => Object.values(triangleOf(sceneOf({ self, views }), 1, 2))
    assert.deepEqual(triangle(CUT_OFF), [true, false, true])
    assert.deepEqual(triangle({ 1: { links: [3] }, 2: { links: [] } }), [false, true, false])
  }
  assert.equal(triangleOf(sceneOf({ views: { 2: null } }), 1, 2).standbyClients, false)
})

test('a master that is not fit gives way to the first that is willing, or else able, or else stays', () => {
  const unfit = (reports) => asMaster({ fit: false, reports })
  assert.deepEqual(unfit({ 2: { willing: false } }), { type: 'give-way', to: 3 })
  assert.deepEqual(unfit({ 2: UNABLE, 3: { willing: false } }), { type: 'give-way', to: 3 })
  assert.deepEqual(unfit({ 2: UNABLE, 3: UNABLE }), STAY)
})

test('a slow replica is not willing, and as master gives way only to one that is', () => {
  assert.deepEqual([able({ slow: true }), decide(sceneOf({ slow: true })).willing], [true, false])
  assert.deepEqual(asMaster({ slow: true, reports: { 2: { willing: false } } }), { type: 'give-way', to: 3 })
  assert.deepEqual(asMaster({ slow: true, reports: { 2: { willing: false }, 3: UNABLE } }), STAY)
})

test('a master hands back only to a willing replica that is earlier in line', () => {
  assert.deepEqual(asMaster({ self: 2 }), { type: 'hand-back', to: 1 })
  assert.deepEqual(asMaster({ self: 2, reports: { 1: { willing: false } } }), STAY)
  assert.deepEqual(asMaster({ self: 2, reports: { 1: UNABLE, 3: UNABLE } }), STAY)
})

test('a master that has no link gives way only to a standby that has one', () => {
  const beside = (links) => asMaster({ views: { 1: { links: [] }, 2: { links } } }).type
  assert.deepEqual([beside([3]), beside([])], ['give-way', 'stay'])
})
