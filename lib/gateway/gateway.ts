import type { IncomingMessage, ServerResponse } from 'node:http'
import { configError } from '../api/errors.ts'
import { isLevel, kHandle } from '../api/level.ts'
import { ignore } from '../base/async.ts'
import { isError, messageOf } from '../base/errors.ts'
import { splitTarget } from '../base/request-target.ts'
import { type Guard, guardOf } from './access.ts'
import { postBatch } from './batch.ts'
import { Budget } from './budget.ts'
import { countKeys, incrementKey } from './counting.ts'
import { Exchange } from './exchange.ts'
import { Failure } from './failure.ts'
import { deleteKey, getKey, listKeys, putKey } from './keys.ts'
import * as messaging from './messaging.ts'
import { Metrics } from './metrics.ts'
import { Monitor } from './monitor.ts'
import { type GatewayOptions, type Settings, settingsOf } from './options.ts'
import { PAGE_FILES, sendPageFile } from './page.ts'
import { inTurn } from './pipelining.ts'
import { unescapeBytes } from './query.ts'
import type { Database } from './records.ts'
import { failStream, Watches } from './watches.ts'

/** All that follows it is the key. */
const BEFORE_KEY = /^\/(kv|increment)\//
/** How long `close` waits for requests under way. */
const GRACE_MS = 10_000

type Action = (exchange: Exchange, search: string, path: string) => Promise<void> | void

interface Route {
  /** It gives out nothing about the data or the members, and needs no token. */
  open?: boolean
  /** Its GET gives server-sent events. */
  streams?: boolean
  methods: Record<string, Action>
}

const readOnly = (action: Action) => ({ GET: action, HEAD: action })

/** Takes each request through the guard to its route, and answers every failure. */
export class Gateway {
  readonly #settings: Settings
  readonly #guard: Guard
  readonly #budget: Budget
  readonly #metrics: Metrics
  readonly #monitor: Monitor
  readonly #watches: Watches
  readonly #routes: Map<string, Route>
  readonly #running = new Map<Exchange, Promise<void>>()
  #closed = false

