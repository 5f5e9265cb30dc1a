import { ignore } from '../../base/async.ts'
import { type Key, pointRange } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { isCount } from '../../operations/named-records.ts'
import { isInSkip, pastSkip, topicHeadKey } from '../../operations/topic.ts'
import { CALL_OPTIONS, knownOptions, signalOf } from '../call-options.ts'
import { CallbackIterator } from '../callback-iterator.ts'
import { badOption } from '../errors.ts'
import { kHandle, type Level, type Options, rootOf } from '../level.ts'
import { requireNotClosed, whenOpen } from '../when-open.ts'
import { type Codec, untilUpgraded } from './common.ts'
import { type Messages, TopicReader } from './topic-reader.ts'
import type { Message, SubscribeOptions, Subscription } from './types.ts'

/** One subscriber's place in a topic. */
export class TopicSubscription extends CallbackIterator<Message<unknown>> implements Subscription<unknown> {
  readonly #codec: Codec
  readonly #started = new AbortController()
  #reader: TopicReader | undefined
  #page: Messages | undefined
  /** The offset of the next message, or 0 until its start is fixed. */
  #next = 0
  /** The reader's, when its start was fixed. */
  #setBackAt = 0
  /** It began at the earliest message, and has yet to be given one. */
  #mayPassExpired = false
  #isReady = false
  readonly #opening: Promise<void>

  constructor(db: Level, prefix: Key, codec: Codec, options: unknown) {
    super(db)
    this.#codec = codec
    this.#opening = this.#open(prefix, options)
    this.#opening.then(() => {
      this.#isReady = true
      this._resume()
    }, this.#resume)
  }

  get offset(): number | undefined {
    return this.#next === 0 ? undefined : this.#next - 1
  }

  async ready(given?: unknown): Promise<void> {
    const handle = this._db[kHandle]
    const { timeout = Infinity, signal } = knownOptions(given, 'ready', CALL_OPTIONS)
    const call = handle.call({ timeout, signal })
    return new Promise((resolve, reject) => {
      this.#opening.finally(handle.onInterrupt(call, 'the subscription to start', reject)).then(resolve, reject)
    })
  }

  async #open(prefix: Key, given: unknown): Promise<void> {
    const db = this._db
    const options = knownOptions(given, 'subscribe', ['from', 'timeout', 'signal'])
    const from = fromOf(options)
    requireNotClosed(db)
    this._attach(signalOf(options))
    const limits = { timeout: options.timeout, signal: this.#started.signal }
    // It waits for the root alone, since a sublevel made just now is still opening when the next publish is called.
    await whenOpen(rootOf(db), limits, () => this.#findStart(prefix, from, limits))
  }

  async #findStart(prefix: Key, from: SubscribeOptions['from'], limits: { timeout: unknown }): Promise<void> {
    const handle = this._db[kHandle]
    const call = handle.call(limits)
    const reader = TopicReader.use(handle, prefix)
    this.#reader = reader
    const lift = from === undefined ? handle.holdWrites(pointRange(topicHeadKey(prefix))) : ignore
    try {
      await untilUpgraded(handle, call)
      const head = await reader.head(call)
      this.#mayPassExpired = from === 'earliest'
      const next = from === undefined ? head.next : from === 'earliest' ? head.first : from + 1
      if (next < head.first) throw messagesGone(next)
      if (next > head.next) throw expired(`The topic ends at offset ${head.next - 1}, so ${from} is not from it`)
      if (isInSkip(head, next)) throw expired(`The topic was restored from a state without the offset ${from}`)
      this.#next = next
      this.#setBackAt = reader.setBackAt
    } finally {
      lift()
    }
  }

  protected _step(): Message<unknown> | undefined {
    const reader = this.#reader
    if (!reader || !this.#isReady) return undefined
    if (reader.setBackAt !== this.#setBackAt) throw expired("An import has set the topic's offsets back")
    const stored = this.#page?.get(this.#next) ?? reader.recent.get(this.#next)
    if (stored) {
      // Before the decoding, so that a subscriber can go on past a message that it cannot read.
      const offset = this.#next++
      this.#mayPassExpired = false
      return { value: this.#codec.decode(stored.value), offset, publishedAt: stored.publishedAt }
    }
    this.#page = undefined
    if (this.#next < reader.end) this.#fetch(reader).then(this.#resume, this.#resume)
    else reader.wait(this.#resume)
    return undefined
  }

  async #fetch(reader: TopicReader): Promise<void> {
    this.#page = await reader.page(this.#next)
    if (this.#page.has(this.#next)) return
    const head = await reader.eventualHead()
    const next = pastSkip(head, this.#mayPassExpired ? Math.max(head.first, this.#next) : this.#next)
    if (next === this.#next) throw messagesGone(next)
    this.#next = next
  }

  readonly #resume = (error?: unknown): void => (error ? this._fail(error) : this._resume())

  protected _hasStarted(): boolean {
    return this.#next > 0
  }

  protected _release(): void {
    this.#started.abort()
    this.#reader?.release(this.#resume)
    this.#reader = undefined
    this.#page = undefined
  }
}

function fromOf({ from }: Options): SubscribeOptions['from'] {
  if (from === undefined || from === 'earliest' || isCount(from)) return from
  throw badOption('from', 'an offset, which is a whole number, or "earliest"', from)
}

function messagesGone(offset: number): RingError {
  return expired(`The topic no longer keeps the message at offset ${offset}`)
}

function expired(why: string): RingError {
  return new RingError('RING_CURSOR_EXPIRED', `${why}. Subscribe again without "from", or from "earliest".`)
}
