// `node closing.js DIRECTORY SCENARIO`: closes databases at an awkward moment, and must then exit by itself in silence.
// A promise that never settles leaves the top-level await pending, for which Node exits with code 13.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { RingClient, RingLevel } from 'ring-level'
import { freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { Links, through } from './links.js'

const [directory, scenario] = process.argv.slice(2)
const options = { secret: 'closing', timeout: Infinity }
const members = await Promise.all(['a', 'b', 'c'].map(async (id) => ({ id, address: await freeAddress() })))
const addresses = members.map(({ address }) => address)
const links = new Links()

const open = (id, more = { members }) => new RingLevel(join(directory, id), { ...options, id, ...more })
const closeAll = (...dbs) => Promise.all(dbs.map((db) => db.close()))
const proxied = async (id, known = members) => through(await links.proxies(id, known))

async function found(more) {
  const dbs = await Promise.all(members.map(async ({ id }) => open(id, { members, ...(await more?.(id)) })))
  await Promise.all(dbs.map((db) => db.ready()))
  return dbs
}

/** Starts one of everything that waits. Resolves once all have succeeded, or failed with a reason that fits. */
function busy(db) {
  const calls = {
    put: db.put('k', 'v'),
    get: db.get('k'),
    getMany: db.getMany(['k', 'l']),
    batch: db.batch(['l', 'm', 'n'].map((key) => ({ type: 'put', key, value: 'v' }))),
    update: db.update('u', () => 'v'),
    transaction: db.transaction(async (tx) => tx.put('t', `${await tx.get('k')}`)),
    scan: db.keys().all(),
    clear: db.clear({ gte: 'x' }),
    watch: db.watch({ initial: true }).next(),
    lock: db.lock('lock'),
    ready: db.ready(),
    status: db.cluster.status(),
    locate: db.cluster.locate('k'),
    export: db.export().toArray(),
  }
  const fitting = /^(LEVEL_(DATABASE|ITERATOR)_NOT_OPEN|RING_OUTCOME_UNKNOWN)$/
  const settled = Object.entries(calls).map(([name, call]) =>
    call.catch((error) => assert.match(String(error.code), fitting, `${name}: ${error.stack}`)),
  )
  return Promise.all(settled)
}

async function closeBusy(db, moment) {
  const calls = busy(db)
  await moment?.()
  await Promise.all([db.close(), calls])
  assert.equal(db.status, 'closed')
}

/** A fourth member joins. `pick` names who closes once the first megabyte of its copies has arrived. */
async function copying(pick) {
  const joiner = { id: 'd', address: await freeAddress() }
  const dbs = await found(async (id) => ({ transport: await proxied(id, [joiner]) }))
  const value = 'x'.repeat(32 * 1024)
  await Promise.all(Array.from({ length: 400 }, (_, n) => dbs[0].put(`big/${n}`, value)))
  const copySender = new Promise((resolve) => {
    let bytes = 0
    links.tap = (chunk, from, to) => {
      if (to === 'd') bytes += chunk.length
      if (bytes > 2 ** 20 && to === 'd') resolve(dbs[members.findIndex(({ id }) => id === from)])
      return chunk
    }
  })
  const copyReceiver = open('d', { address: joiner.address, join: addresses, transport: await proxied('d') })
  await closeBusy(pick({ copySender: await copySender, copyReceiver }))
  await closeAll(...dbs, copyReceiver)
}

const scenarios = {
  async 'while opening'() {
    for (const create of [
      () => open('lone', { id: undefined }),
      () => open('a'),
      () => new RingClient(addresses, options),
    ]) {
      await closeBusy(create())
      await closeBusy(create(), nextTurn)
      const db = create()
      await closeBusy(db, () => db.open())
    }
  },

  async 'while reconnecting to members that are gone'() {
    const [a, b, c] = await found()
    const client = new RingClient(addresses, options)
    await client.ready()
    await closeAll(b, c)
    for (const db of [a, client]) {
      await closeBusy(db, () => assert.rejects(db.get('k', { timeout: 300 }), { code: 'RING_TIMEOUT' }))
    }
  },

  async 'while reconnecting over links that have gone silent'() {
    const [a, b, c] = await found(async (id) => ({ transport: await proxied(id) }))
    links.cut('a', 'b')
    links.cut('a', 'c')
    const old = new Set(links.connections)
    const isHandshake = (connection) => !old.has(connection) && connection.ends[0] === 'a'
    await closeBusy(a, () => until('a dials again', () => [...links.connections].some(isHandshake)))
    await closeAll(b, c)
  },

  'while taking a copy': () => copying(({ copyReceiver }) => copyReceiver),
  'while giving a copy': () => copying(({ copySender }) => copySender),

  async 'with a watch, an iterator, a snapshot and a lock open'() {
    const dbs = await found()
    await dbs[0].batch(Array.from({ length: 5000 }, (_, n) => ({ type: 'put', key: `key/${n}`, value: 'v' })))
    for (const db of [new RingClient(addresses, options), dbs[0]]) {
      await db.ready()
      const watcher = db.watch({ gte: 'quiet/', lt: 'quiet0' })
      assert.equal((await watcher.next()).value.type, 'synced')
      const waiting = watcher.next()
      const iterator = db.iterator()
      await iterator.next()
      await db.get('key/1', { snapshot: db.snapshot() })
      const lock = await db.lock('lock')

      await closeBusy(db)
      assert.equal((await waiting).done, true)
      assert.equal(lock.signal.aborted, true)
      await assert.rejects(iterator.next(), { code: 'LEVEL_ITERATOR_NOT_OPEN' })
    }
    await closeAll(...dbs)
  },
}

await scenarios[scenario]()
await links.close()
