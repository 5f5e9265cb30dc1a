import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { promisify } from 'node:util'
import { SessionStore } from '../../lib/adapters/session.ts'
import { createCluster } from '../../lib/testing/index.ts'

const HOUR = 3_600_000

let cluster
before(async () => {
  cluster = await createCluster()
})
after(() => cluster.close())

function promised(db, options) {
  const store = new SessionStore(db, options)
  const methods = ['get', 'set', 'touch', 'destroy', 'all', 'length', 'clear']
  return Object.fromEntries(methods.map((name) => [name, promisify(store[name].bind(store))]))
}

const open = (id, options) => promised(cluster.node(id), options)
const lasting = (ms, fields) => ({ cookie: { expires: new Date(Date.now() + ms).toISOString() }, ...fields })
const withoutCookie = ({ cookie, ...rest }) => rest

async function hoursLeft(id) {
  const { expiresAt } = await cluster.node('n3').sublevel('sessions').getEntry(id)
  return Math.round((expiresAt - Date.now()) / HOUR)
}

test('a session is shared by all nodes until it is destroyed', async () => {
  const session = lasting(HOUR, { user: 'ada' })
  await open('n1').set('shared', session)
  assert.deepEqual(withoutCookie(await open('n2').get('shared')), { user: 'ada' })
  await open('n3').destroy('shared')
  assert.equal(await open('n1').get('shared'), null)
})

test('a session lasts as long as its cookie, or else for the ttl', async () => {
  await open('n1').set('cookie', lasting(2 * HOUR))
  await open('n1').set('default', { cookie: { expires: null } })
  await open('n1', { ttl: 5 * HOUR }).set('option', { cookie: {} })
  assert.deepEqual(await Promise.all(['cookie', 'default', 'option'].map(hoursLeft)), [2, 24, 5])
})

for (const method of ['set', 'touch']) {
  test(`${method} with an expired cookie ends the session`, async () => {
    const store = open('n1')
    await store.set('expired', lasting(HOUR))
    await store[method]('expired', lasting(-1))
    assert.equal(await store.get('expired'), null)
  })
}

test('touch renews the cookie and the expiry, and keeps what another request has saved', async () => {
  await open('n1').set('touched', lasting(HOUR, { cart: 2 }))
  const stale = lasting(3 * HOUR, { cart: 1 })
  await open('n2').touch('touched', stale)
  const { cookie, cart } = await open('n1').get('touched')
  assert.deepEqual([Math.round((new Date(cookie.expires) - Date.now()) / HOUR), cart], [3, 2])
  assert.equal(await hoursLeft('touched'), 3)
})

test('touch does not bring back a destroyed session', async () => {
  const store = open('n1')
  await store.set('gone', lasting(HOUR))
  await store.destroy('gone')
  await store.touch('gone', lasting(HOUR))
  assert.equal(await store.get('gone'), null)
})

test('touch writes no value, unless the settings of the cookie have changed', async () => {
  const versionOf = async () => (await cluster.node('n3').sublevel('sessions').getEntry('kept')).version
  const cookie = (hours) => ({ ...lasting(hours * HOUR).cookie, originalMaxAge: hours * HOUR })
  await open('n1').set('kept', { cookie: cookie(1), cart: 2 })
  const version = await versionOf()
  await open('n2').touch('kept', { cookie: cookie(1) })
  assert.equal(await versionOf(), version)

  const store = new SessionStore(cluster.node('n2'))
  const loaded = await promisify(store.load.bind(store))('kept')
  await promisify(store.touch.bind(store))('kept', loaded.touch())
  assert.equal(await versionOf(), version)
  loaded.cookie.maxAge = 48 * HOUR
  await promisify(store.touch.bind(store))('kept', loaded)
  const stored = await open('n1').get('kept')
  assert.deepEqual([Math.round(stored.cookie.originalMaxAge / HOUR), stored.cart], [48, 2])
  assert.equal(await hoursLeft('kept'), 48)
})

test('all, length and clear see only the sessions', async () => {
  const db = cluster.node('n1').sublevel('shop')
  const store = promised(db)
  const session = lasting(HOUR, { cart: 1 })
  await Promise.all([db.put('stock', '7'), store.set('a', session), store.set('__proto__', session)])
  assert.deepEqual((await store.all()).map(withoutCookie), [
    { id: '__proto__', cart: 1 },
    { id: 'a', cart: 1 },
  ])
  assert.equal(await store.length(), 2)
  await store.clear()
  assert.deepEqual([await store.length(), await db.get('stock')], [0, '7'])
})

test('errors reach the callback, and a call without one rejects nothing', async () => {
  const tooLong = 'x'.repeat(10_000)
  new SessionStore(cluster.node('n1')).set(tooLong, lasting(HOUR))
  await assert.rejects(open('n1').set(tooLong, lasting(HOUR)), { code: 'RING_TOO_LARGE' })
  await assert.rejects(open('n1').set('bad', { cookie: { expires: 'soon' } }), { code: 'RING_CONFIG' })
})

test('bad arguments are refused', () => {
  assert.throws(() => new SessionStore({ db: cluster.node('n1') }), { code: 'RING_CONFIG', message: /needs a Ring/ })
  assert.throws(() => new SessionStore(cluster.node('n1'), { ttl: '1h' }), { code: 'RING_CONFIG', message: /ttl/ })
})

test("another store's options are refused, not ignored", () => {
  for (const options of [{ prefix: 'app:' }, { TTL: 5 }, 5000]) {
    assert.throws(() => open('n1', options), { code: 'RING_CONFIG' })
  }
})

test('a cookie may expire on the last date that there is', async () => {
  const store = open('n1')
  await store.set('for-good', { cookie: { expires: new Date(8.64e15) }, user: 'ada' })
  assert.equal((await store.get('for-good')).user, 'ada')
})
