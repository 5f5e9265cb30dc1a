// The fields of an export's rows.
import { isUtf8 } from 'node:buffer'
import { MAX_NAME_BYTES, namedPrefix, nameOf, QUEUE_SPACE, TOPIC_SPACE } from '../base/named-keys.ts'
import { rulesOf } from '../operations/operations.ts'
import { queueHeadKey } from '../operations/queue/records.ts'
import { topicHeadKey } from '../operations/topic.ts'
import { latin1Of, tooLarge } from './bytes.ts'
import type { Options } from './level.ts'
import { asWrite, type OperationWrite, type Transferred } from './messaging/transfer.ts'

/** Larger values go as base64, because JSON's escapes can make text six times as long. */
const MAX_TEXT_BYTES = 1024 * 1024

/** A key and its value for JSON: each is text where it can be, else base64 under another name. */
export function recordFields(key: Buffer, value?: Buffer): Record<string, string> {
  return { ...field('key', key), ...(value && field('value', value)) }
}

export function field(name: string, bytes: Buffer): Record<string, string> {
  return bytes.length <= MAX_TEXT_BYTES && isUtf8(bytes)
    ? { [name]: bytes.toString() }
    : { [`${name}Base64`]: bytes.toString('base64') }
}

export function bytesOf(fields: Options, name: string): string | Buffer | undefined {
  const text = fields[name]
  const base64 = fields[`${name}Base64`]
  if (typeof text === 'string') return text
  return typeof base64 === 'string' ? Buffer.from(base64, 'base64') : undefined
}

export function transferFields(transferred: Transferred, prefix: string): object {
  const name = Buffer.from(nameOf(transferred.key).slice(prefix.length), 'latin1')
  if (transferred.type === 'restoreTopic') {
    const { type, key, ...rest } = transferred
    return { ...field('topic', name), ...rest }
  }
  if (transferred.type === 'publish') {
    const { value, offset, publishedAt } = transferred
    return { ...field('topic', name), ...field('value', value), offset, publishedAt }
  }
  const [{ type, id, value, ...rest }] = transferred.steps
  return { ...field('queue', name), ...field('id', Buffer.from(id, 'latin1')), ...field('value', value), ...rest }
}

export function isTransfer(fields: Options): boolean {
  return (bytesOf(fields, 'queue') ?? bytesOf(fields, 'topic')) !== undefined
}

/** `undefined` if it is not well formed. */
export function transferOf(fields: Options, prefix: string): OperationWrite | undefined {
  const [queue, topic, id] = ['queue', 'topic', 'id'].map((name) => latin1Of(bytesOf(fields, name) ?? ''))
  const ownName = queue || topic
  const given = bytesOf(fields, 'value')
  if (!ownName || ownName.length > MAX_NAME_BYTES || (queue && given === undefined)) return undefined
  const name = prefix + ownName
  if (name.length > MAX_NAME_BYTES) {
    throw tooLarge(
      "queue's or topic's name",
      name.length,
      MAX_NAME_BYTES,
      'Import into a sublevel with a shorter name.',
    )
  }
  const value = Buffer.from(given ?? '')
  const numbers = <Name extends string>(...names: Name[]) =>
    Object.fromEntries(names.map((one) => [one, typeof fields[one] === 'number' ? fields[one] : -1])) as Record<
      Name,
      number
    >
  const job = {
    id: id ?? '',
    value,
    failed: fields.failed === true,
    error: typeof fields.error === 'string' ? fields.error : '',
  }
  const key = queue ? queueHeadKey(namedPrefix(QUEUE_SPACE, name)) : topicHeadKey(namedPrefix(TOPIC_SPACE, name))
  const counts = numbers('attempts', 'backoff', 'addedAt', 'dueAt', 'failures', 'losses')
  const offset = fields.offset === undefined ? {} : numbers('offset')
  const operation: Transferred = queue
    ? { type: 'queue', key, steps: [{ type: 'restore', ...job, ...counts }] }
    : given === undefined
      ? { type: 'restoreTopic', key, ...numbers('first', 'retain', 'maxMessages') }
      : { type: 'publish', key, value, ...offset, ...numbers('publishedAt'), retain: 0, maxMessages: 0 }
  return rulesOf(operation).isValid(operation) ? asWrite(operation, value) : undefined
}
