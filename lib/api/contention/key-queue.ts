import { deferred, ignore, refuseSoon } from '../../base/async.ts'
import type { Key } from '../../base/data.ts'
import { RingError } from '../../base/errors.ts'
import type { Call } from '../../routing/data-plane.ts'
import type { Handle } from '../handle.ts'
import { type Read, readOf } from './read.ts'
import { Series, type Slot } from './series.ts'

const MAX_WAITING = 100_000
/** Beyond the keys of its first contender, a series reserves this many for those who follow. */
const MAX_FURTHER_KEYS = 16
/** After a function has wasted a run on an uncommitted value, this many are shown none. */
const CAUTIOUS_SLOTS = 16

export interface Application {
  /** All that it is expected to read or write. */
  keys: Key[]
  /** Its function may be shown a value that is not yet committed. */
  overlaps: boolean
  /** It has lost a slot through another's failure, and goes before those that have had none. */
  displaced: boolean
}

interface Waiter extends Application {
  /** Absent once it has a slot or has given up. */
  take: ((slot: Slot) => void) | undefined
}

/**
 * A handle's contenders for one key. They commit in the order of their coming, in one series after another. Each series
 * waits for its reservation behind those of other handles.
 */
export class KeyQueue {
  readonly #handle: Handle
  readonly #key: Key
  readonly #displaced: Waiter[] = []
  readonly #others: Waiter[] = []
  #waiting = 0
  #cautiousSlots = 0
  #reserving: AbortController | undefined
  #series: Series | undefined

  constructor(handle: Handle, key: Key, onEmpty: () => void) {
    this.#handle = handle
    this.#key = key
    queueMicrotask(() => this.#serve(onEmpty))
  }

  /** The key's last committed state, while this handle has it reserved. */
  get committed(): Read | undefined {
    return this.#series?.committed
  }

  async wait(application: Application, call: Call): Promise<Slot> {
    if (this.#waiting >= MAX_WAITING) {
      const message = `${MAX_WAITING} transactions are waiting for one key. Await some first.`
      return refuseSoon(this.#handle.clock, new RingError('RING_OVERLOADED', message))
    }
    const { promise, resolve } = deferred<Slot>()
    const waiter: Waiter = { ...application, take: resolve }
    ;(waiter.displaced ? this.#displaced : this.#others).push(waiter)
    this.#waiting++
    this.#series?.wake()
    try {
      return await this.#handle.within(promise, call, 'earlier transactions on the same key')
    } catch (error) {
      this.#remove(waiter)
      if (this.#waiting === 0) this.#reserving?.abort()
      void promise.then((slot) => slot.end())
      throw error
    }
  }

  async #serve(onEmpty: () => void): Promise<void> {
    while (this.#first()) {
      // A reservation that fails is no reason to fail a call. If the cause lasts, each will meet it by itself.
      const moved = await this.#runSeries().catch(ignore)
      if (!moved) this.#dismissAll()
      await this.#nextTurn()
    }
    onEmpty()
  }

  /** False if it got stuck. */
  async #runSeries(): Promise<boolean> {
    const keys = this.#keysToReserve()
    this.#reserving = new AbortController()
    const reservation = await this.#handle.data.reserve([...keys], {
      deadline: Infinity,
      signal: this.#reserving.signal,
    })
    this.#reserving = undefined
    const series = new Series(this.#handle, this.#key, reservation)
    this.#series = series
    while (!series.isOver) {
      const next = this.#first()
      if (next && !next.keys.every((key) => keys.has(key))) break
      if (next && (series.writing === 0 || (next.overlaps && this.#cautiousSlots === 0))) {
        if (this.#cautiousSlots > 0) this.#cautiousSlots--
        await series.grant(this.#remove(next), () => {
          this.#cautiousSlots = CAUTIOUS_SLOTS
        })
      } else if (series.writing > 0) {
        await series.until(() => series.writing === 0 || this.#first() !== next)
      } else {
        await this.#nextTurn()
        if (!this.#first()) break
      }
    }
    await series.close()
    this.#series = undefined
    return !series.stuck
  }

  #keysToReserve(): Set<Key> {
    const keys = new Set([this.#key, ...(this.#first()?.keys ?? [])])
    let room = MAX_FURTHER_KEYS
    for (const waiter of [this.#displaced, this.#others].flatMap((list) => list.slice(0, MAX_FURTHER_KEYS))) {
      const further = waiter.take ? waiter.keys.filter((key) => !keys.has(key)) : []
      room -= further.length
      if (room < 0) break
      for (const key of further) keys.add(key)
    }
    return keys
  }

  /** Each tries once by itself, so that nobody waits for a function that hangs or for a part that it does not need. */
  #dismissAll(): void {
    const handle = this.#handle
    const unreserved: Slot = {
      read: async (key, call) => readOf(await handle.data.get(key, call)),
      write: (change, call) => handle.write(change, call),
      awaitCommits: async () => {},
      end: ignore,
    }
    for (const waiter of [...this.#displaced.splice(0), ...this.#others.splice(0)]) this.#remove(waiter)(unreserved)
  }

  #first(): Waiter | undefined {
    for (const list of [this.#displaced, this.#others]) {
      while (list[0] && !list[0].take) list.shift()
      if (list[0]) return list[0]
    }
    return undefined
  }

  #remove(waiter: Waiter): (slot: Slot) => void {
    const { take } = waiter
    if (take) this.#waiting--
    waiter.take = undefined
    return take ?? ignore
  }

  /** By then a caller who was just answered has come back with its next call. */
  #nextTurn(): Promise<void> {
    return new Promise((resolve) => this.#handle.clock.soon(resolve))
  }
}
