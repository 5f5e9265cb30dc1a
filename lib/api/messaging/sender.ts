import { refuseSoon } from '../../base/async.ts'
import type { Cancel } from '../../base/clock.ts'
import type { Key, StateOperation } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import { sharedCall } from '../../base/waits.ts'
import { hasRoom, overloaded } from '../../routing/admission/admission.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import { untilUpgraded } from './common.ts'

const BATCH_ITEMS = 1024
const BATCH_BYTES = 512 * 1024

type Pack<T> = (items: T[]) => StateOperation[]

interface Waiting<T> {
  items: T[]
  bytes: number
  call: Call
  sent: boolean
  cancel: Cancel
  resolve(number: number): void
  reject(error: unknown): void
}

/** A handle's senders that have work, and all that waits in them. */
interface Senders {
  byKey: Map<Key, Sender<never>>
  items: number
  bytes: number
}

const sendersOf = new WeakMap<Handle, Senders>()

/**
 * Adds jobs or publishes a message. Those that one handle gives for one `key` are applied in the order of the calls.
 * Where each call has an operation of its own, it resolves to that one's number.
 */
export function sendInOrder<T>(
  handle: Handle,
  key: Key,
  pack: Pack<T>,
  items: T[],
  bytes: number,
  call: Call,
): Promise<number> {
  const all = sendersOf.get(handle) ?? { byKey: new Map(), items: 0, bytes: 0 }
  sendersOf.set(handle, all)
  if (!hasRoom(all.items, all.bytes, bytes)) return refuseSoon(handle.clock, overloaded(all.items, all.bytes))
  const sender: Sender<T> = all.byKey.get(key) ?? new Sender(handle, all, key, pack)
  all.byKey.set(key, sender)
  return sender.add(items, bytes, call)
}

/** It has one write under way, and the next takes all that has gathered meanwhile. */
class Sender<T> {
  readonly #handle: Handle
  readonly #all: Senders
  readonly #pack: Pack<T>
  readonly #waiting = new Set<Waiting<T>>()

  constructor(handle: Handle, all: Senders, key: Key, pack: Pack<T>) {
    this.#handle = handle
    this.#all = all
    this.#pack = pack
    queueMicrotask(async () => {
      while (this.#waiting.size > 0) await this.#send()
      all.byKey.delete(key)
    })
  }

  add(items: T[], bytes: number, call: Call): Promise<number> {
    return new Promise((resolve, reject) => {
      const cancel = this.#handle.onInterrupt(call, 'earlier jobs or messages to be stored', (error) => {
        const { clock, closingTimers, isOpen } = this.#handle
        const giveUp = () => {
          this.#remove(waiting)
          reject(waiting.sent ? inDoubt(error) : error)
        }
        if (isOpen || !waiting.sent) giveUp()
        // On close the data plane settles the write and knows its outcome better, but this call's own timeout stands.
        else if (call.deadline < Infinity)
          waiting.cancel = closingTimers.after(Math.max(0, call.deadline - clock.now()), giveUp)
      })
      const waiting: Waiting<T> = { items, bytes, call, sent: false, cancel, resolve, reject }
      this.#waiting.add(waiting)
      this.#all.items++
      this.#all.bytes += bytes
    })
  }

  async #send(): Promise<void> {
    let batch = this.#nextBatch()
    try {
      await untilUpgraded(this.#handle, sharedCall(batch))
      batch = this.#nextBatch()
      if (batch.length === 0) return
      for (const waiting of batch) waiting.sent = true
      const operations = this.#pack(batch.flatMap(({ items }) => items))
      const outcome = await this.#handle.write({ checks: [], writes: [], operations }, sharedCall(batch))
      const numbers = (outcome.applied && outcome.numbers) || []
      for (const [at, { resolve }] of batch.entries()) resolve(numbers[at] ?? 0)
    } catch (error) {
      for (const { reject } of batch) reject(error)
    }
    for (const waiting of batch) this.#remove(waiting)
  }

  #nextBatch(): Waiting<T>[] {
    const batch: Waiting<T>[] = []
    let [items, bytes] = [0, 0]
    for (const waiting of this.#waiting) {
      items += waiting.items.length
      bytes += waiting.bytes
      if (batch.length > 0 && (items > BATCH_ITEMS || bytes > BATCH_BYTES)) break
      batch.push(waiting)
    }
    return batch
  }

  #remove(waiting: Waiting<T>): void {
    if (!this.#waiting.delete(waiting)) return
    waiting.cancel()
    this.#all.items--
    this.#all.bytes -= waiting.bytes
  }
}

function inDoubt(cause: Error): RingError {
  return new RingError('RING_OUTCOME_UNKNOWN', 'It was given up while being written, so it may have been stored.', {
    cause,
  })
}
