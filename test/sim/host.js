import { Application } from './application.js'
import { SimDisk } from './disk.js'
import { firstReleaseHandle } from './first-release.js'
import { kEnvironment, kHandle, RingClient, RingLevel } from './lib.js'
import { Medium } from './medium.js'
import { Process } from './process.js'
import { Violation } from './world.js'

const REDIAL_MS = 2000

export const addressOf = (id) => `${id}:7400`

/** A machine that runs one member or, given `options.addresses`, one client. */
export class Host {
  #world
  #cluster
  /** 'down', 'opening', 'open' or 'closing'. */
  state = 'down'
  powered = true
  /** Milliseconds by which its wall clock is ahead. */
  skew = 0
  /** Milliseconds that its links add, each way. */
  distance = 0
  /** Its files have been tampered with, so it may report damage. */
  injured = false
  /** It runs a cluster of its own, so what it applies is not compared with the rest. */
  foreign = false
  /** From its next start it runs the first release. */
  old
  /** It runs the first release again, after this one. */
  rolledBack = false
  upgradedAgainAt = -Infinity
  /** What it has logged as errors. */
  errors = []
  process
  db

  constructor(cluster, id, options) {
    this.#cluster = cluster
    this.#world = cluster.world
    this.id = id
    this.options = options
    this.old = cluster.startsOld.includes(id)
    this.isClient = 'addresses' in options
    this.medium = new Medium(cluster.world)
  }

  get address() {
    return this.options.address ?? addressOf(this.id)
  }

  /** Whether the error shows a roll back after the rise had been proposed, and before that directory showed it. */
  wasRolledBackTooLate({ code, message }) {
    const { members, world } = this.#cluster
    // A refusal stands until that address is dialed again.
    const someRolledBack = members.some((host) => host.rolledBack || world.now < host.upgradedAgainAt + REDIAL_MS)
    return someRolledBack && code === 'RING_CONFIG' && /has been upgraded to version 2/.test(message)
  }

  get running() {
    return this.state === 'open' && !this.process.paused
  }

  /** From its next start it is given `join` and its own description, in place of any `members`. */
  joinAt(join, address = this.address) {
    const {
      role,
      units,
      zone = this.options.zone,
    } = this.options.members?.find(({ id }) => id === this.id) ?? this.options
    Object.assign(this.options, { members: undefined, address, join, role, units, zone })
  }

  /** Resolves once it is open, or has been killed. */
  async start() {
    const { network, outcomes, limits, drift } = this.#cluster
    const process = new Process(this.#world, this, drift)
    const { addresses, ...options } = this.options
    const dice = process.dice.fork()
    Object.assign(options, {
      transport: network.transport(process),
      logger: this.#logger(),
      [kEnvironment]: {
        clock: process.clock,
        random: () => dice.random(),
        disk: () => new SimDisk(this.#world, process, this.medium),
        limits,
        observe: (...applied) => this.foreign || this.#cluster.observe(this.id, ...applied),
      },
    })
    process.old = this.old
    const current = () => (addresses ? new RingClient(addresses, options) : new RingLevel(this.id, options))
    const db = this.old ? firstReleaseHandle(this.id, addresses, options) : current()
    if (!this.old) process.app = new Application(this.#world, process, db)
    this.#cluster.versions?.started(this)
    Object.assign(this, { process, db, state: 'opening', powered: true })
    network.flush()
    this.#cluster.names?.list(this)
    this.#listen(db.cluster)
    try {
      await process.unlessDead(db.open())
      if (process.dead) return
      this.state = 'open'
      if (!process.old) outcomes?.watch(this.id, db[kHandle].data)
    } catch (error) {
      this.#exit()
      throw error
    }
  }

  async close() {
    const { process } = this
    this.state = 'closing'
    await process.unlessDead(this.db.close())
    if (!process.dead) this.#exit()
  }

  /** The application lives on, so its operations must still settle. */
  #exit() {
    const { process } = this
    const check = () => {
      const leaks = process.leaks()
      if (leaks.length > 0) this.#world.fail(new Violation(`${this.id} is closed but still holds ${leaks.join(', ')}`))
    }
    check()
    this.#world.schedule(50, check)
    this.state = 'down'
  }

  kill(powerCut) {
    if (this.state !== 'down') this.process.kill(powerCut)
    this.state = 'down'
    if (!powerCut) return
    this.powered = false
    this.medium.losePower()
  }

  #logger() {
    const { trace } = this.#world
    const method = (kind, level) => (fields, message) => {
      trace.note(kind, this.id, `${level}: ${message}`, fields)
      if (level === 'error') this.errors.push({ message, ...fields })
      if (message === 'Copied parts') trace.count('copies')
      if (/unexpected error/i.test(message)) this.#world.fail(new Violation(`${this.id}: ${message}: ${fields.error}`))
    }
    return {
      debug: method('detail', 'debug'),
      info: method('detail', 'info'),
      warn: method('detail', 'warn'),
      error: method('event', 'error'),
    }
  }

  #listen(events) {
    const { trace } = this.#world
    for (const name of ['takeover', 'handback']) {
      events.on(name, ({ from, to, parts }) => {
        trace.note(to === this.id ? 'event' : 'detail', this.id, `${name} of ${parts} from ${from} to ${to}`)
        if (to === this.id) trace.count(`${name}s`)
      })
    }
    events.on('member', ({ id, state }) => {
      trace.note('detail', this.id, `sees ${id} ${state}`)
      if (state === 'closed') trace.count('members healed over')
    })
    events.on('alarm', ({ kind, member, message }) => {
      if (kind !== 'member-down') trace.note('event', this.id, `alarm ${kind}: ${message.split('. ')[0]}`)
      const concerned = this.#cluster.hosts.get(member) ?? this
      if (concerned === this) trace.count(`${kind} alarms`)
      if (kind === 'fault' || (kind === 'damage' && !concerned.injured)) {
        this.#world.fail(new Violation(`${this.id} raised a ${kind} alarm: ${message}`))
      }
    })
  }
}
