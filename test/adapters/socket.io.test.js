import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { after, before, test } from 'node:test'
import { Server } from 'socket.io'
import { decode, encode } from '../../lib/adapters/socket.io/codec.ts'
import { createAdapter } from '../../lib/adapters/socket.io/index.ts'
import { TopicSubscription } from '../../lib/api/messaging/subscription.ts'
import { RingError } from '../../lib/base/errors.ts'
import { createCluster } from '../../lib/testing/index.ts'
import { until } from '../gateway/support.js'
import { connect, drop, moveTo } from './socket-clients.js'

const PATIENCE_MS = 60_000
const RECOVERY = { connectionStateRecovery: {} }

let cluster
let apps = 0
before(async () => {
  cluster = await createCluster()
})
after(() => cluster.close())

/** A server on each of two nodes, in a sublevel of their own. A client joins the rooms that it names. */
async function pair(t, options) {
  const [name, errors] = [`app-${++apps}`, []]
  const servers = ['n1', 'n2'].map(async (id) => {
    const db = cluster.node(id).sublevel(name)
    const logger = { debug() {}, info() {}, warn() {}, error: (fields) => errors.push(fields) }
    const adapter = createAdapter(db, { heartbeatTimeout: PATIENCE_MS, logger })
    const http = createServer().listen(0, '127.0.0.1')
    const io = new Server(http, { adapter, ...structuredClone(options) })
    io.on('connection', (socket) => socket.recovered || socket.join(socket.handshake.auth.rooms ?? []))
    t.after(() => io.close())
    await once(http, 'listening')
    await until(async () => (await io.of('/').adapter.serverCount()) === 2)
    return Object.assign(io, { url: `http://127.0.0.1:${http.address().port}` })
  })
  const sessions = cluster.node('n3').sublevel(name).sublevel('socket.io')
  return [...(await Promise.all(servers)), { errors, sessions }]
}

/** Resolves once the clients in `room` have all that `io` has sent so far. */
const roundTrip = (io, room = []) => io.to(room).timeout(PATIENCE_MS).emitWithAck('question')

/** A client in the room `red` that has had one event, and so has an offset. */
async function regular(t, io) {
  const client = await connect(t, io.url, { name: 'ada', rooms: ['red'] })
  io.to('red').emit('news', 'first')
  await until(() => client.news.length === 1)
  return client
}

test('all clients see the events of all instances in one order', async (t) => {
  const [a, b] = await pair(t)
  const [ada, bob] = await Promise.all([connect(t, a.url), connect(t, b.url)])
  for (let n = 0; n < 100; n++) {
    a.emit('news', `a${n}`)
    b.emit('news', `b${n}`)
    if (n % 10 === 0) await until(() => ada.news.length > n)
  }
  await until(() => ada.news.length === 200 && bob.news.length === 200)
  assert.deepEqual(ada.news, bob.news)
  assert.deepEqual(
    ada.news.filter((event) => event[0] === 'a'),
    Array.from({ length: 100 }, (_, n) => `a${n}`),
  )
})

test('an event arrives as it would without an adapter', async (t) => {
  const [a, b] = await pair(t)
  const bob = await connect(t, b.url)
  const odd = JSON.parse('{"__proto__": 1, "half": "\\ud800", "like": {"type": "Buffer", "data": [1]}}')
  const event = {
    odd,
    at: new Date(5),
    gone: undefined,
    bytes: [Buffer.of(0, 255), new Uint16Array([1]), new ArrayBuffer(1)],
  }
  b.sockets.sockets.get(bob.id).emit('news', event)
  a.emit('news', event)
  await roundTrip(a)
  assert.equal(bob.news.length, 2)
  assert.deepEqual(bob.news[1], bob.news[0])
})

test('fetchSockets gives more sockets than one message holds', async (t) => {
  const [a, b, { errors }] = await pair(t)
  const clients = await Promise.all([1, 2, 3].map(() => connect(t, b.url)))
  for (const socket of b.sockets.sockets.values()) socket.data.note = 'é'.repeat(300_000)
  const sockets = await a.timeout(PATIENCE_MS).fetchSockets()
  assert.deepEqual(sockets.map(({ id }) => id).sort(), clients.map(({ id }) => id).sort())
  assert.deepEqual(errors, [])
})

test('bytes are never made a list of numbers, which for a large event would fill the heap', (t) => {
  const toJSON = t.mock.method(Buffer.prototype, 'toJSON')
  const shared = { bytes: Buffer.of(1), more: [Buffer.of(2), 3] }
  assert.deepEqual(decode(encode({ shared, again: shared })), { shared, again: shared })
  assert.equal(toJSON.mock.callCount(), 0)
  assert.throws(() => encode(Object.assign(shared, { cycle: shared })), /circular/)
})

