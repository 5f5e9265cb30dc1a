// A web app whose instances share their sessions and one rate limit. `PORT=3001 node web-app.js a`
import { randomBytes } from 'node:crypto'
import express from 'express'
import session from 'express-session'
import { SessionStore } from 'ring-level/session'
import { db } from './member.js'

const LIMIT = 20
const WINDOW_MS = Number(process.env.WINDOW_MS ?? 60_000)

const hits = db.sublevel('hits', { valueEncoding: 'json' })

async function rateLimit(request, response, next) {
  const window = Math.floor(Date.now() / WINDOW_MS)
  const count = await hits.update(`${request.ip} ${window}`, (count = 0) => count + 1, { ttl: WINDOW_MS })
  if (count <= LIMIT) next()
  else response.status(429).json({ error: 'Too many requests' })
}

// The first instance to get here chooses the secret that signs the cookies.
const secret = await db.update('cookie-secret', (chosen) => chosen ?? randomBytes(32).toString('hex'))

const app = express()
app.use(rateLimit, express.json())
app.use(session({ store: new SessionStore(db), secret, resave: false, saveUninitialized: false }))

// A real app would check a password here.
app.post('/login', (request, response, next) => {
  request.session.regenerate((error) => {
    if (error) return next(error)
    request.session.user = String(request.body?.user)
    request.session.save((error) => (error ? next(error) : response.sendStatus(204)))
  })
})

app.get('/me', (request, response) => {
  if (request.session.user) response.json({ user: request.session.user })
  else response.sendStatus(401)
})

app.post('/logout', (request, response, next) => {
  request.session.destroy((error) => (error ? next(error) : response.sendStatus(204)))
})

const server = app.listen(process.env.PORT ?? 0, '127.0.0.1', (error) => {
  if (error) throw error
  console.log(`listening on http://127.0.0.1:${server.address().port}`)
})
