import { onAbort } from '../../base/abort.ts'
import { type Deferred, deferred, ignore } from '../../base/async.ts'
import type { Cancel } from '../../base/clock.ts'
import { type Key, pointRange } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { isCount } from '../../operations/named-records.ts'
import { isInSkip, pastSkip, topicHeadKey } from '../../operations/topic.ts'
import { CALL_OPTIONS, knownOptions, signalOf } from '../call-options.ts'
import { badOption } from '../errors.ts'
import { kHandle, type Level, lineage, type Options } from '../level.ts'
import { whenOpen } from '../when-open.ts'
import { type Codec, untilUpgraded } from './common.ts'
import { type Messages, TopicReader } from './topic-reader.ts'
import type { Message, SubscribeOptions, Subscription } from './types.ts'

type Step = IteratorResult<Message<unknown>>

const DONE: Step = { done: true, value: undefined }

/** One subscriber's place in a topic. */
export class TopicSubscription implements Subscription<unknown> {
  readonly #db: Level
  readonly #codec: Codec
  readonly #started = new AbortController()
  readonly #reads: Deferred<Step>[] = []
  #cancelListener: Cancel = ignore
  #reader: TopicReader | undefined
  #page: Messages | undefined
  /** The offset of the next message, or 0 until its start is fixed. */
  #next = 0
  /** The reader's, when its start was fixed. */
  #setBackAt = 0
  /** It began at the earliest message, and has yet to be given one. */
  #mayPassExpired = false
  /** For its start, a page or a message. */
  #waiting = true
  #state: 'open' | 'failed' | 'ended' = 'open'
  #failure: unknown
  readonly #opening: Promise<void>

  constructor(db: Level, prefix: Key, codec: Codec, options: unknown) {
    this.#db = db
    this.#codec = codec
    this.#opening = this.#open(prefix, options)
    this.#opening.then(() => this.#resume(), this.#resume)
  }

  get offset(): number | undefined {
    return this.#next === 0 ? undefined : this.#next - 1
  }

  async ready(given?: unknown): Promise<void> {
    const handle = this.#db[kHandle]
    const { timeout = Infinity, signal } = knownOptions(given, 'ready', CALL_OPTIONS)
    const call = handle.call({ timeout, signal })
    return new Promise((resolve, reject) => {
      this.#opening.finally(handle.onInterrupt(call, 'the subscription to start', reject)).then(resolve, reject)
    })
  }

  [Symbol.asyncIterator](): this {
    return this
  }

  next(): Promise<Step> {
    const read = deferred<Step>()
    this.#reads.push(read)
    this.#answerReads()
    return read.promise
  }

  async return(): Promise<Step> {
    await this.close()
    return DONE
  }

  async close(): Promise<void> {
    this.#stop('ended')
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #open(prefix: Key, given: unknown): Promise<void> {
    const db = this.#db
    const options = knownOptions(given, 'subscribe', ['from', 'timeout', 'signal'])
    const from = fromOf(options)
    if (db.status === 'closing' || db.status === 'closed') throw db[kHandle].notOpen()
    db.attachResource(this)
    const signal = signalOf(options)
    if (signal?.aborted) this.#stop('ended')
    else if (signal) this.#cancelListener = onAbort(signal, () => this.#stop('ended'))
    const limits = { timeout: options.timeout, signal: this.#started.signal }
    // It waits for the root alone, since a sublevel made just now is still opening when the next publish is called.
    await whenOpen(lineage(db).at(-1) ?? db, limits, () => this.#findStart(prefix, from, limits))
  }

  async #findStart(prefix: Key, from: SubscribeOptions['from'], limits: { timeout: unknown }): Promise<void> {
    const handle = this.#db[kHandle]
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

  #answerReads(): void {
    for (let read = this.#reads[0]; read; read = this.#reads[0]) {
      if (this.#state === 'open' && this.#waiting) return
      try {
        const step = this.#state === 'open' ? this.#step() : this.#lastStep()
        if (!step) return
        read.resolve(step)
      } catch (error) {
        if (this.#state === 'open') return void this.#resume(error)
        read.reject(error)
      }
      this.#reads.shift()
    }
  }

  /** `undefined` if it has to wait. */
  #step(): Step | undefined {
    const reader = this.#reader
    if (!reader) return undefined
    if (reader.setBackAt !== this.#setBackAt) throw expired("An import has set the topic's offsets back")
    const stored = this.#page?.get(this.#next) ?? reader.recent.get(this.#next)
    if (stored) {
      // Before the decoding, so that a subscriber can go on past a message that it cannot read.
      const offset = this.#next++
      this.#mayPassExpired = false
      return {
        done: false,
        value: { value: this.#codec.decode(stored.value), offset, publishedAt: stored.publishedAt },
      }
    }
    this.#page = undefined
    this.#waiting = true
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

  readonly #resume = (error?: unknown): void => {
    if (this.#state !== 'open') return
    this.#waiting = false
    this.#failure = error
    if (error) this.#stop('failed')
    else this.#answerReads()
  }

  #lastStep(): Step {
    const handle = this.#db[kHandle]
    const failed = this.#state === 'failed'
    this.#state = 'ended'
    if (failed && (this.#next === 0 || handle.isOpen)) throw this.#failure
    // A failed open closes the subscription too, but that is no clean end.
    if (this.#next === 0 && handle.failure !== undefined) throw handle.notOpen()
    return DONE
  }

  #stop(state: 'failed' | 'ended'): void {
    this.#state = state
    this.#started.abort()
    this.#cancelListener()
    this.#reader?.release(this.#resume)
    this.#reader = undefined
    this.#page = undefined
    this.#db.detachResource(this)
    this.#answerReads()
  }
}

function fromOf({ from }: Options): SubscribeOptions['from'] {
  if (from === undefined || from === 'earliest' || (typeof from === 'number' && isCount(from))) return from
  throw badOption('from', 'an offset, which is a whole number, or "earliest"', from)
}

function messagesGone(offset: number): RingError {
  return expired(`The topic no longer keeps the message at offset ${offset}`)
}

function expired(why: string): RingError {
  return new RingError('RING_CURSOR_EXPIRED', `${why}. Subscribe again without "from", or from "earliest".`)
}
