import { failure } from '../load/generator.js'

const OPENING_AT_ONCE = 100
const EVENT_TIMEOUT_MS = 10_000

/** Watchers that are being read, each of a range of its own which no other workload writes. */
export class Watchers {
  /** How those ended that did, by code. */
  errors = {}
  #db
  #count = 0
  #written = 0
  #awaited = new Map()

  constructor(db) {
    this.#db = db
  }

  /** Resolves when there are `count`, and each has synced or failed. */
  async open(count) {
    const lane = async () => {
      while (this.#count < count) await new Promise((resolve) => this.#read(this.#count++, resolve))
    }
    await Promise.all(Array.from({ length: OPENING_AT_ONCE }, lane))
  }

  /** Writes to the next watcher's range, and resolves when that watcher has the event. */
  async putAndSee() {
    const key = `watched:${this.#written % this.#count}:${this.#written++}`
    let timer
    try {
      await new Promise((resolve, reject) => {
        this.#awaited.set(key, resolve)
        timer = setTimeout(() => reject(failure('NO_EVENT')), EVENT_TIMEOUT_MS)
        this.#db.put(key, '').catch(reject)
      })
    } finally {
      clearTimeout(timer)
      this.#awaited.delete(key)
    }
  }

  async #read(number, opened) {
    let code = 'WATCH_ENDED'
    try {
      for await (const { type, key } of this.#db.watch({ prefix: `watched:${number}:` })) {
        if (type === 'synced') opened()
        else this.#awaited.get(key)?.()
      }
    } catch (error) {
      code = error.code ?? error.name
    }
    this.errors[code] = (this.errors[code] ?? 0) + 1
    opened()
  }
}
