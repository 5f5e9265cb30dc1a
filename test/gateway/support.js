import { once } from 'node:events'
import { accessSync, constants, mkdtempSync, rmSync } from 'node:fs'
import http from 'node:http'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { createGateway } from '../../lib/gateway/index.ts'
import { RingClient, RingLevel } from '../../lib/index.ts'
import { createCluster } from '../../lib/testing/index.ts'

const root = mkdtempSync(join(tmpdir(), 'ring-level-gateway-'))
process.on('exit', () => rmSync(root, { recursive: true, force: true }))
let paths = 0

export const newPath = () => join(root, String(++paths))

/** The program's path, and the test options that skip where it is missing. */
export function program(...names) {
  const candidates = names.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, name)))
  const path = candidates.find((candidate) => {
    try {
      accessSync(candidate, constants.X_OK)
      return true
    } catch {
      return false
    }
  })
  return { path, needed: { skip: path === undefined && `${names[0]} is not installed` } }
}

export async function until(condition) {
  const deadline = performance.now() + 30_000
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still waiting for ${condition}`)
    await sleep(10)
  }
}

export async function freeAddresses(count) {
  const servers = Array.from({ length: count }, () => net.createServer().listen(0, '127.0.0.1'))
  await Promise.all(servers.map((server) => once(server, 'listening')))
  const addresses = servers.map((server) => `127.0.0.1:${server.address().port}`)
  await Promise.all(servers.map((server) => once(server.close(), 'close')))
  return addresses
}

/** Resolves once the headers are in. The path goes out as written. */
export function begin(url, method, path, { body, headers, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const request = http.request(url, { method, path, headers, agent: false, ...options }, resolve).on('error', reject)
    request.end(body)
  })
}

export async function answerOf(response) {
  const bytes = Buffer.concat(await response.toArray())
  const isJson = bytes.length > 0 && response.headers['content-type']?.startsWith('application/json')
  return {
    status: response.statusCode,
    headers: response.headers,
    bytes,
    text: `${bytes}`,
    json: isJson && JSON.parse(bytes),
  }
}

export function callerOf(url) {
  const call = async (method, path, options) => answerOf(await begin(url, method, path, options))
  return {
    url,
    call,
    get: (path, headers) => call('GET', path, { headers }),
    put: (path, body, headers) => call('PUT', path, { body, headers }),
    del: (path, headers) => call('DELETE', path, { headers }),
    batch: (operations, search = '') => call('POST', `/batch${search}`, { body: JSON.stringify(operations) }),
    watch: async (search = '', headers) => eventsOf(await begin(url, 'GET', `/watch${search}`, { headers })),
    metric: async (name) => Number((await call('GET', '/metrics')).text.match(new RegExp(`^${name} (.*)$`, 'm'))[1]),
  }
}

/** Whole server-sent events, until the stream ends or breaks. */
export async function* eventsOf(response) {
  let fields = {}
  try {
    for await (const line of createInterface({ input: response })) {
      const [, name, value] = /^(\w+): (.*)$/s.exec(line) ?? []
      if (name) fields[name] = value
      if (line !== '') continue
      if (fields.data) yield { type: fields.event, id: fields.id, ...JSON.parse(fields.data) }
      fields = {}
    }
  } catch (error) {
    if (error.code !== 'ECONNRESET') throw error
  } finally {
    response.destroy()
  }
}

export async function take(events, count) {
  const taken = []
  while (taken.length < count) taken.push((await events.next()).value)
  return taken
}

export async function listen(t, handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.after(() => server.close().closeAllConnections())
  return callerOf(`http://127.0.0.1:${server.address().port}`)
}

export async function mount(t, db, options) {
  const gateway = createGateway(db, options)
  const caller = await listen(t, gateway)
  t.after(() => gateway.close())
  return { ...caller, db, gateway }
}

export function loneStore(t, options) {
  const db = new RingLevel(newPath(), options)
  t.after(() => db.close())
  return db
}

export const onLoneStore = (t, options, storeOptions) => mount(t, loneStore(t, storeOptions), options)

export async function onCluster(t, options) {
  const cluster = await createCluster()
  const db = new RingClient(cluster.ids, { transport: cluster.network.transport('gateway') })
  t.after(() => db.close().finally(() => cluster.close()))
  await db.ready()
  return { ...(await mount(t, db, options)), cluster }
}

/** Founders on real sockets, or on the transports that `optionsOf` gives. */
export async function found(t, members, optionsOf = () => ({})) {
  const nodes = members.map((member) => new RingLevel(newPath(), { id: member.id, members, ...optionsOf(member) }))
  t.after(() => Promise.all(nodes.map((node) => node.close())))
  await until(async () => (await nodes[0].cluster.status()).healthy)
  return nodes
}
