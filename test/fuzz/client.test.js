// A client that keeps to the layout of the messages and to nothing else.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { partOf } from '../../lib/base/data.ts'
import { FrameReader, MAX_FRAME_BYTES, writeFrame } from '../../lib/cluster/frame.ts'
import { packParties } from '../../lib/protocol/commands.ts'
import { query as anyQuery } from '../../lib/protocol/queries.ts'
import { NEWEST_VERSION, OLDEST_VERSION } from '../../lib/protocol/versions.ts'
import { createCluster } from '../../lib/testing/index.ts'
import { Dice } from '../sim/dice.js'
import { invent } from './invent.js'
import { NON_NUMBERS, ODD_NUMBERS } from './mutate.js'
import { inventOperation } from './operations.js'

const SEED = Number(process.env.RING_TEST_SEED ?? 1)
const MESSAGES = Number(process.env.RING_TEST_MESSAGES ?? 3000)
const PARTS = 3
const CLIENT = -7
const PING = 1_000_000
const ODD_TEXTS = ['', '*', 'd', 'e', 'm', 'S000', 'd\0', 'd\uffff', 'd\ud800', '\uffff', `d${'x'.repeat(8400)}`]

const hello = (sequence) => ({
  ...{ type: 'hello', runId: 5, sequence, hearsYou: true, links: [1, 2, 3], clients: false, mapVersion: 2 ** 30 },
  ...{
    disk: 'none',
    directoryId: 0,
    logPositionAtOpen: 0,
    logPosition: 0,
    reportsVersion: 1,
    reports: [],
    yourReportsVersion: 0,
  },
})

/** As an honest client might send it. Tokens and sequences recur, so that messages meet what earlier ones left. */
function soundMessage(dice, count) {
  const key = `dodd${dice.int(0, 9)}`
  const part = partOf(key, PARTS)
  const token = dice.int(1, 4)
  const id = { caller: CLIENT, sequence: dice.int(count - 20, count) }
  const range = { gte: 'd', lt: 'e' }
  const target = { epoch: 0, index: dice.int(0, 50) }
  const targets = [{ part, target }]
  const request = {
    ...{ ...id, lowest: 0, since: 2 ** 30, checks: dice.chance(0.2) ? [{ key, version: 0, value: null }] : [] },
    writes: [{ key, value: dice.pick([null, Buffer.of(1)]), ttl: dice.pick([0, 50]), expiresAt: 0 }],
  }
  const listed = [part, (part + 1) % PARTS].map((part) => ({ part, sequence: id.sequence }))
  const parties = packParties(dice.chance(0.2) ? oddened(dice, listed) : listed).subarray(dice.chance(0.05) ? 1 : 0)
  const write = (command) => ({
    type: 'write',
    id: 1,
    part,
    command,
    ticket: 0,
    manner: 'plain',
    again: dice.chance(0.3),
  })
  // A member takes a query with the last one's id for a repeat, and does not work on it.
  const query = (query) => ({ type: 'query', id: dice.chance(0.1) ? count - 1 : count, query })
  const operation = inventOperation(dice)
  const operating = write({ type: 'write', ...request, checks: [], writes: [], operations: [operation] })
  const direct = dice.pick([
    ...Array(3).fill(write({ type: 'write', ...request })),
    ...Array(3).fill({ ...operating, part: partOf(operation.key, PARTS) }),
    write({ type: 'write', shared: true, ...request }),
    write({ type: 'prepare', ...request, age: count, parties }),
    write({ type: 'decide', ...id, commit: dice.chance(0.5), ...(dice.chance(0.5) && { others: [count] }) }),
    write({ type: 'forget', requests: [id] }),
    write({ type: 'rebase', version: 10 }),
    { type: 'ask', id: 1, part, key, have: 0, target, settle: true },
    query({ type: 'pause', token, parts: [part], ranges: [range], ms: 5 }),
    query({ type: 'pin', token, targets, ranges: [range], paused: false }),
    query({ type: 'confirm', token, targets }),
    query({ type: 'lookup', token, keys: [key] }),
    query({ type: 'page', token, range, reverse: dice.chance(0.5), limit: 5, values: true }),
    query({ type: 'rows', token, range, reverse: dice.chance(0.5), limit: 5, values: dice.chance(0.5) }),
    query({ type: 'changes', range, from: [{ part, position: { version: dice.int(0, 50), seen: 0 } }] }),
    query({ type: 'history', ranges: [range], from: [{ part, position: { version: dice.int(0, 50), seen: 0 } }] }),
    query({ type: 'subscribe', parts: [part], offset: 0, edits: [{ range, wanted: dice.chance(0.8) }], takenBytes: 0 }),
    query({ type: 'reserve', token, part, keys: [key], holding: false }),
    query({ type: 'tally', from: key, versions: Array(PARTS).fill(0) }),
    query({ type: 'linked', node: dice.int(-1, 3), runId: 5 }),
    query({ type: 'poll' }),
    query(invent(anyQuery, dice)),
    { type: 'release', what: dice.pick(['pin', 'pause', 'reservation', 'subscription', 'query']), token },
    { type: 'renew', tokens: [token] },
    hello(count),
  ])
  return dice.chance(0.2) ? { type: 'relay', from: CLIENT, to: dice.int(1, 3), message: direct } : direct
}

