import { Caller } from './caller.js'

const MOST_PER_HOST = 8

/** Starts the workloads' steps, in bursts, on whichever hosts are up. */
export class Load {
  #cluster
  #world
  #dice
  #workloads
  #gap
  #budget
  #favored
  #busy = new Map()
  #stopped = false
  #stamp = 0
  /** The cluster owes service: an operation that starts now must not fail. */
  calm = false
  /** Members are killed though it is calm. */
  killing = false
  /** Hosts on which nothing new starts. */
  spared = new Set()

  /** About `rate` steps a second, and far fewer once `budget` steps have been taken. Most are on a `favored` host. */
  constructor(cluster, { rate, budget, favored }) {
    this.#cluster = cluster
    this.#world = cluster.world
    this.#dice = cluster.world.dice.fork()
    this.#gap = 5000 / rate
    this.#budget = budget
    this.#favored = favored
    /** The parts remember requests for less time than a failover may take. */
    this.forgetful = cluster.limits?.callerMemoryMs !== undefined
    /** The handles have so little room that the ordinary load may be too much. */
    this.narrow = cluster.limits?.activeRequests !== undefined
  }

  /** The time, but never the same twice. */
  stamp() {
    this.#stamp = Math.max(this.#stamp + 1e-7, this.#world.now)
    return this.#stamp
  }

  /** On any host that is open, paused or not. */
  caller(dice = this.#dice) {
    const hosts = [...this.#cluster.hosts.values()].filter((host) => host.state === 'open' && !this.spared.has(host))
    const favored = hosts.find(({ id }) => id === this.#favored && dice.chance(0.7))
    return hosts.length > 0 ? new Caller(this.#world, this, favored ?? dice.pick(hosts), dice) : undefined
  }

  /** For calls that the first release lacks, once every member has been upgraded. A client may never be. */
  upgraded(caller) {
    return caller.process.old ? new Caller(this.#world, this, this.#cluster.members[0], this.#dice) : caller
  }

  start(workloads) {
    this.#workloads = workloads
    const tick = () => {
      if (this.#stopped) return
      this.burst()
      this.#world.schedule(this.#dice.between(0, 2 * this.#gap) * (this.#budget > 0 ? 1 : 8), tick)
    }
    tick()
  }

  /** Steps of one workload, close enough in time to race: on this host, or else on any. */
  burst(host) {
    if (!this.#workloads) return
    const workload = this.#dice.pick(this.#workloads)
    for (let left = this.#dice.int(1, 5); left > 0; left--) this.#launch(workload, this.#dice.scale(0.01, 6), host)
  }

  /** Runs `step(caller)` on a host, however busy that is. */
  run(host, step) {
    const caller = new Caller(this.#world, this, host, this.#dice)
    const count = (change) => this.#busy.set(caller.process, (this.#busy.get(caller.process) ?? 0) + change)
    const counted = async () => {
      if (host.state === 'open') await step(caller)
      count(-1)
    }
    count(1)
    this.#world.schedule(0, () => counted().catch((error) => this.#world.fail(error)), caller.process)
  }

  #launch(workload, delay, chosen) {
    const caller = chosen ? new Caller(this.#world, this, chosen, this.#dice) : this.caller()
    if (!caller || this.#stopped) return
    const { process, host } = caller
    const count = (change) => this.#busy.set(process, (this.#busy.get(process) ?? 0) + change)
    if (this.#busy.get(process) >= MOST_PER_HOST && !this.calm) return
    this.#budget--
    count(1)
    const step = async () => {
      if (host.state === 'open' && !this.spared.has(host)) await workload.step(caller)
      count(-1)
      // Right after an answer is when a stale read would show.
      if (this.#dice.chance(0.4)) this.#launch(workload, 0.001)
    }
    this.#world.schedule(delay, () => step().catch((error) => this.#world.fail(error)), process)
  }

  /** Each operation has its own deadline, so this wait ends. */
  async stop() {
    this.#stopped = true
    const idle = () => [...this.#busy].every(([process, count]) => count === 0 || process.dead)
    await this.#world.until(idle, { within: 120_000, what: 'the operations to finish' })
  }
}
