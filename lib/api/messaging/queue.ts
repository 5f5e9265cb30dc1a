import { randomId } from '../../base/clock.ts'
import { changeBytes, type Key, MAX_BATCH_BYTES, pointRange, prefixRange, type Range } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { idOfKey, MAX_NAME_BYTES, QUEUE_SPACE } from '../../base/named-keys.ts'
import { decode } from '../../base/schema.ts'
import { changeOf, type OperationOf } from '../../operations/operations.ts'
import { failedKey, jobKey, queueHeadKey, storedJob } from '../../operations/queue/records.ts'
import type { Step, StepOf } from '../../operations/queue/steps.ts'
import type { Call, ClusterSnapshot, Scan } from '../../routing/data-plane.ts'
import { overLimit, tooLarge } from '../bytes.ts'
import { CALL_OPTIONS, knownOptions, ownOptions } from '../call-options.ts'
import { configError, kindOf } from '../errors.ts'
import type { Handle } from '../handle.ts'
import { kHandle, type Level, type Options } from '../level.ts'
import { refuseUnknown } from '../option-names.ts'
import { OwnSnapshot } from '../own-snapshot.ts'
import { sweep } from '../sweep.ts'
import { whenOpen } from '../when-open.ts'
import { Codec, fromName, prefixIn, toName, untilUpgraded } from './common.ts'
import { JOB_OPTIONS, type Retries, retriesOf, SCHEDULE_OPTIONS, scheduleOf } from './job-options.ts'
import { countsOf } from './queue-list.ts'
import { sendInOrder } from './sender.ts'
import type { JobInfo, Queue, QueueCounts } from './types.ts'
import { QueueWorker } from './worker.ts'

const ALL_IDS: Range = { gte: '', lt: '\xff'.repeat(MAX_NAME_BYTES + 1) }
const PAGE_FAILED = 256
/** One entry adds them all, and holds up its member meanwhile. */
const MAX_ADDED = 10_000

/** A handle's ids follow each other, which keeps LevelDB's writes together. */
const idsOf = new WeakMap<Handle, { start: string; count: number }>()

export class QueueHandle implements Queue<unknown> {
  readonly #db: Level
  readonly #handle: Handle
  readonly #prefix: Key
  readonly #codec: Codec
  readonly #retries: Retries
  readonly name: string

  constructor(db: Level, name: unknown, given: unknown) {
    const options = knownOptions(given, 'queue', ['valueEncoding', 'attempts', 'backoff'])
    this.#db = db
    this.#handle = db[kHandle]
    this.#prefix = prefixIn(db, QUEUE_SPACE, 'queue', name)
    this.#codec = new Codec(db, options, 'job')
    this.#retries = retriesOf(options)
    this.name = String(name)
  }

