// Every link graph, every quorum and every first master, against the real decision function.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { decide } from '../../lib/arbitration/decide.ts'

function* graphs(nodes) {
  const pairs = nodes.flatMap((a) => nodes.filter((b) => a < b).map((b) => [a, b]))
  for (let mask = 0; mask < 2 ** pairs.length; mask++) {
    const edges = pairs.filter((_, bit) => mask & (1 << bit))
    yield new Map(nodes.map((node) => [node, edges.filter((e) => e.includes(node)).map(([a, b]) => a + b - node)]))
  }
}

/** Lets each replica decide in turn until nothing changes, and returns the able masters. */
function settle(links, line, w, first) {
  const reaches = (a, b) => a === b || links.get(a).some((x) => x === b || links.get(x).includes(b))
  const sets = [{ voters: line.map((node) => ({ node, incarnation: 1, votes: 1, role: 'unit' })), w }]
  const blank = { incarnation: 1, torn: false, able: false, willing: false, seesMaster: false }
  const reports = new Map(line.map((node) => [node, { ...blank, role: node === first ? 'master' : 'follower' }]))
  const decisionOf = (self) =>
    decide({
      ...{ self, incarnation: 1, role: reports.get(self).role, torn: false, fit: true, sets, line },
      node: (node) => (reaches(self, node) ? { links: links.get(node), clients: false, disk: 'working' } : undefined),
      reports: new Map([...reports].filter(([node]) => node !== self && reaches(self, node))),
    })
  // A takeover's r votes meet every write quorum, so it deposes any other master.
  const elect = (winner) => {
    for (const [node, report] of reports) report.role = node === winner ? 'master' : 'follower'
  }
  for (let step = 0; step < 20; step++) {
    for (let pass = 0; pass < 3; pass++) for (const node of line) Object.assign(reports.get(node), decisionOf(node))
    const mover = line.toReversed().find((node) => !['stay', 'defer'].includes(reports.get(node).action.type))
    if (mover === undefined) return line.filter((node) => reports.get(node).role === 'master' && reports.get(node).able)
    const { action } = reports.get(mover)
    if (action.type === 'step-down') reports.get(mover).role = 'follower'
    else elect(action.to ?? mover)
  }
  return 'never settles'
}

for (const [size, replicas] of [
  [3, 3],
  [4, 3],
  [4, 4],
  [5, 3],
  [5, 4],
  [5, 5],
]) {
  test(`${size} nodes, L = ${replicas}: one replica serves wherever the quorums are connected, and it stays`, () => {
    const nodes = Array.from({ length: size }, (_, at) => at + 1)
    const line = nodes.slice(0, replicas)
    for (const links of graphs(nodes)) {
      const reach = (a) => line.filter((b) => a === b || links.get(a).some((x) => x === b || links.get(x).includes(b)))
      for (let w = 1; w <= replicas; w++) {
        const connected = line.some((node) => reach(node).length >= Math.max(w, replicas + 1 - w))
        for (const first of [0, ...line]) {
          const masters = settle(links, line, w, first)
          if (masters.length === (connected ? 1 : 0)) continue
          assert.fail(`${JSON.stringify([...links])}, w = ${w}, first master ${first}: ${masters}`)
        }
      }
    }
  })
}