test('joining, leaving and disconnecting keep their order among the events', async (t) => {
  const [a, b] = await pair(t)
  const clients = await Promise.all([connect(t, a.url), connect(t, b.url)])
  a.to('red').emit('news', 'before')
  a.socketsJoin('red')
  a.to('red').emit('news', 'within')
  a.except('red').emit('news', 'outside')
  a.socketsLeave('red')
  a.to('red').emit('news', 'after')
  a.emit('news', 'bye')
  a.disconnectSockets()
  await until(() => clients.every(({ connected }) => !connected))
  for (const { news } of clients) assert.deepEqual(news, ['within', 'bye'])
})

test('namespaces, local events and events between servers keep to their own', async (t) => {
  const [a, b] = await pair(t)
  for (const io of [a, b]) io.of('/admin')
  const [ada, bob, admin] = await Promise.all([
    connect(t, a.url, { name: 'ada' }),
    connect(t, b.url),
    connect(t, `${b.url}/admin`),
  ])
  a.of('/admin').emit('news', 'admin')
  a.local.emit('news', 'local')
  assert.deepEqual(await roundTrip(a.local), ['ada'])
  b.on('sum', (x, y, answer) => answer(x + y))
  assert.deepEqual(await a.serverSideEmitWithAck('sum', 1, 2), [3])
  await Promise.all([roundTrip(a), until(() => admin.news.length > 0)])
  assert.deepEqual([ada.news, bob.news, admin.news], [['local'], [], ['admin']])
})

test('an event that cannot be stored is reported, reaches local clients alone, and blocks nothing', async (t) => {
  const [a, b, { errors }] = await pair(t)
  const [ada, bob] = await Promise.all([connect(t, a.url), connect(t, b.url)])
  a.emit('news', 'x'.repeat(2 ** 21))
  await until(() => ada.news.length === 1)
  await roundTrip(a)
  assert.deepEqual([errors.map(({ code }) => code), bob.news], [['RING_TOO_LARGE'], []])
})

test('a client gets its id, rooms, data and missed events back from another instance', async (t) => {
  const [a, b, { errors, sessions }] = await pair(t, RECOVERY)
  const ada = await regular(t, a)
  const { id } = ada
  a.sockets.sockets.get(id).data = { bytes: Buffer.of(1) }
  await drop(ada)
  await until(async () => (await sessions.values().all()).join().includes('bytes'))
  b.to('red').emit('news', 'room')
  b.to('blue').emit('news', 'other room')
  b.except('red').emit('news', 'excepted')
  b.volatile.emit('news', 'volatile')
  b.to(id).emit('news', 'direct')
  b.in(id).socketsJoin('green')
  b.in(id).socketsLeave('red')
  b.to('red').emit('news', 'left')
  b.to('green').emit('news', 'joined')
  await moveTo(ada, b.url)
  await roundTrip(a)
  assert.deepEqual([ada.recovered, ada.id, ada.news], [true, id, ['first', 'room', 'direct', 'joined']])
  const { rooms, data } = b.sockets.sockets.get(id)
  assert.deepEqual([rooms, data, errors], [new Set([id, 'green']), { bytes: Buffer.of(1) }, []])
})

test('clients that move about under a stream of events, and through a slow middleware, get each once', async (t) => {
  const [a, b, { errors }] = await pair(t, { connectionStateRecovery: { skipMiddlewares: false } })
  const clients = await Promise.all([a, b, a, b].map((io) => connect(t, io.url)))
  let sent = 0
  const send = () => [a, b][sent % 2].emit('news', sent++)
  for (const io of [a, b]) {
    io.use((_socket, next) => {
      send()
      setTimeout(next, 20)
    })
  }
  send()
  await until(() => clients.every(({ news }) => news.length > 0))
  const stream = setInterval(send, 2)
  t.after(() => clearInterval(stream))
  const wander = async (client) => {
    for (const io of [b, a, a, b, b, a]) {
      await moveTo(client, io.url)
      assert.equal(client.recovered, true)
    }
  }
  await Promise.all(clients.map(wander))
  clearInterval(stream)
  await Promise.all([roundTrip(a), roundTrip(b)])
  assert.deepEqual([new Set(clients[0].news).size, clients[0].news.length, errors], [sent, sent, []])
  for (const { news } of clients) assert.deepEqual(news, clients[0].news)
})

for (const [where, at] of [
  ['the same instance', 0],
  ['another', 1],
]) {
  test(`a client that is back at ${where} before its old socket has timed out replaces that`, async (t) => {
    const servers = await pair(t, RECOVERY)
    const [a, , { sessions }] = servers
    const ada = await regular(t, a)
    await until(async () => (await sessions.count()) === 1)
    const old = a.sockets.sockets.get(ada.id)
    // The client lets go of its connection without a word, as when its network changes.
    const { engine } = ada.io
    engine.transport.ws.onclose = null
    engine.transport.ws.onmessage = null
    engine.transport.doClose = () => {}
    t.after(() => old.conn.close())
    await moveTo(ada, servers[at].url)
    assert.deepEqual(await roundTrip(a, 'red'), ['ada'])
    assert.deepEqual([ada.recovered, ada.id, old.connected], [true, old.id, false])
    await moveTo(ada, a.url)
    assert.equal(ada.recovered, true)
  })
}

