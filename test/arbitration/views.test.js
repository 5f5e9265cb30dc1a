import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Views } from '../../lib/arbitration/views.ts'

const SUSPECT = 100
const CLIENT = -7
const PLAIN = { runId: 1, hearsYou: true, links: [], clients: false, disk: 'working', reportsVersion: 1 }
const hello = (sequence, fields) => ({ ...PLAIN, sequence, reports: [{ part: 0 }], ...fields })

/** Takes in a hello as the mesh does: over the node's own link, or through `relay`. */
function hear(views, node, now, { relay = 0, ...fields } = {}) {
  views.update(node, hello((views.all.get(node)?.hello.sequence ?? 0) + 1, fields))
  Object.assign(views.all.get(node), { heardAt: now }, relay ? { relay } : { heardDirectAt: now })
  return views
}

const fresh = () => new Views(SUSPECT)
const hopAt = (views, node, now) => views.route(now) && views.reached(node)?.hop

test('at first nobody is linked, heard or reached', () => {
  const views = fresh()
  views.linkClosed(2)
  assert.deepEqual([views.links, views.clients, views.hears(2, 0), views.reached(2)], [[], false, false, undefined])
})

test('a hello is news only if it changes the links, the disk, the reports or the run of the process', () => {
  const news = (fields) => hear(fresh(), 2, 0).update(2, hello(2, fields))
  assert.equal(news({}), undefined)
  assert.equal(news({ reports: null, reportsVersion: 2 }), undefined)
  for (const fields of [
    { hearsYou: false },
    { clients: true },
    { disk: 'stalled' },
    { links: [3] },
    { links: [3], reportsVersion: 2 },
    { runId: 2, reports: null },
  ]) {
    assert.equal(news(fields), 'anything', JSON.stringify(fields))
  }
})

test('new reports are news of only the parts whose report has come, gone or changed', () => {
  const report = (part, fields) => ({ part, role: 'follower', replicaSet: { index: 0, sets: [{}] }, ...fields })
  const views = hear(fresh(), 2, 0, { reports: [0, 1, 2, 3, 4].map((part) => report(part)) })
  const reports = [
    report(0),
    report(1, { role: 'master' }),
    report(2, { replicaSet: { index: 7, sets: [{}] } }),
    report(3, { replicaSet: { index: 0, sets: [] } }),
    report(5),
  ]
  assert.deepEqual(views.update(2, hello(2, { reports, reportsVersion: 2 })), [1, 2, 3, 4, 5])
})

test('a late or repeated hello does not replace a newer one', () => {
  const views = hear(fresh(), 2, 0)
  views.update(2, hello(5, { links: [3] }))
  for (const sequence of [4, 5]) assert.equal(views.update(2, hello(sequence, { links: [4] })), undefined)
  assert.deepEqual(views.all.get(2).hello.links, [3])
})

test('reports stand until a hello brings others, and a restart voids them', () => {
  const views = hear(hear(fresh(), 2, 0), 2, 0, { reports: null })
  assert.deepEqual([...views.all.get(2).reports.keys()], [0])
  hear(views, 2, 0, { runId: 2, reports: null })
  assert.deepEqual([views.all.get(2).reports.size, hopAt(views, 2, 0)], [0, undefined])
})

test('a client cannot report on replicas', () => {
  assert.equal(hear(fresh(), CLIENT, 0).all.get(CLIENT).reports.size, 0)
})

test('the links are the members that are heard and that hear, in order, and clients are noted apart', () => {
  const views = fresh()
  for (const node of [5, 2, 3]) hear(views, node, 0)
  hear(views, 4, 0, { hearsYou: false })
  hear(views, 6, 0, { relay: 2 })
  views.route(0)
  assert.deepEqual([views.links, views.clients], [[2, 3, 5], false])
  hear(views, CLIENT, 0).route(0)
  assert.deepEqual([views.links, views.clients], [[2, 3, 5], true])
})

test('a node is lost after a silence of suspectAfter, and each change of its hop is told once', () => {
  const views = hear(fresh(), 2, 50)
  assert.deepEqual([views.route(50), views.route(149), views.reached(2).hop], [[2], [], 2])
  assert.deepEqual([views.route(150), views.links, views.reached(2)], [[2], [], undefined])
})

test('a closed socket ends the link at once', () => {
  const views = hear(fresh(), 2, 0)
  views.linkClosed(2)
  assert.equal(hopAt(views, 2, 0), undefined)
})

test('a member is reached through a neighbor that has a link with it, for as long as it is heard', () => {
  const views = hear(hear(hear(fresh(), 2, 90), 3, 90, { links: [4] }), 4, 50, { relay: 2 })
  assert.deepEqual([hopAt(views, 4, 149), hopAt(views, 4, 150)], [3, undefined])
})

test('a client is reached through the neighbor that it last spoke through', () => {
  const views = hear(hear(hear(fresh(), 2, 0), 3, 0), CLIENT, 0, { relay: 3 })
  assert.equal(hopAt(views, CLIENT, 0), 3)
  views.linkClosed(3)
  assert.equal(hopAt(views, CLIENT, 0), undefined)
})

test("this node's own stall does not count as silence, and earns no credit beyond the present", () => {
  const after = (stallMs, now) => {
    const views = hear(fresh(), 2, 0)
    views.discountStall(stallMs, 500)
    return hopAt(views, 2, now)
  }
  assert.deepEqual([after(450, 549), after(450, 550)], [2, undefined])
  assert.deepEqual([after(900, 599), after(900, 600)], [2, undefined])
})

test('a client that has long been silent is forgotten, and a member never is', () => {
  const views = hear(hear(fresh(), 2, 0), CLIENT, 0)
  views.route(10 * SUSPECT)
  assert.deepEqual([...views.all.keys()], [2, CLIENT])
  views.route(10 * SUSPECT + 1)
  assert.deepEqual([...views.all.keys()], [2])
})

test('a stall is credited to a link and to a relayed node each by itself', () => {
  const views = hear(hear(fresh(), 2, 0), 4, 0, { relay: 2 })
  views.discountStall(450, 500)
  assert.deepEqual([views.hears(2, 549), views.hears(2, 550)], [true, false])
  hear(views, 2, 540, { links: [4] })
  assert.deepEqual([hopAt(views, 4, 549), hopAt(views, 4, 550)], [2, undefined])
})