  /** For `tx.enqueue` on `db`. It is static so that it is no part of the queue that a user holds. */
  static operation(db: Level, given: unknown, value: unknown, options: Options): [OperationOf<'queue'>, id: string] {
    const queue = typeof given === 'string' ? new QueueHandle(db, given, undefined) : given
    if (!(queue instanceof QueueHandle) || queue.#handle !== db[kHandle]) {
      throw configError('tx.enqueue() needs a queue of this same database, or its name.')
    }
    refuseUnknown(options, JOB_OPTIONS, 'tx.enqueue')
    const step = queue.#addStep(value, options)
    return [{ type: 'queue', key: jobKey(queue.#prefix, step.id), steps: [step] }, fromName(step.id)]
  }

  add(value: unknown, given?: unknown): Promise<string> {
    return this.#call('add', given, JOB_OPTIONS, async (call, options) => {
      const step = this.#addStep(value, options)
      await this.#send([step], call)
      return typeof options.id === 'string' ? options.id : step.id
    })
  }

  addMany(values: unknown, given?: unknown): Promise<string[]> {
    return this.#call('addMany', given, SCHEDULE_OPTIONS, async (call, options) => {
      if (!Array.isArray(values))
        throw configError(`addMany() needs a list of values, but was given ${kindOf(values)}.`)
      if (values.length > MAX_ADDED) {
        throw new RingError(
          'RING_TOO_LARGE',
          `addMany() takes ${MAX_ADDED} jobs, but was given ${values.length}. Split them.`,
        )
      }
      let bytes = 0
      const steps = Array.from(values, (value) => {
        const step = this.#addStep(value, options)
        bytes += step.value.length
        if (bytes > MAX_BATCH_BYTES) throw overLimit('list of jobs', MAX_BATCH_BYTES, 'Split it.')
        return step
      })
      if (steps.length > 0) await this.#send(steps, call)
      return steps.map(({ id }) => id)
    })
  }

  process(handler: unknown, options?: unknown): QueueWorker {
    if (typeof handler !== 'function')
      throw configError(`process() needs a function, but was given ${kindOf(handler)}.`)
    return new QueueWorker(this.#db, this.#prefix, this.#codec, (job) => handler(job), ownOptions(options, 'process'))
  }

  counts(given?: unknown): Promise<QueueCounts> {
    return this.#call('counts', given, [], async (call) => {
      await untilUpgraded(this.#handle, call)
      const { completed, ...counts } = countsOf(await this.#handle.get(queueHeadKey(this.#prefix), call))
      return counts
    })
  }

  get(id: unknown, given?: unknown): Promise<JobInfo<unknown> | undefined> {
    return this.#call('get', given, [], async (call) => {
      const stored = toName("job's id", id)
      const keys = [jobKey(this.#prefix, stored), failedKey(this.#prefix, stored)]
      const readBoth = (snapshot: ClusterSnapshot) => snapshot.getMany(keys, call)
      const record =
        (await untilUpgraded(this.#handle, call).then(() => this.#handle.get(jobKey(this.#prefix, stored), call))) ??
        // It may be on its way from one of these keys to the other.
        (await this.#inOneState(keys.map(pointRange), call, readBoth)).find(Boolean)
      return record && this.#infoOf(stored, record.value)
    })
  }

  /** Each page is read by itself, so the loop may take its time, and may retry or remove what it is given. */
  async *failed(given?: unknown): AsyncGenerator<JobInfo<unknown>> {
    const { after } = ownOptions(given, 'failed')
    const range = prefixRange(failedKey(this.#prefix, ''))
    if (after !== undefined) range.gte += `${toName("job's id", after)}\0`
    for (;;) {
      const page = await this.#call('failed', given, ['after'], (call) => {
        const readPage = (snapshot: ClusterSnapshot) => snapshot.scan(range, false, true).next(PAGE_FAILED, call)
        return this.#inOneState([range], call, readPage)
      })
      if (page.length === 0) return
      for (const { key, value } of page) {
        range.gte = `${key}\0`
        yield this.#infoOf(idOfKey(key), value)
      }
    }
  }

  retry(id: unknown, given?: unknown): Promise<boolean> {
    return this.#call(
      'retry',
      given,
      [],
      async (call) => (await this.#apply([{ type: 'retry', id: toName("job's id", id) }], call)) > 0,
    )
  }

  remove(id: unknown, given?: unknown): Promise<boolean> {
    return this.#call(
      'remove',
      given,
      [],
      async (call) => (await this.#apply([{ type: 'remove', id: toName("job's id", id) }], call)) > 0,
    )
  }

  clear(given?: unknown): Promise<number> {
    const sides = [jobKey, failedKey].map((keyOf) => ({ prefix: keyOf(this.#prefix, ''), values: false }))
    const ranges = sides.map(({ prefix }) => prefixRange(prefix))
    return this.#call('clear', given, [], async (_, options) => {
      const nextCall = () => this.#handle.call(options)
      const step = <Result>(task: (call: Call) => Promise<Result>) => this.#handle.untilAdmitted(nextCall(), task)
      const next = (scan: Scan, most: number) => step((call) => scan.next(most, call))
      const snapshot = await this.#snapshotOf(ranges, nextCall)
      let removed = 0
      try {
        for await (const pages of sweep({ snapshot, range: ALL_IDS, sides, reverse: false, limit: Infinity, next })) {
          for (const page of pages) {
            const steps = page.map(({ key }): Step => ({ type: 'remove', id: idOfKey(key) }))
            if (steps.length > 0) removed += await step((call) => this.#apply(steps, call))
          }
        }
      } finally {
        snapshot.release()
      }
      return removed
    })
  }

  #call<Result>(
    method: string,
    given: unknown,
    known: string[],
    task: (call: Call, options: Options) => Promise<Result>,
  ): Promise<Result> {
    const start = () => {
      const options = knownOptions(given, method, [...known, ...CALL_OPTIONS])
      return task(this.#handle.call(options), options)
    }
    return this.#handle.calls.observe(`queue.${method}`, () => whenOpen(this.#db, given, start))
  }

  #addStep(value: unknown, options: Options): StepOf<'add'> {
    const id = options.id === undefined ? this.#newId() : toName("job's id", options.id)
    return {
      type: 'add',
      id,
      value: this.#codec.encode(value),
      ...scheduleOf(options, this.#retries),
    }
  }

  #send(steps: StepOf<'add'>[], call: Call): Promise<unknown> {
    const bytes = changeBytes(changeOf(this.#operation(steps)))
    if (bytes > MAX_BATCH_BYTES) throw tooLarge('list of jobs', bytes, MAX_BATCH_BYTES, 'Split it.')
    return sendInOrder(this.#handle, this.#prefix, (all) => [this.#operation(all)], steps, bytes, call)
  }

  #newId(): string {
    const handle = this.#handle
    const ids = idsOf.get(handle) ?? { start: randomId(handle.random).toString(36).padStart(11, '0'), count: 0 }
    idsOf.set(handle, ids)
    return `${ids.start}-${(ids.count++).toString(36).padStart(6, '0')}`
  }

  #operation(steps: Step[]): OperationOf<'queue'> {
    return { type: 'queue', key: queueHeadKey(this.#prefix), steps }
  }

  async #apply(steps: Step[], call: Call): Promise<number> {
    const outcome = await this.#handle.write(changeOf(this.#operation(steps)), call)
    return (outcome.applied && outcome.numbers?.[0]) || 0
  }

  async #inOneState<Result>(ranges: Range[], call: Call, read: (snapshot: ClusterSnapshot) => Promise<Result>) {
    return (await this.#snapshotOf(ranges, () => call)).readAndRelease(read)
  }

  /** With the head, which is the key that workers' writes name: so a pause holds them back. */
  async #snapshotOf(ranges: Range[], nextCall: () => Call): Promise<OwnSnapshot> {
    await untilUpgraded(this.#handle, nextCall())
    return new OwnSnapshot(this.#handle, [...ranges, pointRange(queueHeadKey(this.#prefix))], nextCall)
  }

  #infoOf(id: string, stored: Buffer): JobInfo<unknown> {
    const { state, value, failures, losses, error, addedAt, dueAt } = decode(storedJob, stored)
    const info: JobInfo<unknown> = { id: fromName(id), state, attemptsMade: failures + losses, addedAt }
    if (error) info.error = error
    if (state === 'delayed') info.dueAt = dueAt
    try {
      info.value = this.#codec.decode(value)
    } catch {
      // Such a job is listed all the same, since it has to be found to be removed.
    }
    return info
  }
}
