// One of three processes that use every adapter with its real package. instances.test.js drives it over HTTP.
import { createServer } from 'node:http'
import express from 'express'
import { rateLimit } from 'express-rate-limit'
import session from 'express-session'
import { KeyvRingLevel } from 'ring-level/keyv'
import { RateLimitStore } from 'ring-level/rate-limit'
import { SessionStore } from 'ring-level/session'
import { createAdapter } from 'ring-level/socket.io'
import { Server } from 'socket.io'
import { id, openMember } from '../../docs/examples/member.js'

const db = await openMember({ timeout: 60_000 })
const app = express()
const server = createServer(app)
const io = new Server(server, { adapter: createAdapter(db, { logger: console }), connectionStateRecovery: {} })

io.on('connection', (socket) => {
  if (socket.recovered) return
  socket.data.name = socket.handshake.auth.name
  socket.join(socket.handshake.auth.rooms)
})

const store = new SessionStore(db)
const sessions = session({ store, secret: 's', cookie: { maxAge: 3_600_000 }, resave: false, saveUninitialized: false })
app.get('/visits', sessions, (request, response) => {
  if ('count' in request.query) request.session.visits = (request.session.visits ?? 0) + 1
  response.json(request.session.visits ?? 0)
})
const limit = rateLimit({ store: new RateLimitStore(db), windowMs: 3_600_000, limit: 20 })
app.get('/limited', limit, (_request, response) => response.end())

const calls = {
  async keyv(name, namespace, method, ...args) {
    const { default: Keyv } = await import(name)
    const keyv = new Keyv({ store: new KeyvRingLevel(db), namespace, throwOnErrors: true })
    return method === 'iterator' ? collect(keyv.iterator()) : keyv[method](...args)
  },
  emit: (room, ...events) => events.map((event) => io.to(room).emit('news', event)),
  ask: (room) => io.to(room).timeout(30_000).emitWithAck('question'),
  sockets: async () => (await io.timeout(30_000).fetchSockets()).map(({ data }) => data.name).sort(),
  servers: () => io.of('/').adapter.serverCount(),
}
app.post('/:call', express.json(), async ({ params, body }, response) => {
  response.json({ result: await calls[params.call](...body) })
})

async function collect(items) {
  const all = []
  for await (const item of items) all.push(item)
  return all
}

server.listen(0, '127.0.0.1', () => console.log(`${id} is listening on http://127.0.0.1:${server.address().port}`))
