import { field, recordFields } from '../api/export-fields.ts'
import { parseFrom } from '../api/messaging/typed-input.ts'
import type { Message } from '../api/messaging/types.ts'
import type { WatchEvent } from '../api/types/watch.ts'
import type { Exchange } from './exchange.ts'
import { badRequest, Failure } from './failure.ts'
import { callOf } from './keys.ts'
import { VALUES_AS_BYTES } from './messaging.ts'
import type { Settings } from './options.ts'
import { Query, RANGE_PARAMETERS } from './query.ts'
import { BYTES, type Database } from './records.ts'

const RETRY_MS = 1000
const EXPIRED = 'expired'
const OPENING = `retry: ${RETRY_MS}\n\n`
/** Whatever compresses or buffers a response would hold events back. */
const HEADERS = {
  'Content-Type': 'text/event-stream',
  'Cache-Control': 'no-store, no-transform',
  'X-Accel-Buffering': 'no',
}

type Event = WatchEvent<Buffer, Buffer>

/** A watcher or a subscription. */
interface Source<Item> {
  readonly cursor?: string | undefined
  readonly offset?: number | undefined
  next(): Promise<IteratorResult<Item>>
  close(): Promise<void>
}

interface Started<Item> {
  opening: string
  /** If it has been read already. */
  first?: IteratorResult<Item>
  frameOf(item: Item): string
}

/** Watches and subscriptions to topics as server-sent events. An event's id is its cursor or offset, so any gateway can go on from it. */
export class Watches {
  readonly #db: Database
  readonly #settings: Settings
  readonly #open = new Set<Source<unknown>>()

  constructor(db: Database, settings: Settings) {
    this.#db = db
    this.#settings = settings
  }

  get size(): number {
    return this.#open.size
  }

  async serve(exchange: Exchange, search: string): Promise<void> {
    const query = new Query(search, [...RANGE_PARAMETERS, 'initial', 'from', 'timeout'])
    // A browser reconnects to the same URL, so the header overrides how that URL says to begin.
    const from = exchange.request.headers['last-event-id']?.toString() || query.text('from')
    const initial = query.flag('initial', false) && from === undefined
    if (query.flag('initial', false) && query.text('from') !== undefined) {
      throw badRequest('A watch either begins with "initial" or goes on "from" an id. Give only one of them.')
    }
    const options = { ...BYTES, ...callOf(exchange, query), ...query.range(), from, initial }
    await this.#stream(
      exchange,
      () => this.#db.watch<Buffer, Buffer>(options),
      async (watcher) => {
        const first = await watcher.next()
        if (first.done) throw new Failure('RING_CLOSED', 'The gateway or its database is closing. Try another.')
        // There is no going on from among the initial entries. With no id, a reconnect lists them afresh.
        const frameOf = (event: Event) =>
          frame(event.type, dataOf(event), watcher.cursor === undefined ? undefined : event.cursor)
        return { opening: initial ? frame('reset', {}) : '', first, frameOf }
      },
    )
  }

  async subscribe(exchange: Exchange, search: string, name: string): Promise<void> {
    const query = new Query(search, ['from', 'timeout'])
    const given = exchange.request.headers['last-event-id']?.toString() || query.text('from')
    if (given === EXPIRED) throw new Failure('RING_CURSOR_EXPIRED', 'Messages were missed. Subscribe anew.')
    const options = { ...callOf(exchange, query), from: parseFrom(given) }
    const open = () => this.#db.topic<Buffer>(name, VALUES_AS_BYTES).subscribe(options)
    await this.#stream(exchange, open, async (subscription) => {
      await subscription.ready()
      const frameOf = ({ value, offset, publishedAt }: Message<Buffer>) =>
        frame('message', { ...field('value', value), offset, publishedAt }, offset)
      return { opening: frame('synced', {}, subscription.offset), frameOf }
    })
  }

  /** One that cannot start gets a status of its own, and one that has its 200 misses nothing later. */
  async #stream<Item, Opened extends Source<Item>>(
    exchange: Exchange,
    open: () => Opened & Source<Item>,
    start: (source: Opened) => Promise<Started<Item>>,
  ): Promise<void> {
    if (this.size >= this.#settings.maxWatches) {
      throw new Failure('RING_OVERLOADED', 'This gateway serves as many watches as it may. Try again, or try another.')
    }
    const source = open()
    this.#open.add(source)
    try {
      const { opening, first, frameOf } = await start(source)
      exchange.start(200, HEADERS)
      exchange.response.write(OPENING + opening)
      try {
        for (
          let step = first ?? (await this.#next(source, exchange));
          !step.done;
          step = await this.#next(source, exchange)
        ) {
          await exchange.write(Buffer.from(frameOf(step.value)))
        }
      } catch (error) {
        if (exchange.signal.aborted) return
        const failure = Failure.of(error)
        // This id gets a 410, which stops a browser from reconnecting for ever.
        exchange.response.write(frame('failure', failure, failure.code === 'RING_CURSOR_EXPIRED' ? EXPIRED : undefined))
      }
      exchange.response.end()
    } finally {
      this.#open.delete(source)
      await source.close()
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#open].map((watcher) => watcher.close()))
  }

  /** Heartbeats go out only while a read is waiting, when the cursor is past no event that has yet to be sent. */
  async #next<Item>(watcher: Source<Item>, { response }: Exchange): Promise<IteratorResult<Item>> {
    const heartbeat = setInterval(() => {
      if (response.writableNeedDrain) return
      const cursor = watcher.cursor ?? watcher.offset
      response.write(cursor === undefined ? ': heartbeat\n\n' : frame('heartbeat', {}, cursor))
    }, this.#settings.heartbeatInterval)
    try {
      return await watcher.next()
    } finally {
      clearInterval(heartbeat)
    }
  }
}

/** An `EventSource` gives up for good at any status but 200. So a failure that will pass is sent to it as an event. */
export function failStream(exchange: Exchange, failure: Failure): Promise<void> {
  const { request, response, signal } = exchange
  const isEventSource = /\btext\/event-stream\b/i.test(request.headers.accept ?? '')
  if (failure.status !== 503 || !isEventSource || response.headersSent || signal.aborted) return exchange.fail(failure)
  return exchange.send(200, HEADERS, Buffer.from(OPENING + frame('failure', failure)))
}

function dataOf(event: Event): object {
  return event.type === 'synced' ? {} : { ...recordFields(event.key, event.value), version: event.version }
}

/** JSON has no raw line breaks, so no key or value can start a field. The id is last, after all that it stands for. */
function frame(type: string, data: object, id?: string | number): string {
  return `event: ${type}\ndata: ${JSON.stringify(data)}\n${id === undefined ? '' : `id: ${id}\n`}\n`
}
