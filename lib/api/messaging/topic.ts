import type { Key } from '../../base/data.ts'
import { TOPIC_SPACE } from '../../base/named-keys.ts'
import type { OperationOf } from '../../operations/operations.ts'
import { topicHeadKey } from '../../operations/topic.ts'
import { CALL_OPTIONS, duration, knownOptions, MAX_TTL_MS } from '../call-options.ts'
import { configError } from '../errors.ts'
import { kHandle, type Level } from '../level.ts'
import { whenOpen } from '../when-open.ts'
import { Codec, prefixIn, wholeNumber } from './common.ts'
import { sendInOrder } from './sender.ts'
import { TopicSubscription } from './subscription.ts'
import type { Topic } from './types.ts'

export class TopicHandle implements Topic<unknown> {
  readonly #db: Level
  readonly #prefix: Key
  readonly #codec: Codec
  readonly #retain: number
  readonly #maxMessages: number
  readonly name: string

  constructor(db: Level, name: unknown, given: unknown) {
    const options = knownOptions(given, 'topic', ['valueEncoding', 'retain', 'maxMessages'])
    this.#db = db
    this.#prefix = prefixIn(db, TOPIC_SPACE, 'topic', name)
    this.#codec = new Codec(db, options, 'message')
    this.#retain = options.retain === undefined ? 0 : Math.ceil(duration('retain', options.retain, MAX_TTL_MS))
    this.#maxMessages =
      options.maxMessages === Infinity
        ? Number.MAX_SAFE_INTEGER
        : wholeNumber(options, 'maxMessages', 0, 1, Number.MAX_SAFE_INTEGER)
    this.name = String(name)
  }

  /** For `tx.publish` on `db`. It is static so that it is no part of the topic that a user holds. */
  static operation(db: Level, given: unknown, value: unknown): OperationOf<'publish'> {
    const topic = typeof given === 'string' ? new TopicHandle(db, given, undefined) : given
    if (topic instanceof TopicHandle && topic.#db[kHandle] === db[kHandle]) return topic.#operation(value)
    throw configError('tx.publish() needs a topic of this same database, or its name.')
  }

  publish(value: unknown, given?: unknown): Promise<number> {
    return this.#db[kHandle].calls.observe('topic.publish', () => this.#publish(value, given))
  }

  #publish(value: unknown, given: unknown): Promise<number> {
    return whenOpen(this.#db, given, async () => {
      const options = knownOptions(given, 'publish', CALL_OPTIONS)
      const handle = this.#db[kHandle]
      const operation = this.#operation(value)
      return sendInOrder(handle, operation.key, (all) => all, [operation], operation.value.length, handle.call(options))
    })
  }

  subscribe(options?: unknown): TopicSubscription {
    return new TopicSubscription(this.#db, this.#prefix, this.#codec, options)
  }

  #operation(value: unknown): OperationOf<'publish'> {
    return {
      type: 'publish',
      key: topicHeadKey(this.#prefix),
      value: this.#codec.encode(value),
      publishedAt: 0,
      retain: this.#retain,
      maxMessages: this.#maxMessages,
    }
  }
}
