// A topic is a run of numbered messages, and a head that says which of them are kept.
//
// Data that was imported or recovered comes from a store which may have published on, and whose consumers hold those
// offsets. So the next message _skips_ past every offset that such a store can have given out.
import { type Key, MAX_BASE_VERSION } from '../base/data.ts'
import {
  haveSameName,
  idOfKey,
  KINDS,
  MAX_PAYLOAD_BYTES,
  namedPrefix,
  nameOf,
  prefixOf,
  sortable,
  TOPIC_SPACE,
} from '../base/named-keys.ts'
import { versionAfterRestore } from '../base/restored-version.ts'
import { added, bytes, list, number, struct, type TypeOf } from '../base/schema.ts'
import { kind, type WritablePart } from './kind.ts'
import { erase, isCount, mark, read, store } from './named-records.ts'

/** Old messages go in batches, this far apart unless there are more than one batch takes. */
const TRIM_MS = 1000
const TRIM_MESSAGES = 4096
/** Leaves an imported topic's offsets room to grow. */
const MAX_IMPORTED = MAX_BASE_VERSION + 2 ** 50

/** For how long, and how many, messages are kept. In a publish, 0 leaves the topic's setting as it is. */
const settings = { retain: number, maxMessages: number }
/** No message has an offset from `from` to just before `to`, and one that is kept has `to`. */
const skip = struct({ from: number, to: number })
/** `published` is the last offset that was not imported. */
export const topicHead = struct({ first: number, next: number, published: number, skips: list(skip), ...settings })
export const message = struct({ publishedAt: number, value: bytes })

export type TopicHead = TypeOf<typeof topicHead>

export const NEW_TOPIC: TopicHead = {
  first: 1,
  next: 1,
  published: 0,
  skips: [],
  retain: 3_600_000,
  maxMessages: Number.MAX_SAFE_INTEGER,
}

export const topicHeadKey = (prefix: Key): Key => prefix + KINDS.head
export const messageKey = (prefix: Key, offset: number): Key => prefix + KINDS.message + sortable(offset)
export const offsetOf = (key: Key): number => Number.parseInt(idOfKey(key), 16)

/** The offset of the message that comes where `offset` would. */
export function pastSkip({ skips }: TopicHead, offset: number): number {
  return skips.find(({ from }) => from === offset)?.to ?? offset
}

export function isInSkip({ skips }: TopicHead, offset: number): boolean {
  return skips.some(({ from, to }) => from < offset && offset < to)
}

const isHeadKey = (key: Key) => key === topicHeadKey(namedPrefix(TOPIC_SPACE, nameOf(key)))
const mayAlsoWrite = ({ key }: { key: Key }, other: Key) => haveSameName(key, other)

/**
 * Gives the message's offset. A transaction locks the head, so that the order of the messages is that of the commits.
 * `publishedAt` is 0, except in an import, which also gives the `offset` of a message that follows a skip.
 */
export const publish = kind(
  { value: bytes, offset: added(number), publishedAt: number, ...settings },
  {
    isValid: ({ key, value, offset = 0, publishedAt, retain, maxMessages }) =>
      isHeadKey(key) &&
      value.length <= MAX_PAYLOAD_BYTES &&
      offset <= MAX_IMPORTED &&
      [offset, publishedAt, retain, maxMessages].every(isCount),
    mayAlsoWrite,
    apply({ key, value, offset: imported = 0, publishedAt, retain, maxMessages }, part) {
      const prefix = prefixOf(key)
      const before = read(part, key, topicHead) ?? NEW_TOPIC
      const offset = Math.max(before.next, publishedAt ? imported : lowestUnused(before, part))
      const head = {
        first: before.first,
        next: offset + 1,
        published: publishedAt ? before.published : offset,
        skips: offset > before.next ? [...before.skips, { from: before.next, to: offset }] : before.skips,
        retain: retain || before.retain,
        maxMessages: maxMessages || before.maxMessages,
      }
      store(part, messageKey(prefix, offset), message, { publishedAt: publishedAt || Math.floor(part.time), value })
      store(part, key, topicHead, head)
      const timer = part.get(prefix + KINDS.timer)?.expiresAt ?? Infinity
      const soon = part.time + TRIM_MS
      const mayBeDue = timer === Infinity || head.retain < before.retain || hasTooMany(head)
      if (mayBeDue && timer > soon) mark(part, prefix + KINDS.timer, soon)
      return offset
    },
  },
)

/** In an import, before the topic's messages. They keep their offsets, unless this store has published under those. */
export const restoreTopic = kind(
  { first: number, ...settings },
  {
    isValid: ({ key, first, retain, maxMessages }) =>
      isHeadKey(key) && first <= MAX_IMPORTED && [first, retain, maxMessages].every((one) => isCount(one) && one > 0),
    apply({ key, first, retain, maxMessages }, part) {
      const head = read(part, key, topicHead) ?? NEW_TOPIC
      if (head.first < head.next) return 0
      const next = Math.max(first, head.published + 1)
      store(part, key, topicHead, { ...head, first: next, next, retain, maxMessages })
      return 1
    },
  },
)

/** Takes back a message of an import that has failed, if none is kept from before it. */
export const unpublish = kind(
  { offset: number },
  {
    isValid: ({ key, offset }) => isHeadKey(key) && isCount(offset),
    mayAlsoWrite,
    apply({ key, offset }, part) {
      const head = read(part, key, topicHead)
      if (!head || pastSkip(head, head.first) !== offset || head.next === offset) return 0
      dropOldest(prefixOf(key), head, part)
      store(part, key, topicHead, head)
      return 1
    },
  },
)

/** For the expiry of the topic's timer. */
export function trimTopic(prefix: Key, part: WritablePart): void {
  const head = read(part, topicHeadKey(prefix), topicHead)
  if (!head) return
  let dueAt = part.time
  for (let dropped = 0; dropped < TRIM_MESSAGES && head.first < head.next; dropped++) {
    const key = messageKey(prefix, pastSkip(head, head.first))
    const keptUntil = hasTooMany(head) ? 0 : (read(part, key, message)?.publishedAt ?? -Infinity) + head.retain
    if (keptUntil > part.time) {
      dueAt = Math.max(keptUntil, part.time + TRIM_MS)
      break
    }
    dropOldest(prefix, head, part)
  }
  store(part, topicHeadKey(prefix), topicHead, head)
  if (head.first < head.next) mark(part, prefix + KINDS.timer, dueAt)
}

function dropOldest(prefix: Key, head: TopicHead, part: WritablePart): void {
  const offset = pastSkip(head, head.first)
  erase(part, messageKey(prefix, offset))
  if (offset > head.first) head.skips = head.skips.slice(1)
  head.first = offset + 1
}

function hasTooMany({ first, next, skips, maxMessages }: TopicHead): boolean {
  return skips.reduce((count, { from, to }) => count - (to - from), next - first) > maxMessages
}

/** The part's base covers a topic that the export lacked, and a recovery. A sublevel's import does not raise it. */
function lowestUnused({ next, published }: TopicHead, { baseVersion, time }: WritablePart): number {
  const pastImport = published < next - 1 ? Math.min(versionAfterRestore(next, time), MAX_BASE_VERSION) : 0
  return Math.max(baseVersion + 1, pastImport)
}
