/** One run of a program on a host: its clock, and what it holds. */
export class Process {
  #world
  #timers = new Set()
  #origin
  #rate
  #mourners = new Set()
  paused = false
  pauses = 0
  dead = false
  /** It runs the first release. */
  old = false
  /** Events that came due during a pause. */
  backlog = []
  /** Streams, listeners and files, as { name, abandon(powerCut) }. */
  held = new Set()

  /** The monotonic clock runs fast or slow by up to `drift`. */
  constructor(world, host, drift) {
    this.#world = world
    this.host = host
    this.dice = world.dice.fork()
    this.#rate = 1 + this.dice.between(-drift, drift)
    this.#origin = world.now - this.dice.between(0, 1e5)
    this.clock = {
      now: () => (world.now - this.#origin) * this.#rate,
      wall: () => Math.floor(world.trueTime + host.skew),
      after: (delay, task) => this.#after(delay, task),
      soon: (task) => void world.schedule(0.02, task, this),
    }
  }

  #after(delay, task) {
    // Like Node's timers, these take at least a millisecond and are a little late.
    const due = Math.max(1, delay) / this.#rate + this.dice.between(0.01, 0.5)
    const event = this.#world.schedule(due, () => this.#timers.delete(event) && task(), this)
    this.#timers.add(event)
    return () => {
      this.#timers.delete(event)
      event.task = undefined
    }
  }

  /** For the application's own use: it stops with the process, but does not count as the store's timer. */
  sleep(ms) {
    return new Promise((resolve) => this.#world.schedule(ms, resolve, this))
  }

  /** Settles as `promise` does, or with `undefined` once the process is dead. */
  unlessDead(promise) {
    return new Promise((resolve, reject) => {
      if (this.dead) resolve()
      this.#mourners.add(resolve)
      promise.then(resolve, reject).then(() => this.#mourners.delete(resolve))
    })
  }

  pause() {
    this.paused = true
    this.pauses++
  }

  resume() {
    this.paused = false
    const events = this.backlog.splice(0)
    // Where in its loop the process stopped decides whether it sees overdue timers or waiting input first.
    const sign = this.dice.pick([-1, 0, 1])
    this.#world.replay(events.sort((a, b) => sign * (this.#timers.has(a) - this.#timers.has(b))))
  }

  kill(powerCut) {
    this.dead = true
    for (const resource of [...this.held]) resource.abandon(powerCut)
    for (const resolve of this.#mourners) resolve()
  }

  leaks() {
    return [...[...this.held].map((resource) => resource.name), ...[...this.#timers].map(() => 'a timer')]
  }
}
