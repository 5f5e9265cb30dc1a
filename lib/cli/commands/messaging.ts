import { Readable } from 'node:stream'
import { configError } from '../../api/errors.ts'
import { parseFrom, requireJson } from '../../api/messaging/typed-input.ts'
import type { JobInfo, Queue, Topic } from '../../api/messaging/types.ts'
import { type StoreFlags, sublevelOf, withDatabase } from '../open.ts'
import { columns, counted, jsonField, jsonLine, print, shown, write } from '../output.ts'
import { stopSignal } from '../signals.ts'
import { bytesOf } from '../values.ts'
import { standardInput } from './data.ts'

const AS_BYTES = { valueEncoding: 'buffer' }
const RETRIES_AT_ONCE = 100

interface ValueFlags extends StoreFlags {
  raw?: boolean
}

interface JobFlags extends ValueFlags {
  id?: string
  delay?: number
  attempts?: number
  backoff?: number
}

export async function publish(name: string, text: string | undefined, flags: ValueFlags): Promise<void> {
  const value = await valueIn(text, flags)
  const offset = await withTopic(name, flags, (topic) => topic.publish(value, { signal: stopSignal() }))
  await print(flags.json, { offset }, [])
}

export function subscribe(name: string, flags: StoreFlags & { from?: string; limit?: number }): Promise<void> {
  const signal = stopSignal()
  const from = parseFrom(flags.from)
  let left = flags.limit ?? Infinity
  return withTopic(name, flags, async (topic) => {
    if (left === 0) return
    for await (const { value, offset, publishedAt } of topic.subscribe({ from, signal })) {
      await write(flags.json ? jsonLine({ ...jsonField('value', value), offset, publishedAt }) : `${shown(value)}\n`)
      if (--left === 0) return
    }
  })
}

export async function add(name: string, text: string | undefined, flags: JobFlags): Promise<void> {
  const value = await valueIn(text, flags)
  const { delay, attempts, backoff } = flags
  const options = { id: flags.id && `${bytesOf(flags.id)}`, delay, attempts, backoff }
  const id = await withQueue(name, flags, (queue) => queue.add(value, { ...options, signal: stopSignal() }))
  await print(flags.json, { id }, [id])
}

export async function counts(name: string, flags: StoreFlags): Promise<void> {
  const found = await withQueue(name, flags, (queue) => queue.counts())
  await print(flags.json, found, columns(Object.entries(found).map(([state, count]) => [state, String(count)])))
}

export function failed(name: string, flags: StoreFlags & { limit?: number }): Promise<void> {
  const line = ({ value, ...job }: JobInfo<Buffer>) =>
    flags.json
      ? jsonLine({ ...job, ...jsonField('value', value) })
      : `${[job.id, job.error ?? '', value ?? ''].map(shown).join('\t')}\n`
  return withQueue(name, flags, async (queue) => {
    let left = flags.limit ?? Infinity
    for await (const job of queue.failed()) {
      if (left-- === 0) return
      await write(line(job))
    }
  })
}

export async function retry(
  name: string,
  id: string | undefined,
  flags: StoreFlags & { all?: boolean },
): Promise<void> {
  if ((id === undefined) === (flags.all === undefined)) throw configError("Give either a job's id or --all.")
  const retried = await withQueue(name, flags, async (queue) => {
    if (id !== undefined) return Number(await queue.retry(id))
    return Readable.from(queue.failed())
      .map((job) => queue.retry(job.id), { concurrency: RETRIES_AT_ONCE })
      .reduce((count: number, retried) => count + Number(retried), 0)
  })
  if (id !== undefined && retried === 0) throw notFound(`There is no failed job ${JSON.stringify(id)}.`)
  await print(flags.json, { retried }, [`Put back ${counted(retried, 'job')}.`])
}

export async function remove(name: string, id: string, flags: StoreFlags): Promise<void> {
  if (!(await withQueue(name, flags, (queue) => queue.remove(id)))) {
    throw notFound(`There is no job ${JSON.stringify(id)}, or it is active.`)
  }
  await print(flags.json, { ok: true }, [])
}

function withTopic<T>(name: string, flags: StoreFlags, task: (topic: Topic<Buffer>) => Promise<T>): Promise<T> {
  return withDatabase(flags, (db) => task(sublevelOf(db, flags).topic<Buffer>(`${bytesOf(name)}`, AS_BYTES)))
}

function withQueue<T>(name: string, flags: StoreFlags, task: (queue: Queue<Buffer>) => Promise<T>): Promise<T> {
  return withDatabase(flags, (db) => task(sublevelOf(db, flags).queue<Buffer>(`${bytesOf(name)}`, AS_BYTES)))
}

async function valueIn(text: string | undefined, { raw }: ValueFlags): Promise<Buffer> {
  const value = text === undefined ? await standardInput() : bytesOf(text)
  return raw ? value : requireJson(value, 'give --raw')
}

function notFound(message: string): Error {
  return Object.assign(new Error(message), { code: 'LEVEL_NOT_FOUND' })
}
