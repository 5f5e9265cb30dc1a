// What the scenarios share. They run on the simulator, so every sleep and timeout is simulated time.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { simulate } from '../sim/cluster.js'
import { TYPE_NAMES } from '../sim/lib.js'

/** A scenario is staged, so it must hold at any seed. */
const seed = Number(process.env.RING_SCENARIO_SEED ?? 1)
/** With this, a failure shows every message. */
const verbose = Boolean(process.env.RING_SCENARIO_VERBOSE)

/** By cluster, what its scenario drops. A pattern that catches nothing stages nothing. */
const patternsOf = new WeakMap()

export const WITH_WITNESS = [{ id: 'n1' }, { id: 'n2' }, { id: 'w', role: 'witness' }]

/** Logs are trimmed at once, so a replica that falls behind needs a copy. */
export const SHORT_LOGS = { tailBytes: 1000, logBytes: 5000, flushMs: 10 }

/**
 * Unless `settings` say otherwise there are three units and one part, part 0.
 * Its master is n1, its standby n3, and n2 is last in line.
 */
export function scenario(name, ...rest) {
  const story = rest.pop()
  const [{ options, skip, ...settings } = {}] = rest
  const staged = async (cluster) => {
    patternsOf.set(cluster, [])
    await story(cluster)
    const idle = patternsOf.get(cluster).filter(({ caught }) => !caught)
    assert.deepEqual(idle, [], 'Every message that the scenario drops has been sent')
  }
  test(name, { skip }, () => simulate({ seed, verbose, ...settings, options: { parts: 1, ...options } }, staged))
}

/** 'ok', or the error's code. */
export function outcome(promise) {
  return promise.then(
    () => 'ok',
    (error) => error.code ?? error,
  )
}

/** The read gives no answer for as long as it is let wait. */
export async function assertNoAnswer(db, key, timeout = 2000) {
  assert.equal(await db.get(key, { timeout }).catch((error) => error.code), 'RING_TIMEOUT')
}

export async function assertPending(cluster, promise, ms) {
  assert.equal(await Promise.race([promise, cluster.sleep(ms).then(() => 'pending')]), 'pending')
}

/** A pattern names a message's fields, with `from`, `to`, `query` and `command` (types), and any test as `where`. */
function matcher({ where = () => true, ...fields }) {
  for (const [field, names] of Object.entries(TYPE_NAMES)) {
    for (const name of [fields[field] ?? []].flat())
      assert.ok(names.includes(name), `The protocol has the ${field} "${name}"`)
  }
  return (sent, from, to) => {
    const message = sent.type === 'relay' ? sent.message : sent
    const ends = sent.type === 'relay' ? { from: undefined, to: undefined } : { from, to }
    const facts = { ...message, ...ends, query: message.query?.type, command: message.command?.type }
    return Object.entries(fields).every(([name, value]) => [value].flat().includes(facts[name])) && where(message)
  }
}

/** Takes these messages off the wire, until `stop()` or `deliver()`. A relayed one has no `from` and no `to`. */
export function drop(cluster, pattern) {
  const use = { pattern, caught: false }
  patternsOf.get(cluster)?.push(use)
  return dropIfSent(cluster, pattern, () => Object.assign(use, { caught: true }))
}

/** The same, as a precaution against a message that the scenario does not need, and that may never be sent. */
export function dropIfSent(cluster, pattern, onCatch = () => true) {
  const matches = matcher(pattern)
  const filter = cluster.network.drop((...sent) => matches(...sent) && onCatch())
  return { ...filter, first: () => firstOf(cluster, filter.caught, pattern).then(({ message }) => message) }
}

/** Notes these messages as they pass. It does not see those that an earlier `drop` takes. */
export function overhear(cluster, pattern) {
  const matches = matcher(pattern)
  const heard = []
  const { stop } = cluster.network.drop((...sent) => void (matches(...sent) && heard.push(sent[0])))
  return { heard, stop, first: () => firstOf(cluster, heard, pattern) }
}

function firstOf(cluster, list, pattern) {
  return cluster.until(() => list[0], { every: 1, within: 10_000, what: `a message like ${JSON.stringify(pattern)}` })
}

export function carries(type) {
  return ({ entries }) => entries.some(({ command }) => command.type === type)
}

export async function serving(db, key = 'k') {
  return (await db.cluster.locate(key)).serving
}

export function untilServing(cluster, id, key = 'k') {
  return cluster.until(async () => (await serving(cluster.node(id), key)) === id, { what: `${id} to serve ${key}` })
}