test('a client that was sent away, or whose offset is none of ours, starts afresh', async (t) => {
  const [a, b, { errors }] = await pair(t, RECOVERY)
  const ways = [
    (client) => Promise.all([a.sockets.sockets.get(client.id).disconnect(), once(client, 'disconnect')]),
    async (client) => {
      const { id } = client
      await drop(client)
      await until(() => !a.sockets.sockets.has(id))
      a.in(id).disconnectSockets()
    },
    ...['1', 'ring:0', 'ring:999999999'].map((offset) => (client) => Object.assign(client, { _lastOffset: offset })),
    (client) => Object.assign(client, { _pid: 'x'.repeat(10_000) }),
  ]
  for (const way of ways) {
    const client = await regular(t, a)
    const { id } = client
    await way(client)
    await moveTo(client, a.url)
    assert.ok(!client.recovered && client.id !== id, `${way}`)
    client.close()
  }
  await roundTrip(b)
  assert.deepEqual(errors, [])
})

test('a session ends when its client has stayed away too long', async (t) => {
  const [a, b, { sessions }] = await pair(t, { connectionStateRecovery: { maxDisconnectionDuration: 400 } })
  const ada = await regular(t, a)
  await until(async () => (await sessions.count()) === 1)
  await drop(ada)
  await until(async () => (await sessions.count()) === 0)
  await moveTo(ada, b.url)
  assert.equal(ada.recovered, false)
})

test('a client whose missed events are no longer kept starts afresh', async (t) => {
  const [a, b, { errors, sessions }] = await pair(t, RECOVERY)
  const ada = await regular(t, a)
  const { id } = ada
  await drop(ada)
  await until(() => !a.sockets.sockets.has(id))
  b.to('red').emit('news', 'missed')
  await roundTrip(b)
  const topic = sessions.topic('messages', { maxMessages: 20 })
  const [offset] = await Promise.all(Array.from({ length: 40 }, () => topic.publish({ nsp: '/unused' })))
  const isGone = async () => {
    const subscription = topic.subscribe({ from: offset })
    return subscription
      .ready()
      .then(subscription.close.bind(subscription), ({ code }) => code === 'RING_CURSOR_EXPIRED')
  }
  await until(isGone)
  await moveTo(ada, b.url)
  assert.deepEqual([ada.recovered, ada.news, errors], [false, ['first'], []])
})

test('an instance that finds a gap in the topic has its clients start afresh, and goes on', async (t) => {
  const next = t.mock.method(TopicSubscription.prototype, 'next')
  const [a, b, { errors }] = await pair(t, RECOVERY)
  const ada = await regular(t, a)
  await b.close()
  const gap = new RingError('RING_CURSOR_EXPIRED', 'The messages are gone.')
  next.mock.mockImplementationOnce(() => Promise.reject(gap))
  await once(ada, 'disconnect')
  await moveTo(ada, a.url)
  assert.deepEqual(
    [ada.recovered, await roundTrip(a, 'red'), errors],
    [false, ['ada'], [{ code: gap.code, error: gap.message }]],
  )
})

test('the clients of an instance that was cut off get every event afterwards, in order', async (t) => {
  const [a, b] = await pair(t)
  const [ada, bob] = await Promise.all([connect(t, a.url), connect(t, b.url)])
  const events = Array.from({ length: 20 }, (_, n) => n)
  t.after(() => cluster.network.heal())
  cluster.network.isolate('n2')
  for (const event of events) a.emit('news', event)
  await until(() => ada.news.length === events.length)
  assert.deepEqual(bob.news, [])
  cluster.network.heal()
  await roundTrip(a)
  assert.deepEqual([ada.news, bob.news], [events, events])
})

test('a server that closes saves its sessions first, and is no longer waited for', async (t) => {
  const [a, b] = await pair(t, RECOVERY)
  const ada = await regular(t, a)
  a.sockets.sockets.get(ada.id).data.cart = 3
  await a.close()
  await moveTo(ada, b.url)
  assert.deepEqual(
    (await b.fetchSockets()).map(({ data }) => data),
    [{ cart: 3 }],
  )
  assert.equal(await b.of('/').adapter.serverCount(), 1)
})

test('bad arguments are refused', () => {
  const adapter = createAdapter(cluster.node('n1'))
  const connectionStateRecovery = { maxDisconnectionDuration: Infinity }
  assert.throws(() => new Server({ adapter, connectionStateRecovery }), { message: /"maxDisconnectionDuration"/ })
  assert.throws(() => createAdapter({}), { code: 'RING_CONFIG', message: /needs a RingLevel/ })
  for (const options of [{ key: 'a' }, { logger: true }, { heartbeatInterval: '1s' }, { heartbeatTimeout: 10 }]) {
    assert.throws(() => createAdapter(cluster.node('n1'), options), { code: 'RING_CONFIG' })
  }
})
