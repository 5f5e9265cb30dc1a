// Three members and a client that comes and goes, under a steady load and a fault or a deploy now and then.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { LIMITS } from '../../dist/base/limits.js'
import { Fleet, freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { Links } from '../processes/links.js'
import { Dice } from '../sim/dice.js'
import { GAUGES, judge, show } from './levels.js'
import { Load } from './load.js'

/** It is never restarted and runs inline, so that its heap and its open files mean something. The others use workers. */
const LASTING = 'n1'
/** Each is an address with its proxies. One is spare, for the next deploy. */
const HOSTS = ['h1', 'h2', 'h3', 'h4']
const CLIENT = { id: 'client', host: 'client' }
const STEPS_PER_SECOND = 12
const MAX_UNDER_WAY = 40
const HEALING_MS = 600_000

export class Soak {
  #fleet = new Fleet(new URL('member.js', import.meta.url))
  #links = new Links()
  #secret = randomBytes(32).toString('hex')
  #proxies = new Map()
  #nodes = new Map()
  #samples = []
  #failure
  #addresses = {}
  /** Each has its `id`, its `host` and the `options` that it opens with. */
  #members
  #deploys = 0
  #dice
  #load
  #log
  #ms
  #endsAt

  constructor({ minutes, seed, log }) {
    this.#ms = minutes * 60_000
    this.#dice = new Dice(seed)
    this.#load = new Load(this.#dice.fork())
    this.#log = log
  }

  async run() {
    try {
      await this.#found()
      await this.#load.prepare(this.#nodes.get(LASTING))
      this.#endsAt = performance.now() + this.#ms
      const [load, faults, visits] = [this.#dice.fork(), this.#dice.fork(), this.#dice.fork()]
      await Promise.all([this.#drive(load), this.#injure(faults), this.#visit(visits), this.#sample()])
      await this.#healthy()
      await this.#load.check(this.#members.map(({ id }) => this.#nodes.get(id)))
      this.#assertWell()
      const { ok, failed } = this.#load.totals
      this.#log(`the data holds, after ${ok} operations and ${failed} that failed under faults`)
      this.#judge()
    } finally {
      this.#endsAt = 0
      await this.#fleet.close()
      await this.#links.close()
    }
  }

  get #running() {
    this.#assertWell()
    return performance.now() < this.#endsAt
  }

  #rest(ms) {
    return sleep(Math.max(0, Math.min(ms, this.#endsAt - performance.now())), undefined, { ref: false })
  }

  #assertWell() {
    assert.ifError(this.#failure)
  }

  async #found() {
    for (const host of HOSTS) this.#addresses[host] = await freeAddress()
    const ends = HOSTS.map((id) => ({ id, address: this.#addresses[id] }))
    for (const host of [...HOSTS, CLIENT.host]) this.#proxies.set(host, await this.#links.proxies(host, ends))
    const members = [LASTING, 'n2', 'n3'].map((id, at) => ({ id, address: ends[at].address }))
    this.#members = members.map(({ id }, at) => {
      return { id, host: HOSTS[at], options: { id, members, thread: id === LASTING ? 'inline' : 'worker' } }
    })
    await Promise.all(this.#members.map((member) => this.#start(member)))
    await this.#healthy()
  }

  async #start({ id, host, options }) {
    const child = this.#fleet.spawn(id)
    child.on('alarm', ({ kind, message }) => {
      if (kind === 'fault' || kind === 'damage') this.#failure ??= new Error(`${id} raised an alarm: ${message}`)
    })
    child.exited.then(() => {
      if (child.output || !child.killed) this.#failure ??= new Error(`${id} printed or ended:\n${child.output}`)
    })
    await child.call('open', { ...options, secret: this.#secret, proxies: this.#proxies.get(host) })
    this.#nodes.set(id, child)
  }

  async #stop(id, gently) {
    const node = this.#nodes.get(id)
    this.#nodes.delete(id)
    if (gently) await node.call('close')
    await node.kill()
  }

  /** A newcomer with an empty disk and another address replaces the member, which leaves. */
  async #deploy(old) {
    const id = `d${++this.#deploys}`
    const host = HOSTS.find((one) => this.#members.every((member) => member.host !== one))
    const others = this.#members.map((member) => this.#addresses[member.host])
    const newcomer = { id, host, options: { id, address: this.#addresses[host], join: others } }
    await this.#start(newcomer)
    await this.#nodes.get(id).call('settled', { timeout: HEALING_MS })
    await this.#nodes.get(old.id).call('leave', { timeout: HEALING_MS })
    this.#members[this.#members.indexOf(old)] = newcomer
    await this.#stop(old.id, true)
    await this.#wipe(old.id)
  }

  #wipe(id) {
    return rm(join(this.#fleet.directory, id), { recursive: true })
  }

  #healthy() {
    const probe = async () => {
      await sleep(500)
      this.#assertWell()
      const answers = await Promise.allSettled(this.#members.map(({ id }) => this.#nodes.get(id).call('healthy')))
      return answers.every(({ value }) => value)
    }
    return until('the cluster is healthy', probe, HEALING_MS)
  }

  async #drive(dice) {
    const underWay = new Set()
    for (let due = performance.now(); this.#running; due += 1000 / STEPS_PER_SECOND) {
      await sleep(Math.max(0, due - performance.now()))
      if (underWay.size === MAX_UNDER_WAY) continue
      const step = this.#load
        .step(dice.pick([...this.#nodes.values()]))
        .catch((error) => {
          this.#failure ??= error
        })
        .then(() => underWay.delete(step))
      underWay.add(step)
    }
    await Promise.all(underWay)
  }

  async #injure(dice) {
    const away = (how) => async (member, ms) => {
      await this.#stop(member.id, how === 'restart')
      if (how === 'wipe') await this.#wipe(member.id)
      await sleep(ms)
      await this.#start(member)
    }
    const faults = {
      kill: away('kill'),
      restart: away('restart'),
      wipe: away('wipe'),
      deploy: (member) => this.#deploy(member),
      freeze: async ({ id }, ms) => {
        this.#nodes.get(id).freeze()
        await sleep(ms)
        this.#nodes.get(id).thaw()
      },
      cut: async ({ host }, ms) => {
        for (const other of dice.some([...this.#members, CLIENT])) this.#links.cut(host, other.host)
        await sleep(ms)
        this.#links.heal()
      },
    }
    for (let deck = []; this.#running; ) {
      if (deck.length === 0) deck = dice.shuffle(Object.keys(faults))
      const name = deck.pop()
      const member = dice.pick(name === 'freeze' || name === 'cut' ? this.#members : this.#members.slice(1))
      const ms = dice.scale(500, Math.min(20_000, this.#ms / 20))
      const began = performance.now()
      await faults[name](member, ms)
      const since = performance.now()
      await this.#healthy()
      const [lasted, healed] = [since - began, performance.now() - since].map(Math.round)
      this.#log(`${name} ${member.id} for ${lasted} ms; healthy ${healed} ms later`)
      await this.#rest(this.#ms / 30)
    }
  }

  async #visit(dice) {
    while (this.#running) {
      await this.#start({ ...CLIENT, options: { seeds: Object.values(this.#addresses) } })
      await this.#rest(dice.between(5000, 40_000))
      await this.#stop(CLIENT.id, dice.chance(0.5))
      await this.#rest(dice.between(1000, 20_000))
    }
  }

  async #sample() {
    while (this.#running) {
      // A node that is down or being wiped has no answer, and this sample goes without it.
      const answers = await Promise.allSettled(this.#members.map(({ id }) => this.#nodes.get(id)?.call('gauges')))
      const gauges = answers.map(({ value }) => value)
      if (this.#samples.push({ gauges, written: this.#load.totals.bytes }) % 6 === 1) this.#report(gauges)
      await this.#rest(Math.max(2000, this.#ms / 360))
    }
  }

  #report(gauges) {
    const line = (one) => [...GAUGES.map((name) => `${name} ${show(name, one[name])}`), `cpu ${one.cpu.toFixed(2)}`]
    const nodes = gauges.flatMap((one, at) => (one ? `${this.#members[at].id}: ${line(one).join(', ')}` : []))
    const { ok, failed, bytes } = this.#load.totals
    this.#log([`${ok} ok, ${failed} failed, ${show('disk', bytes)} written`, ...nodes].join(' | '))
    if (this.#load.lastFailure) this.#log(`the latest failure: ${this.#load.lastFailure}`)
    this.#load.lastFailure = ''
  }

  #judge() {
    // A part trims its history once that is a quarter over its share.
    const full = ({ written }) => written > 1.25 * LIMITS.historyBytes
    const samples = this.#samples.slice(this.#samples.length / 3).filter(full)
    if (samples.length < this.#samples.length / 2) {
      this.#log('levels NOT JUDGED: watch history had not reached its size limit by half time. Run for longer')
      return
    }
    const growing = []
    for (const [at, { id }] of this.#members.entries()) {
      for (const gauge of GAUGES) {
        const values = samples.flatMap(({ gauges }) => gauges[at]?.[gauge] ?? [])
        const { before, after, level } = judge(gauge, values)
        const counts = at === 0 || gauge === 'disk' || gauge === 'files'
        const verdict = counts ? (level ? 'level' : 'GROWING') : 'not judged, as it restarts'
        this.#log(`${id} ${gauge}: ${show(gauge, before)}, then ${show(gauge, after)}: ${verdict}`)
        if (counts && !level) growing.push(`${id} ${gauge}`)
      }
    }
    assert.deepEqual(growing, [], `These have not levelled off: ${growing.join(', ')}`)
  }
}
