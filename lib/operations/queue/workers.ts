import type { Key } from '../../base/data.ts'
import { decode } from '../../base/schema.ts'
import type { WritablePart } from '../kind.ts'
import { erase, store } from '../named-records.ts'
import {
  type Delivery,
  deliveries,
  deliveriesKey,
  type QueueHead,
  type StoredWorker,
  storedWorker,
  workerKey,
  workerRun,
  workerRunKey,
} from './records.ts'
import type { StepOf } from './steps.ts'

const MAX_COPIED_BYTES = 32 * 1024

export interface OpenWorker extends StoredWorker {
  id: string
  /** 0 if its `ttl` is to count from this entry. */
  expiresAt: number
  /** What this entry has given to it, if anything. */
  deliveries: Delivery[] | undefined
}

/** One queue's workers. Each that an operation touches is read once, and written once by `save`. */
export class Workers {
  readonly #part: WritablePart
  readonly #prefix: Key
  readonly #head: QueueHead
  readonly #open = new Map<string, OpenWorker>()
  /** Of the values in the deliveries that this operation makes. */
  deliveredBytes = 0

  constructor(part: WritablePart, prefix: Key, head: QueueHead) {
    this.#part = part
    this.#prefix = prefix
    this.#head = head
  }

  get(id: string): OpenWorker | undefined {
    const known = this.#open.get(id)
    const record = known ? undefined : this.#part.get(workerKey(this.#prefix, id))
    if (!record) return known
    const worker = { ...decode(storedWorker, record.value), id, expiresAt: record.expiresAt, deliveries: undefined }
    this.#open.set(id, worker)
    return worker
  }

  /** The caller gives it its slots. */
  add({ worker: id, ttl, node, runId }: StepOf<'join'>): void {
    this.#open.set(id, { id, slots: 0, ttl, held: [], expiresAt: 0, deliveries: [] })
    store(this.#part, workerRunKey(this.#prefix, id), workerRun, { node, runId })
  }

  delete(id: string): void {
    this.#open.delete(id)
    this.#head.withRoom = this.#head.withRoom.filter((other) => other !== id)
    for (const keyOf of [workerKey, deliveriesKey, workerRunKey]) erase(this.#part, keyOf(this.#prefix, id))
  }

  /** After a step of its own, which may have changed its slots or what it holds. */
  heardOf(worker: OpenWorker): void {
    worker.expiresAt = 0
    this.#review(worker)
  }

  /** The worker whose turn it is. None runs two isolated jobs at once, so that one which kills it takes no other along. */
  next(forIsolated: boolean): OpenWorker | undefined {
    for (const id of this.#head.withRoom) {
      const worker = this.get(id)
      if (worker && !(forIsolated && worker.held.some(({ isolated }) => isolated))) return worker
    }
    return undefined
  }

  /** Whether earlier operations of this entry have given it so much that each further one should not copy that again. */
  hasHadEnough({ id, deliveries }: OpenWorker): boolean {
    return !deliveries && (this.#earlierDeliveries(id)?.length ?? 0) > MAX_COPIED_BYTES
  }

  deliver(worker: OpenWorker, delivery: Delivery, isolated: boolean): void {
    const { withRoom } = this.#head
    worker.held.push({ serial: delivery.serial, id: delivery.id, isolated })
    const earlier = worker.deliveries ? undefined : this.#earlierDeliveries(worker.id)
    worker.deliveries ??= earlier ? decode(deliveries, earlier) : []
    worker.deliveries.push(delivery)
    this.deliveredBytes += delivery.value.length
    withRoom.splice(withRoom.indexOf(worker.id), 1)
    this.#review(worker)
  }

  save(): void {
    for (const worker of this.#open.values()) {
      const expiresAt = worker.held.length === 0 ? 0 : worker.expiresAt || this.#part.time + worker.ttl
      store(this.#part, workerKey(this.#prefix, worker.id), storedWorker, worker, expiresAt)
      if (worker.deliveries) store(this.#part, deliveriesKey(this.#prefix, worker.id), deliveries, worker.deliveries)
    }
  }

  #review({ id, slots, held }: OpenWorker): void {
    const { withRoom } = this.#head
    const at = withRoom.indexOf(id)
    if (held.length < slots && at === -1) withRoom.push(id)
    else if (held.length >= slots && at !== -1) withRoom.splice(at, 1)
  }

  /** Of two writes in one entry the worker may hear only the second, so that holds the first one's jobs too. */
  #earlierDeliveries(id: string): Buffer | undefined {
    const record = this.#part.get(deliveriesKey(this.#prefix, id))
    return record?.version === this.#part.version ? record.value : undefined
  }
}
