import { describe } from '../caller.js'
import { show } from '../trace.js'
import { Violation } from '../world.js'

const isRefused = (op) => op.outcome === 'failed' || op.output === false

/** A cache kept by `watch`. It moves from host to host by its cursor, and starts afresh if that has expired. */
class Watcher {
  #run
  #dice
  #visit
  #cursor
  cache = new Map()
  /** Each key's events since it last started afresh. */
  events = new Map()
  /** When it had all the initial entries. */
  syncedAt

  constructor(run, name) {
    this.#run = run
    this.#dice = run.dice.fork()
    this.name = name
  }

  /** Leaves its host, if it has one, for any other. */
  move() {
    this.leave()
    const caller = this.#run.load.caller(this.#dice)
    if (!caller) return
    const { world } = this.#run
    const visit = { caller, controller: new AbortController() }
    this.#visit = visit
    world.schedule(0, () => this.#follow(visit).catch((error) => world.fail(error)), caller.process)
  }

  timesSeen({ key, value }) {
    return this.events.get(key)?.filter((event) => event.value === value).length ?? 0
  }

  leave() {
    const visit = this.#visit
    this.#visit = undefined
    if (visit) this.#run.world.schedule(0, () => visit.controller.abort(), visit.caller.process)
  }

  async #follow(visit) {
    const { db, host } = visit.caller
    const { world, load, cursorsMayExpire } = this.#run
    if (this.#visit !== visit || db.status !== 'open') return
    if (!this.#cursor) Object.assign(this, { cache: new Map(), events: new Map(), syncedAt: undefined })
    world.trace.note('op', host.id, `${this.name} ${this.#cursor ? 'resumes' : 'starts'}`)
    if (this.#cursor) world.trace.count('watches resumed')
    const start = this.#cursor ? { from: this.#cursor } : { initial: true }
    const { calm } = load
    try {
      for await (const event of db.watch({ ...start, signal: visit.controller.signal })) {
        if (this.#visit !== visit) return
        this.#take(event, host)
      }
    } catch (error) {
      if (error instanceof Violation) throw error
      if (this.#visit !== visit || db.status !== 'open' || load.spared.has(host)) return
      if (host.wasRolledBackTooLate(error)) return
      const expired = error.code === 'RING_CURSOR_EXPIRED'
      const excused = expired ? cursorsMayExpire : error.code === 'RING_TIMEOUT' && !this.#cursor && !calm
      if (error.code === 'LEVEL_IO_ERROR' && host.medium.wasJustFull) return
      if (!excused) throw new Violation(`${this.name} on ${host.id} failed: ${error.code} ${error.stack}`, this.name)
      if (expired) world.trace.count('cursors expired')
      this.#cursor = undefined
      this.move()
    }
  }

  #take({ type, key, value, version, cursor }, host) {
    const { world, load, cluster } = this.#run
    if (type === 'synced') this.syncedAt ??= load.stamp()
    if (this.syncedAt) this.#cursor = cursor
    if (type === 'synced') return
    const event = { key, value: type === 'put' ? value : undefined, version, initial: !this.syncedAt }
    world.trace.note('op', host.id, `${this.name} ${key} ${type} at ${version}`, value)
    world.trace.count('watch events')
    if (!this.events.has(key)) this.events.set(key, [])
    const events = this.events.get(key)
    const refuse = (why) => {
      throw new Violation(`${this.name} got ${show(event)}, which ${why}`, key)
    }
    if (events.at(-1)?.version >= version) refuse('is a repeat or out of order')
    if (!cluster.commits.explains(event)) refuse('is not in the committed history')
    events.push(event)
    if (type === 'put') this.cache.set(key, value)
    else this.cache.delete(key)
  }
}

/** Watchers of everything. They see only what was committed, each write once, and end up equal to the store. */
export function watchers(run) {
  const { dice, world, written } = run
  const all = Array.from({ length: dice.int(1, 2) }, (_, i) => new Watcher(run, `watcher ${i + 1}`))

  async function finish({ db }) {
    for (const watcher of all) {
      watcher.move()
      let differing
      const equal = async () => {
        const store = new Map(await db.iterator().all())
        differing = [...store.keys(), ...watcher.cache.keys()].filter((k) => store.get(k) !== watcher.cache.get(k))
        const owed = written.filter(({ op }) => op.outcome === 'ok' && !isRefused(op) && op.start > watcher.syncedAt)
        differing.push(...owed.filter((write) => watcher.timesSeen(write) === 0).map(({ op }) => describe(op)))
        return watcher.syncedAt && differing.length === 0
      }
      await world.until(equal, { within: 5000, every: 100, what: () => `${watcher.name} to catch up on ${differing}` })
      watcher.leave()
    }
  }

  function check() {
    for (const watcher of all) {
      for (const write of written) {
        const times = watcher.timesSeen(write)
        if (times <= (isRefused(write.op) ? 0 : 1)) continue
        throw new Violation(`${watcher.name} saw this write ${times} times: ${describe(write.op)}`, write.key)
      }
      for (const other of all) requireNoGaps(watcher, other)
    }
  }

  return { step: async () => dice.chance(0.15) && dice.pick(all).move(), finish, check }
}

/** Between its first and last event on a key, a watcher sees all that the other did. */
function requireNoGaps(watcher, other) {
  for (const [key, events] of watcher.events) {
    const versions = events.map((event) => event.version)
    const spanned = other.events.get(key)?.filter(({ version }) => version > versions[0] && version < versions.at(-1))
    const missed = spanned?.find(({ version }) => !versions.includes(version))
    if (missed) throw new Violation(`${watcher.name} missed ${show(missed)}`, key)
  }
}
