import { describe } from '../caller.js'
import { show } from '../trace.js'
import { Violation } from '../world.js'

const isRefused = (op) => op.outcome === 'failed' || op.output === false
const EVERYTHING = { gte: '', lt: '~' }

/** A cache kept by `watch`. It moves from host to host by its cursor, and starts afresh if that has expired. */
class Watcher {
  #run
  #dice
  #visit
  #cursor
  #range
  #initial
  /** The longest that it takes over an event. */
  #slowness
  cache = new Map()
  /** Each key's events since it last started afresh. */
  events = new Map()
  /** When it had all the initial entries. */
  syncedAt

  constructor(run, name, { range = EVERYTHING, initial = true, slowness = 0 } = {}) {
    this.#run = run
    this.#dice = run.dice.fork()
    this.#range = range
    this.#initial = initial
    this.#slowness = slowness
    this.name = name
  }

  covers(key) {
    return key >= this.#range.gte && key < this.#range.lt
  }

  /** Whether its cache must come to equal the store in this key. */
  knows(key) {
    return this.covers(key) && (this.#initial || this.events.has(key))
  }

  /** Whether it is watching on a host that is in service. */
  get isServed() {
    const visit = this.#visit
    if (!visit || visit.ended) return false
    const { db, host, process } = visit.caller
    return !process.dead && db.status === 'open' && host.state === 'open' && !this.#run.load.spared.has(host)
  }

  hurry() {
    this.#slowness = 0
  }

  /** Leaves its host, if it has one, for that of `caller` or else any. */
  move(caller = this.#run.load.caller(this.#dice)) {
    this.leave()
    if (!caller) return
    const { world } = this.#run
    const visit = { caller, controller: new AbortController() }
    this.#visit = visit
    const follow = () => this.#follow(visit).finally(() => Object.assign(visit, { ended: true }))
    world.schedule(0, () => follow().catch((error) => world.fail(error)), caller.process)
  }

  timesSeen({ key, value }) {
    return this.events.get(key)?.filter((event) => event.value === value).length ?? 0
  }

  leave() {
    const visit = this.#visit
    this.#visit = undefined
    if (!visit) return
    // This cursor has moved on without events.
    if (visit.waiting && this.#dice.chance(0.5)) this.#cursor = visit.waiting.cursor ?? this.#cursor
    this.#run.world.schedule(0, () => visit.controller.abort(), visit.caller.process)
  }

  async #follow(visit) {
    const { db, host, process } = visit.caller
    const { world, load, cursorsMayExpire } = this.#run
    if (this.#visit !== visit || db.status !== 'open') return
    if (!this.#cursor) Object.assign(this, { cache: new Map(), events: new Map(), syncedAt: undefined })
    world.trace.note('op', host.id, `${this.name} ${this.#cursor ? 'resumes' : 'starts'}`)
    if (this.#cursor) world.trace.count('watches resumed')
    const start = this.#cursor ? { from: this.#cursor } : { initial: this.#initial }
    const { calm } = load
    try {
      const watcher = db.watch({ ...this.#range, ...start, signal: visit.controller.signal })
      for await (const event of watcher) {
        if (this.#visit !== visit) return
        this.#take(event, host)
        visit.waiting = undefined
        if (this.#slowness > 0) await process.sleep(this.#dice.scale(0.1, this.#slowness))
        visit.waiting = watcher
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
    if (!this.covers(key)) refuse('is outside its range')
    if (events.at(-1)?.version >= version) refuse('is a repeat or out of order')
    if (!cluster.commits.explains(event)) refuse('is not in the committed history')
    events.push(event)
    if (type === 'put') this.cache.set(key, value)
    else this.cache.delete(key)
  }
}

/** One key, a prefix, all before or after a key, or nothing that is written. */
function drawRange(dice, written) {
  const key = written.length > 0 ? dice.pick(written).key : dice.pick(['reg/0', 'reg/1', 'c'])
  const prefix = key.slice(0, dice.int(1, key.length))
  return dice.pick([
    { gte: key, lt: `${key}\0` },
    { gte: prefix, lt: `${prefix}~` },
    { gte: '', lt: key },
    { gte: key, lt: '~' },
    { gte: `quiet/${key}`, lt: `quiet/${key}~` },
  ])
}

/**
 * Watchers of everything, and a crowd with ranges of their own that comes and goes, several at once. They see only what
 * was committed, each write once, and end up equal to the store.
 */
export function watchers(run) {
  const { dice, world, written, plan } = run
  const all = Array.from({ length: dice.int(1, 2) }, (_, i) => new Watcher(run, `watcher ${i + 1}`))
  const most = all.length + (plan.crowd ?? dice.pick([0, 4, 8]))

  function arrive() {
    if (all.length === most || dice.chance(0.3)) return dice.pick(all)
    const manner = { range: drawRange(dice, written), initial: dice.chance(0.3), slowness: dice.pick([0, 0, 20, 1000]) }
    all.push(new Watcher(run, `watcher ${all.length + 1}`, manner))
    return all.at(-1)
  }

  async function step(caller) {
    if (!dice.chance(0.2)) return
    if (dice.chance(0.25)) dice.pick(all).leave()
    else for (let left = dice.pick([1, 1, 3]); left > 0; left--) arrive().move(caller)
  }

  function lagOf(watcher, store) {
    const keys = [...store.keys(), ...watcher.cache.keys()].filter((key) => watcher.knows(key))
    const owed = written.filter(({ op }) => op.outcome === 'ok' && !isRefused(op) && op.start > watcher.syncedAt)
    return [
      ...(watcher.syncedAt ? [] : ['its start']),
      ...keys.filter((key) => store.get(key) !== watcher.cache.get(key)),
      ...owed.filter((write) => watcher.covers(write.key) && !watcher.timesSeen(write)).map(({ op }) => describe(op)),
    ]
  }

  async function finish({ db }) {
    for (const watcher of all) watcher.hurry()
    let lagging
    const equal = async () => {
      // The others stay, since a move would revive one that hangs.
      for (const watcher of all) if (!watcher.isServed) watcher.move()
      const store = new Map(await db.iterator().all())
      lagging = all.map((watcher) => [watcher.name, lagOf(watcher, store)]).find(([, lag]) => lag.length > 0)
      return !lagging
    }
    await world.until(equal, { within: 5000, every: 100, what: () => lagging.join(' to catch up on ') })
    for (const watcher of all) watcher.leave()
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

  return { step, finish, check }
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
