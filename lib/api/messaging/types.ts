import type { AbstractPutOptions } from 'abstract-level'
import type { CallOptions } from '../types/options.ts'

interface Encoded<Value> {
  /** Default `'json'`, whatever the store's own values are. */
  valueEncoding?: AbstractPutOptions<unknown, Value>['valueEncoding']
}

/** A publish gives the whole topic the `retain` and `maxMessages` that are set here, and leaves the others as they are. */
export interface TopicOptions<Value> extends Encoded<Value> {
  /** Milliseconds for which messages are kept. At first it is one hour. */
  retain?: number | undefined
  /** Keeps no more than about so many. At first it is `Infinity`. */
  maxMessages?: number | undefined
}

/** The options of `topic.subscribe`. Its `timeout` is for the start alone. */
export interface SubscribeOptions extends CallOptions {
  /** It begins after this offset, or at the oldest message that is kept. By default it begins at the present. */
  from?: number | 'earliest' | undefined
}

/** One message of a topic. */
export interface Message<Value> {
  /** What was published. */
  value: Value
  /** It counts a topic's messages from 1, and skips far ahead after an import or a recovery. */
  offset: number
  /** Milliseconds since 1970. */
  publishedAt: number
}

/** A topic's messages, for `for await`. It fails with `RING_CURSOR_EXPIRED` if those that it needs are no longer kept. */
export interface Subscription<Value> extends AsyncIterableIterator<Message<Value>>, AsyncDisposable {
  /** Resolves once its start is fixed. It gets whatever is published after that. These options end only this wait. */
  ready(options?: CallOptions): Promise<void>
  /** What to give as `from`, to go on where this one is. Absent until it is ready. */
  readonly offset: number | undefined
  /** As `close`. A `break` calls it. */
  return(): Promise<IteratorResult<Message<Value>>>
  /** Ends it, and the loop that reads it. */
  close(): Promise<void>
}

/** Durable messages, which every subscriber gets in the same order. `db.topic(name)` gives it. */
export interface Topic<Value = unknown> {
  /** As it was given to `db.topic`. */
  readonly name: string
  /** Resolves to the message's offset, once it is durable. One handle's messages keep the order of its calls. */
  publish(value: Value, options?: CallOptions): Promise<number>
  /** Every subscriber gets the same messages in the same order, with no gap and no repeat. */
  subscribe(options?: SubscribeOptions): Subscription<Value>
}

interface Retries {
  /** How often it is run before it is among the failed. A run whose worker is lost counts. Default 5. */
  attempts?: number | undefined
  /** Milliseconds before the second attempt. Each later wait is twice as long, up to an hour. Default 1,000. */
  backoff?: number | undefined
}

/** `attempts` and `backoff` are the defaults for the jobs that are added through this object. */
export interface QueueOptions<Value> extends Encoded<Value>, Retries {}

export interface Schedule extends Retries {
  /** Milliseconds before the job may run. */
  delay?: number | undefined
}

/** The options of `queue.add` and `tx.enqueue`. */
export interface JobOptions extends Schedule {
  /** While the queue holds a job with this id, also among the failed, another is not added. */
  id?: string | undefined
}

/** One run of a job. */
export interface Job<Value> {
  /** The `id` that it was added with, or one that was made up then. */
  readonly id: string
  /** What was added. */
  readonly value: Value
  /** 1 on its first run. */
  readonly attempt: number
  /** Milliseconds since 1970. */
  readonly addedAt: number
  /** Aborts once the job may have gone to another worker, or the database closes. */
  readonly signal: AbortSignal
}

/** A job as its queue holds it. */
export interface JobInfo<Value> {
  /** What `retry` and `remove` take. */
  id: string
  /** As in `QueueCounts`. */
  state: 'waiting' | 'delayed' | 'active' | 'failed'
  /** Absent if it cannot be decoded. */
  value?: Value
  /** How many of its runs have ended without completing it. */
  attemptsMade: number
  /** That of the last such run. */
  error?: string
  /** Milliseconds since 1970. */
  addedAt: number
  /** When a delayed job may run. */
  dueAt?: number
}

/** How many jobs a queue holds in each state. A completed job is not kept. */
export interface QueueCounts {
  /** Due, and waiting for a worker. */
  waiting: number
  /** Not yet due, for a `delay` or a `backoff`. */
  delayed: number
  /** Given to a worker. */
  active: number
  /** Out of attempts. They stay until they are retried or removed. */
  failed: number
}

/** The options of `queue.process`. */
export interface WorkerOptions {
  /** How many jobs it runs at a time. Default 1, and at most 1,000. */
  concurrency?: number | undefined
  /** Milliseconds for which it keeps its jobs if its thread hangs. It renews this by itself. Default 10,000. */
  ttl?: number | undefined
  /** Closes the worker. */
  signal?: AbortSignal | undefined
}

/** One caller of `process`. */
export interface Worker extends AsyncDisposable {
  /** Takes no more jobs, and waits for the handlers. On `timeout` or `signal` it aborts them and gives their jobs back. */
  close(options?: CallOptions): Promise<void>
}

export interface FailedOptions extends CallOptions {
  /** It begins after the job with this id. */
  after?: string | undefined
}

/** Durable jobs, each of which is given to one worker at a time. `db.queue(name)` gives it. */
export interface Queue<Value = unknown> {
  /** As it was given to `db.queue`. */
  readonly name: string
  /** Resolves to the job's id, once it is durable. One handle's jobs keep the order of its calls. */
  add(value: Value, options?: JobOptions & CallOptions): Promise<string>
  /** Adds up to 10,000 jobs, all or none, and resolves to their ids. */
  addMany(values: readonly Value[], options?: Schedule & CallOptions): Promise<string[]>
  /** Runs jobs as they come. A job is completed when `handler` resolves, and runs again if it throws or its worker is lost. */
  process(handler: (job: Job<Value>) => unknown, options?: WorkerOptions): Worker
  /** How many jobs it holds in each state. */
  counts(options?: CallOptions): Promise<QueueCounts>
  /** `undefined` if there is no such job, as after it has completed. */
  get(id: string, options?: CallOptions): Promise<JobInfo<Value> | undefined>
  /** The jobs that have failed for good, in the order of their ids. `timeout` is for each page that it reads. */
  failed(options?: FailedOptions): AsyncIterableIterator<JobInfo<Value>>
  /** Puts a failed job back, with all its attempts. False if there is no such failed job. */
  retry(id: string, options?: CallOptions): Promise<boolean>
  /** False if there is no such job, or it is active. */
  remove(id: string, options?: CallOptions): Promise<boolean>
  /** Removes every job that is not active, and resolves to their number. It is not atomic. */
  clear(options?: CallOptions): Promise<number>
}
