// A cluster of real processes that run the built package, on TCP and real disks.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { Fleet, freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { Links } from './links.js'

/** So long that only a hang reaches it, however busy the machine. */
const PATIENCE_MS = 60_000

class ProcessCluster {
  #fleet = new Fleet(new URL('member.js', import.meta.url))
  #options
  #threadOf
  #zones
  #nodes = new Map()
  #proxies = new Map()
  /** Every alarm that any process has raised. */
  alarms = []

  /**
   * Takes RingLevel's options too. `proxied` puts `links` between the processes, `secure` turns TLS on, and
   * `threadOf(id)` gives each process its `thread`. `zones` has a letter for each member.
   */
  constructor({ size = 3, proxied = false, secure = true, threadOf, zones, ...options } = {}) {
    this.#zones = zones
    this.#threadOf = threadOf
    this.ids = Array.from({ length: size }, (_, index) => `n${index + 1}`)
    this.links = proxied ? new Links() : undefined
    this.#options = { timeout: PATIENCE_MS, ...(secure && { secret: randomBytes(32).toString('hex') }), ...options }
  }

  /** `overridesOf(id)` gives the options in which a founder differs from the rest. */
  async found(overridesOf = () => {}) {
    this.members = await Promise.all(
      this.ids.map(async (id, at) => ({
        id,
        address: await freeAddress(),
        ...(this.#zones && { zone: this.#zones[at] }),
      })),
    )
    await Promise.all(this.ids.map((id) => this.start(id, overridesOf(id))))
    await this.healthy()
    // A process that dialed past its proxies would not feel a cut.
    for (const id of this.links ? this.ids : []) {
      const isProxied = (other) => other === id || this.links.between(id, other).length > 0
      await until(`every link of ${id} runs through a proxy`, () => this.ids.every(isProxied))
    }
  }

  /** The latest process of that name. */
  node(id) {
    return this.#nodes.get(id)
  }

  get nodes() {
    return this.ids.map((id) => this.node(id))
  }

  directory(id) {
    return join(this.#fleet.directory, id)
  }

  /** An `id` that is no member's starts a client. */
  async start(id, overrides) {
    if (this.links && !this.#proxies.has(id)) this.#proxies.set(id, await this.links.proxies(id, this.members))
    const { members } = this
    const role = this.ids.includes(id) ? { id, members } : { seeds: members.map(({ address }) => address) }
    const child = this.#fleet.spawn(id)
    child.on('alarm', (alarm) => this.alarms.push(alarm))
    const thread = this.#threadOf && { thread: this.#threadOf(id) }
    await child.call('open', { ...this.#options, ...role, ...thread, proxies: this.#proxies.get(id), ...overrides })
    this.#nodes.set(id, child)
    return child
  }

  async healthy() {
    await Promise.all(this.nodes.map((node) => node.call('ready')))
    let statuses
    const probe = async () => {
      statuses = await Promise.all(this.nodes.map((node) => node.call('status')))
      return statuses.every(({ healthy }) => healthy)
    }
    await until('the cluster is healthy', probe, PATIENCE_MS).catch((error) => {
      error.message += `: ${JSON.stringify(statuses?.find(({ healthy }) => !healthy))}`
      throw error
    })
  }

  /** Keys that `id` serves now, each in a part of its own. */
  async keysServedBy(id, count) {
    const keys = new Map()
    for (let n = 0; keys.size < count; n++) {
      const { part, serving } = await this.node(id).call('locate', `key-${n}`)
      if (serving === id) keys.set(part, `key-${n}`)
      assert.ok(n < 10_000, `${id} serves fewer than ${count} parts`)
    }
    return [...keys.values()]
  }

  /** No process has printed anything, ended by itself, or found a broken invariant or damage. */
  assertWellBehaved() {
    for (const { id, output, alive, killed } of this.#fleet.children) {
      assert.equal(output, '', `${id} printed:\n${output}`)
      assert.ok(alive || killed, `${id} ended by itself`)
    }
    assert.deepEqual(
      this.alarms.filter(({ kind }) => kind === 'fault' || kind === 'damage'),
      [],
    )
  }

  async close() {
    await this.#fleet.close()
    await this.links?.close()
  }
}

/** Runs `task` on a healthy cluster. */
export async function withCluster({ overridesOf, ...options }, task) {
  const cluster = new ProcessCluster(options)
  try {
    await cluster.found(overridesOf)
    const result = await task(cluster)
    cluster.assertWellBehaved()
    return result
  } finally {
    await cluster.close()
  }
}