function oddened(dice, value, name) {
  if (typeof value === 'number' && dice.chance(0.2)) return dice.pick(dice.chance(0.05) ? NON_NUMBERS : ODD_NUMBERS)
  if (['key', 'gte', 'lt'].includes(name) && dice.chance(0.1)) return dice.pick(ODD_TEXTS)
  if (Array.isArray(value)) {
    return dice.pick([value, value, value, value, [], [...value, ...value]]).map((item) => oddened(dice, item))
  }
  if (value?.constructor !== Object) return value
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, oddened(dice, field, name)]))
}

/** Resolves to a function that sends a message, and waits until the member has taken it or has hung up. */
async function dial(cluster, id, seen) {
  const stream = await cluster.network.transport('odd').connect(id, new AbortController().signal)
  const reader = new FrameReader(MAX_FRAME_BYTES)
  let taken
  stream.on('error', () => {}).on('close', () => taken?.(false))
  stream.on('end', () => stream.destroy())
  stream.on('data', (chunk) => {
    for (const message of reader.read(chunk)) {
      seen.add(message.reply?.type ?? message.type)
      if (message.id === PING) taken(true)
    }
  })
  const who = { cluster: '', no: CLIENT, id: '', runId: 5, directoryId: 0, founding: 0 }
  stream.write(
    writeFrame([{ type: 'greeting', protocol: NEWEST_VERSION, oldestProtocol: OLDEST_VERSION, ...who }, hello(0)]),
  )
  const ping = { type: 'ask', id: PING, part: 0, key: '', have: 0, target: null, settle: false }
  return (message) =>
    new Promise((resolve) => {
      taken = resolve
      if (stream.destroyed) resolve(false)
      else stream.write(writeFrame([message, ping]))
    })
}

test('odd numbers, keys and ranges from a client stop no replica, now or after a restart', async (t) => {
  const errors = []
  const quiet = () => {}
  const logger = { debug: quiet, info: quiet, warn: quiet, error: (fields) => errors.push(fields) }
  const cluster = await createCluster({ parts: PARTS, logger, timeout: 60_000 })
  t.after(() => cluster.close())
  const listen = (db) => db.cluster.on('alarm', (alarm) => /fault|damage|disk-f/.test(alarm.kind) && errors.push(alarm))
  for (const id of cluster.ids) listen(cluster.node(id))
  await cluster.node('n1').put('kept', 'whole')

  // Where an odd hello has led the answer astray, the member hangs up on a timer that does not hold the process.
  const alive = setInterval(quiet, 1000)
  t.after(() => clearInterval(alive))
  const dice = new Dice(SEED)
  const links = new Map()
  const seen = new Set()
  for (let count = 1; count <= MESSAGES; count++) {
    const id = dice.pick(cluster.ids)
    if (!links.has(id)) links.set(id, await dial(cluster, id, seen))
    if (!(await links.get(id)(oddened(dice, soundMessage(dice, count))))) links.delete(id)
    assert.deepEqual(errors, [])
  }
  const unseen = ['written', 'answer', 'pause', 'pin', 'confirm', 'lookup', 'page', 'changes', 'reserve']
  assert.deepEqual(
    [...unseen, 'history', 'subscribe', 'rows', 'tally', 'linked', 'poll'].filter((type) => !seen.has(type)),
    [],
  )

  for (const id of cluster.ids) await cluster.crash(id)
  for (const id of cluster.ids) listen(await cluster.restart(id))
  const db = cluster.node('n2')
  await db.batch(Array.from({ length: 10 }, (_, n) => ({ type: 'del', key: `odd${n}` })))
  assert.deepEqual(await db.iterator({ gte: 'k', lt: 'p' }).all(), [['kept', 'whole']])
  await until('the cluster is healthy', async () => (await db.cluster.status()).healthy)
  assert.deepEqual(errors, [])
})
