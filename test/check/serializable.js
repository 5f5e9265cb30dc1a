// A strict-serializability checker for transactions that read lists and append to them.
//
// A transaction is { start, end, outcome, steps }, with outcomes as in linearizable.js. A step is
// { key, read: [elements] } or { key, append: element }. No element is appended to one key twice.
// A read shows the order of every append before it, so the dependencies can be worked out and need no search.
import { findCycle } from './cycle.js'

class Anomaly extends Error {
  constructor(anomaly, detail) {
    super(anomaly)
    this.verdict = { ok: false, anomaly, ...detail }
  }
}

/** Returns `{ ok: true }`, or `{ ok: false, anomaly, transactions }` with the `key`, or the `edges` of a cycle. */
export function checkStrictlySerializable(history) {
  try {
    const keys = indexByKey(history)
    const committed = new Set(history.filter((tx) => tx.outcome === 'ok'))
    for (const list of keys.values()) {
      checkReads(list)
      for (const element of list.order) committed.add(list.writers.get(element))
    }
    const graph = new Map([...committed].map((tx) => [tx, []]))
    const link = (from, to, kind) => from !== to && graph.get(from).push({ to, kind })
    for (const list of keys.values()) linkByData(list, committed, link)
    linkByTime([...committed], link)
    const cycle = findCycle(graph)
    if (!cycle) return { ok: true }
    return { ok: false, anomaly: 'cycle', transactions: cycle.map((e) => e.from), edges: cycle.map((e) => e.kind) }
  } catch (error) {
    if (error instanceof Anomaly) return error.verdict
    throw error
  }
}

/** For each key: who appended what, the reads, and the longest list read. Only an 'ok' transaction's reads count. */
function indexByKey(history) {
  const keys = new Map()
  for (const tx of history) {
    const own = new Map()
    for (const step of tx.steps) {
      const { key } = step
      if (!keys.has(key)) keys.set(key, { key, writers: new Map(), appends: new Map(), reads: [], order: [] })
      const list = keys.get(key)
      if ('append' in step) {
        if (list.writers.has(step.append)) throw new Error(`${step.append} is appended to ${key} twice`)
        list.writers.set(step.append, tx)
        own.set(key, [...(own.get(key) ?? []), step.append])
        list.appends.set(tx, own.get(key))
      } else if (tx.outcome === 'ok') {
        list.reads.push({ tx, elements: step.read, own: own.get(key) ?? [] })
        if (step.read.length > list.order.length) list.order = step.read
      }
    }
  }
  return keys
}

function checkReads({ key, writers, appends, reads, order }) {
  const longest = reads.find((read) => read.elements === order)?.tx
  const refuse = (anomaly, ...transactions) => {
    throw new Anomaly(anomaly, { key, transactions })
  }
  if (new Set(order).size < order.length) refuse('applied twice', longest)
  order.forEach((element, at) => {
    const writer = writers.get(element)
    if (!writer) refuse('never written', longest)
    if (writer.outcome === 'failed') refuse('aborted read', writer, longest)
    const nth = appends.get(writer).indexOf(element)
    if (nth > 0 && order[at - 1] !== appends.get(writer)[nth - 1]) refuse('appends out of order', writer, longest)
  })
  for (const { tx, elements, own } of reads) {
    if (elements.some((element, at) => element !== order[at])) refuse('incompatible orders', tx, longest)
    const others = elements.length - own.length
    const mine = elements.filter((element) => writers.get(element) === tx)
    if (mine.length !== own.length || own.some((element, at) => elements[others + at] !== element)) {
      refuse('own writes misread', tx)
    }
    const writer = writers.get(elements[others - 1])
    if (writer && appends.get(writer).at(-1) !== elements[others - 1]) refuse('intermediate read', writer, tx)
  }
}

function linkByData({ writers, reads, order }, committed, link) {
  const writerAt = (at) => writers.get(order[at])
  const seen = new Set(order)
  // Committed appends that nobody read come after all that were read, in an order that is not known.
  const unseen = [...writers].filter(([element, tx]) => !seen.has(element) && committed.has(tx)).map(([, tx]) => tx)
  const writersFrom = (at) => (at < order.length ? [writerAt(at)] : unseen)
  for (let at = 1; at <= order.length; at++) {
    for (const next of writersFrom(at)) link(writerAt(at - 1), next, 'ww')
  }
  for (const { tx, elements, own } of reads) {
    const others = elements.length - own.length
    if (others > 0) link(writerAt(others - 1), tx, 'wr')
    for (const next of writersFrom(others)) link(tx, next, 'rw')
  }
}

/** Links each transaction from the latest ones that ended before it began. The other pairs follow from those. */
function linkByTime(transactions, link) {
  const moments = transactions.flatMap((tx) => [
    { tx, at: tx.start, ends: 0 },
    ...(tx.outcome === 'ok' ? [{ tx, at: tx.end, ends: 1 }] : []),
  ])
  let latest = []
  for (const { tx, ends } of moments.sort((a, b) => a.at - b.at || a.ends - b.ends)) {
    if (ends) latest = [...latest.filter((other) => other.end >= tx.start), tx]
    else for (const other of latest) link(other, tx, 'real time')
  }
}