  constructor(db: Database, options: GatewayOptions) {
    if (typeof db?.cluster?.status !== 'function') throw configError('A gateway needs a RingLevel or a RingClient.')
    this.#settings = settingsOf(options, isLevel(db) ? db[kHandle].logger : undefined)
    this.#guard = guardOf(this.#settings.token)
    this.#budget = new Budget(this.#settings.maxBufferedBytes)
    this.#monitor = new Monitor(db)
    this.#metrics = new Metrics(db, { watches: () => this.#watches.size, bufferedBytes: () => this.#budget.held })
    this.#watches = new Watches(db, this.#settings)

    const keyed =
      (action: typeof getKey): Action =>
      (exchange, search, path) =>
        action(db, exchange, search, unescapeBytes(path.replace(BEFORE_KEY, '')))
    const on =
      (action: messaging.MessagingAction): Action =>
      (exchange, search, path) =>
        action(db, exchange, search, path)
    const subscribe: Action = (exchange, search, path) =>
      this.#watches.subscribe(exchange, search, messaging.nameIn(path))
    this.#routes = new Map<string, Route>([
      ['/kv/{key}', { methods: { ...readOnly(keyed(getKey)), PUT: keyed(putKey), DELETE: keyed(deleteKey) } }],
      ['/kv', { methods: readOnly((exchange, search) => listKeys(db, exchange, search)) }],
      ['/increment/{key}', { methods: { POST: keyed(incrementKey) } }],
      ['/count', { methods: readOnly((exchange, search) => countKeys(db, exchange, search)) }],
      ['/batch', { methods: { POST: (exchange, search) => postBatch(db, exchange, search) } }],
      ['/watch', { streams: true, methods: { GET: (exchange, search) => this.#watches.serve(exchange, search) } }],
      ['/topics/{name}', { streams: true, methods: { GET: subscribe, POST: on(messaging.publish) } }],
      ['/queues/{name}', { methods: { ...readOnly(on(messaging.countJobs)), POST: on(messaging.addJob) } }],
      ['/queues/{name}/failed', { methods: readOnly(on(messaging.listFailed)) }],
      ['/queues/{name}/jobs/{id}', { methods: { ...readOnly(on(messaging.getJob)), DELETE: on(messaging.removeJob) } }],
      ['/queues/{name}/jobs/{id}/retry', { methods: { POST: on(messaging.retryJob) } }],
      ['/status', { methods: readOnly((exchange) => this.#status(exchange)) }],
      ['/metrics', { methods: readOnly((exchange) => this.#scrape(exchange)) }],
      ['/healthz', { open: true, methods: readOnly((exchange) => this.#health(exchange)) }],
      ...PAGE_FILES.map((file): [string, Route] => [
        file.path,
        { open: true, methods: readOnly((exchange) => this.#page(exchange, file)) },
      ]),
    ])
  }

  /** `next` gets what lies outside the prefix. `awaitsContinue`: the caller sends its body only once it is asked to. */
  handle(request: IncomingMessage, response: ServerResponse, next?: () => void, awaitsContinue = false): void {
    const { prefix } = this.#settings
    const { path, search } = splitTarget(request.url ?? '/')
    const within = path === prefix || path.startsWith(`${prefix}/`)
    if (!within && next) {
      next()
      return
    }
    const exchange = new Exchange(request, response, { settings: this.#settings, budget: this.#budget, awaitsContinue })
    const route = within ? path.slice(prefix.length) || '/' : ''
    const running = inTurn(request, () => this.#serve(exchange, route, search).catch(exchange.abort))
      .then(() => exchange.finish())
      .finally(() => this.#running.delete(exchange))
    this.#running.set(exchange, running)
  }

  async close(): Promise<void> {
    this.#closed = true
    this.#monitor.close()
    this.#metrics.close()
    const grace = setTimeout(() => {
      for (const exchange of this.#running.keys()) exchange.abort()
    }, GRACE_MS)
    await Promise.all([this.#watches.close(), ...this.#running.values()])
    clearTimeout(grace)
  }

  async #serve(exchange: Exchange, path: string, search: string): Promise<void> {
    const { request, response, signal } = exchange
    const { method = 'GET' } = request
    const [beforeKey] = BEFORE_KEY.exec(path) ?? []
    const name = beforeKey ? `${beforeKey}{key}` : messaging.messagingRouteOf(path)
    const route = this.#routes.get(name)
    const action = route?.methods[method]
    const began = performance.now()
    try {
      this.#guard(request, route?.open === true)
      if (this.#closed) throw new Failure('RING_CLOSED', 'The gateway is closing. Try another.')
      if (!route) throw new Failure('RING_NO_ROUTE', 'There is no such path. Keys are under /kv/.')
      if (!action) {
        const Allow = Object.keys(route.methods).join(', ')
        throw new Failure('RING_BAD_METHOD', `This path takes only ${Allow}.`, { headers: { Allow } })
      }
      await action(exchange, search, path)
    } catch (error) {
      exchange.release()
      const failure = Failure.of(error)
      if (failure.status === 500 && !signal.aborted) {
        const { logger, onError } = this.#settings
        if (onError) new Promise((resolve) => resolve(onError(error))).catch(ignore)
        else
          logger.error(
            { error: messageOf(error), cause: isError(error) && error.cause ? messageOf(error.cause) : undefined },
            'A request failed',
          )
      }
      await (route?.streams && method === 'GET' ? failStream(exchange, failure) : exchange.fail(failure))
    } finally {
      exchange.release()
      // Labels come from a fixed set, whatever callers send.
      const status = response.headersSent ? response.statusCode : 499
      this.#metrics.request(
        route ? name : 'other',
        action ? method : 'other',
        status,
        (performance.now() - began) / 1000,
      )
    }
  }

  async #status(exchange: Exchange): Promise<void> {
    await exchange.json(200, { ...(await this.#monitor.status()), events: this.#monitor.events })
  }

  async #scrape(exchange: Exchange): Promise<void> {
    const text = await this.#metrics.text()
    await exchange.send(200, { 'Content-Type': this.#metrics.contentType }, Buffer.from(text))
  }

  async #health(exchange: Exchange): Promise<void> {
    const ready = await this.#monitor.ready().then(
      () => true,
      () => false,
    )
    await exchange.json(ready ? 200 : 503, { ready })
  }

  async #page(exchange: Exchange, file: (typeof PAGE_FILES)[number]): Promise<void> {
    const { request } = exchange
    // The page's links are relative, so its address must end in a slash. Express keeps the whole of it here.
    const { path } = splitTarget(String('originalUrl' in request ? request.originalUrl : request.url))
    if (file.path !== '/' || path.endsWith('/')) return sendPageFile(exchange, file)
    exchange.end(307, { Location: `./${path.slice(path.lastIndexOf('/') + 1)}/` })
  }
}
