import { type Key, prefixRange } from '../../base/data.ts'
import { canStartOver } from '../../base/errors.ts'
import { KINDS } from '../../base/named-keys.ts'
import { rare } from '../../base/rare.ts'
import { decode } from '../../base/schema.ts'
import {
  message,
  messageKey,
  NEW_TOPIC,
  offsetOf,
  type TopicHead,
  topicHead,
  topicHeadKey,
} from '../../operations/topic.ts'
import type { Call, DataPlane } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import type { Listener } from '../watching/listener.ts'
import { nextEffects, pause, presentOf } from './common.ts'

/** Pushed messages that are kept for subscribers which are a little behind. Others read the topic's records. */
const RECENT_BYTES = 1024 * 1024
const MESSAGE_BYTES = 200
const PAGE_MESSAGES = 512

export interface StoredMessage {
  value: Buffer
  publishedAt: number
}

/** By offset. */
export type Messages = ReadonlyMap<number, StoredMessage>

type Waiter = (error?: unknown) => void

const readersOf = new WeakMap<DataPlane, Map<Key, TopicReader>>()

/** What a handle's subscribers to one topic share: one listener, the latest messages, and each page that is being read. */
export class TopicReader {
  readonly #handle: Handle
  readonly #prefix: Key
  readonly #ended = new AbortController()
  readonly #call: Call = { deadline: Infinity, signal: this.#ended.signal }
  readonly #onEnd: () => void
  readonly #recent = new Map<number, StoredMessage>()
  readonly #pages = new Map<number, Promise<Messages>>()
  readonly #waiters = new Set<Waiter>()
  #recentBytes = 0
  #users = 0
  #listener: Listener | undefined
  #following = false
  /** The latest version at which it has seen the topic. */
  #version = 0
  /** The version at which it last saw that an import had set the offsets back, or 0. */
  setBackAt = 0
  /** Every message below this offset is known to have been published. */
  end = 0

  private constructor(handle: Handle, prefix: Key, onEnd: () => void) {
    this.#handle = handle
    this.#prefix = prefix
    this.#onEnd = onEnd
  }

  /** The caller releases it. */
  static use(handle: Handle, prefix: Key): TopicReader {
    const readers = readersOf.get(handle.data) ?? new Map<Key, TopicReader>()
    const reader = readers.get(prefix) ?? new TopicReader(handle, prefix, () => readers.delete(prefix))
    readersOf.set(handle.data, readers.set(prefix, reader))
    reader.#users++
    return reader
  }

  release(waiter: Waiter): void {
    this.#waiters.delete(waiter)
    if (--this.#users > 0) return
    this.#onEnd()
    this.#ended.abort()
    this.#listener?.close()
  }

  get recent(): Messages {
    return this.#recent
  }

  async head(call: Call): Promise<TopicHead> {
    const record = await this.#handle.data.get(topicHeadKey(this.#prefix), call)
    const head = record ? decode(topicHead, record.value) : NEW_TOPIC
    if (this.#admit(record?.version ?? 0, head.next)) this.#reach(head.next)
    return head
  }

  /** Calls `waiter` once `end` has moved. The topic is followed only while somebody waits. */
  wait(waiter: Waiter): void {
    this.#waiters.add(waiter)
    if (!this.#following) void this.#follow()
  }

  /** Some messages from `offset` on, which is below `end`. It lacks that one only if the topic has no such message. */
  page(offset: number): Promise<Messages> {
    const page =
      this.#pages.get(offset) ?? this.#persist(() => this.#read(offset)).finally(() => this.#pages.delete(offset))
    this.#pages.set(offset, page)
    return page
  }

  /** It waits through any outage. */
  eventualHead(): Promise<TopicHead> {
    return this.#persist(() => this.head(this.#call))
  }

  /** A message never changes, so any replica that has it will do. */
  async #read(offset: number): Promise<Messages> {
    const { data, clock, timeout } = this.#handle
    const call = { ...this.#call, deadline: clock.now() + timeout }
    const range = { gte: messageKey(this.#prefix, offset), lt: messageKey(this.#prefix, this.end) }
    const snapshot = data.snapshot([range], call, true)
    const records = await snapshot
      .scan(range, false, true)
      .next(PAGE_MESSAGES, call)
      .finally(() => snapshot.release())
    if (records[0]?.key !== range.gte) {
      rare("a replica lacks a topic's message")
      const record = await data.get(range.gte, call)
      if (record) records.unshift({ ...record, key: range.gte })
    }
    return new Map(records.map(({ key, value }) => this.#entryOf(key, value)))
  }

  async #follow(): Promise<void> {
    this.#following = true
    try {
      while (this.#waiters.size > 0) await this.#persist(() => this.#receive())
    } catch (error) {
      this.#wake(error)
    }
    this.#following = false
  }

  async #receive(): Promise<void> {
    try {
      if (!this.#listener) return await this.#listen()
      const effects = await nextEffects(this.#listener)
      this.#forgetOver(this.#waiters.size === this.#users ? 0 : RECENT_BYTES)
      const { end } = this
      for (const { key, value, version } of effects) {
        if (!value || !this.#admit(version, offsetOf(key))) continue
        const [offset, stored] = this.#entryOf(key, value)
        if (!this.#recent.has(offset)) this.#recentBytes += MESSAGE_BYTES + stored.value.length
        this.#recent.set(offset, stored)
        this.end = Math.max(this.end, offset + 1)
      }
      if (this.end > end) this.#wake()
    } catch (error) {
      this.#listener?.close()
      this.#listener = undefined
      throw error
    }
  }

  /** The head is read afterwards, so every message is either counted there or pushed. */
  async #listen(): Promise<void> {
    const range = prefixRange(this.#prefix + KINDS.message)
    const present = await presentOf(this.#handle, range.gte, this.#call)
    this.#ended.signal.throwIfAborted()
    this.#listener = this.#handle.watching.listen(range, present)
    await this.head(this.#call)
  }

  async #persist<Result>(task: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await task()
      } catch (error) {
        if (canStartOver(error)) await pause(this.#handle, error, this.#ended.signal)
        if (!canStartOver(error) || this.#ended.signal.aborted) throw error
      }
    }
  }

  /** Notes that `next` was the next offset at `version`. False if the offsets have been set back since. */
  #admit(version: number, next: number): boolean {
    if (version > this.#version && next < this.end) {
      this.setBackAt = version
      this.end = next
      this.#forgetOver(0)
      this.#pages.clear()
      void Promise.resolve().then(() => this.#wake())
    }
    this.#version = Math.max(this.#version, version)
    return version >= this.setBackAt
  }

  #entryOf(key: Key, value: Buffer): [number, StoredMessage] {
    return [offsetOf(key), decode(message, value)]
  }

  #forgetOver(bytes: number): void {
    for (const [offset, { value }] of this.#recent) {
      if (this.#recentBytes <= bytes) return
      this.#recent.delete(offset)
      this.#recentBytes -= MESSAGE_BYTES + value.length
    }
  }

  #reach(end: number): void {
    if (end <= this.end) return
    this.end = end
    this.#wake()
  }

  #wake(error?: unknown): void {
    const waiters = [...this.#waiters]
    this.#waiters.clear()
    for (const waiter of waiters) waiter(error)
  }
}