/** A key whose location has these fields. */
export async function keyAt(db, fields, prefix = 'k') {
  for (let i = 0; i < 1000; i++) {
    const location = await db.cluster.locate(`${prefix}${i}`)
    if (Object.entries(fields).every(([name, value]) => location[name] === value)) return `${prefix}${i}`
  }
  assert.fail(`No key lies at ${JSON.stringify(fields)}`)
}

/** A client, a key `a` and a key `b` in parts of these two owners, and n3's handle as `db`. */
export async function twoParts(cluster, ownerOfA, ownerOfB) {
  const client = await cluster.connect('client')
  const [a, b] = [await keyAt(client, { owner: ownerOfA }), await keyAt(client, { owner: ownerOfB })]
  const [partA, partB] = [(await client.cluster.locate(a)).part, (await client.cluster.locate(b)).part]
  const putBoth = (db, value) => db.batch([a, b].map((key) => ({ type: 'put', key, value })))
  return { client, a, b, partA, partB, putBoth, db: cluster.node('n3') }
}

export async function replicasOf(db, key = 'k') {
  return (await db.cluster.locate(key)).replicas.map(({ id }) => id).sort()
}

export function untilLocal(cluster, id, key, value) {
  const holds = async () => (await cluster.node(id).get(key, { consistency: 'local' })) === value
  return cluster.until(holds, { what: `${id}'s own copy of ${key} to be ${value}` })
}

/** A list that grows with this handle's cluster events, each with its `event` name. */
export function eventsOf(db, ...names) {
  const events = []
  for (const event of names) db.cluster.on(event, (fields) => events.push({ event, ...fields }))
  return events
}

export function untilAlarm(cluster, via, kind) {
  const find = async () => (await cluster.node(via).cluster.status()).alarms.find((alarm) => alarm.kind === kind)
  return cluster.until(find, { every: 100, what: `a ${kind} alarm` })
}

/** Removes a member, and switches its machine off for good. */
export async function retire(cluster, id, via = 'n1') {
  await cluster.node(via).cluster.remove(id, { timeout: 60_000 })
  if (cluster.host(id).state === 'open') await cluster.close(id)
  cluster.hosts.delete(id)
}

/** Writes `count` records, and returns them as a model. */
export async function fill(db, count, valueBytes = 0) {
  const entries = Array.from({ length: count }, (_, i) => [`filled/${i}`, `${i}`.padEnd(valueBytes, '.')])
  await Promise.all(entries.map(([key, value]) => db.put(key, value)))
  return new Map(entries)
}

export async function assertHolds(db, model, options) {
  assert.deepEqual(new Map(await db.iterator(options).all()), model)
}

/** Every unit of a cluster of three or fewer comes to hold the model in its own copy. */
export async function assertCopiesHold(cluster, model) {
  await cluster.healthy()
  await cluster.sleep(200)
  for (const { db } of cluster.members) await assertHolds(db, model, { consistency: 'local' })
}

/** Runs `step` over and over in each of some lanes. An error in any step fails the scenario. */
export function repeat(cluster, step, { lanes = 1, gap = 20 } = {}) {
  let stopped = false
  const running = Array.from({ length: lanes }, async (_, lane) => {
    for (let round = 0; !stopped; round++) {
      await step(round, lane)
      await cluster.sleep(gap)
    }
  })
  return () => {
    stopped = true
    return Promise.all(running)
  }
}

/** Puts, deletes and batches, each read back, none of which may fail. The function returned ends it with the model. */
export function startLoad(cluster, db, { model = new Map(), lanes = 2, gap = 40 } = {}) {
  const step = async (round, lane) => {
    const [key, other] = [round, round + 7].map((n) => `load/${lane}/${n % 23}`)
    const operations = [round % 5 === 4 ? { type: 'del', key } : { type: 'put', key, value: `${round}` }]
    if (round % 3 === 2) operations.push({ type: 'put', key: other, value: `${round}` })
    await db.batch(operations)
    for (const { key, value } of operations) value === undefined ? model.delete(key) : model.set(key, value)
    assert.equal(await db.get(key), model.get(key))
  }
  const stop = repeat(cluster, step, { lanes, gap })
  return () => stop().then(() => model)
}

/** Reads a watch into `events` and `cache`. `ended` gives its outcome. */
export function follow(db, options) {
  const events = []
  const cache = new Map()
  const read = async () => {
    for await (const event of db.watch(options)) {
      if (event.type === 'synced') watcher.synced = true
      else events.push(event)
      if (event.type === 'put') cache.set(event.key, event.value)
      if (event.type === 'del') cache.delete(event.key)
    }
  }
  const watcher = { events, cache, synced: false, ended: outcome(read()) }
  return watcher
}

export const upTo = (count) => Array.from({ length: count }, (_, i) => i)
