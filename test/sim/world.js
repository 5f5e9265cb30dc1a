import { Agenda } from './agenda.js'
import { Dice } from './dice.js'
import { Trace } from './trace.js'

const EVENTS_PER_BATCH = 256
const EPOCH = Date.UTC(2030, 0, 1)

/** A broken promise. The short trace shows the operations that mention `topic`. */
export class Violation extends Error {
  constructor(message, topic) {
    super(message)
    this.topic = topic
  }
}

/** Simulated time. One event runs at a time, and all the promises and ticks that it sets off run before the next. */
export class World {
  #agenda = new Agenda()
  #maxEvents
  #finish
  /** Milliseconds. */
  now = 0
  events = 0
  /** The furthest that any wall clock has been from the true time. */
  worstSkew = 0
  /** How much further a member's idea of the time may have been, when it went by the others' clocks. */
  voteError = 0

  constructor(seed, { verbose = false, maxEvents = 2_000_000 } = {}) {
    this.dice = new Dice(seed)
    this.trace = new Trace(this, verbose)
    this.#maxEvents = maxEvents
  }

  /** What a right wall clock shows. */
  get trueTime() {
    return EPOCH + this.now
  }

  /** How early or late a `ttl` may end. */
  get ttlSlack() {
    return 2 * (this.worstSkew + this.voteError) + 2
  }

  /** An event with an `owner` waits while that process is paused, and is dropped once it is dead. */
  schedule(delay, task, owner) {
    const event = { at: this.now + delay, order: 0, task, owner }
    this.#agenda.add(event)
    return event
  }

  sleep(ms) {
    return new Promise((resolve) => this.schedule(ms, resolve))
  }

  /** Polls `condition`, which may be async, and returns its first truthy result. `what` may be a function. */
  async until(condition, { within = 30_000, every = 20, what = String(condition) } = {}) {
    const deadline = this.now + within
    for (;;) {
      const result = await condition()
      if (result) return result
      if (this.now > deadline) throw new Violation(`Waited ${within} ms for ${what.call?.() ?? what}`)
      await this.sleep(every)
    }
  }

  /** `promise`, which must settle in time. */
  within(ms, what, promise) {
    const timer = this.schedule(ms, () => this.fail(new Violation(`Waited ${ms} ms for ${what}`)))
    return promise.finally(() => {
      timer.task = undefined
    })
  }

  /** Ends the run at once. */
  fail(error) {
    this.#finish?.({ error })
  }

  /** Lets time pass until `story` has settled, or anything has failed. */
  async run(story) {
    const fail = (error) => this.fail(error)
    process.on('unhandledRejection', fail).on('uncaughtException', fail)
    const result = await new Promise((resolve) => {
      this.#finish = (result) => {
        this.#finish = undefined
        setImmediate(resolve, result)
      }
      this.schedule(0, () => story().then((value) => this.#finish?.({ value }), fail))
      this.#batch()
    })
    process.off('unhandledRejection', fail).off('uncaughtException', fail)
    if ('error' in result) throw result.error
    return result.value
  }

  /** Node drains both of its queues between two immediates, also within one turn of its loop. */
  #batch = () => {
    if (!this.#finish) return
    for (let i = 0; i < EVENTS_PER_BATCH; i++) setImmediate(this.#step)
    setImmediate(this.#batch)
  }

  #step = () => {
    while (this.#finish) {
      const event = this.#agenda.take()
      if (!event) return this.fail(new Violation('The story waits, and nothing is left to happen'))
      if (!event.task || event.owner?.dead) continue
      this.now = event.at
      if (event.owner?.paused) {
        event.owner.backlog.push(event)
        continue
      }
      if (++this.events > this.#maxEvents) return this.fail(new Violation('Too many events: something is spinning'))
      try {
        return event.task()
      } catch (error) {
        this.fail(error)
      }
    }
  }

  /** Puts back events that were held up, in the order given. */
  replay(events) {
    for (const event of events) {
      event.at = this.now
      this.#agenda.add(event, true)
    }
  }
}
