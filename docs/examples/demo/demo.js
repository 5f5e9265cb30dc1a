// Three processes take records, lose one of their number under load, and give every record back.
import { randomBytes, randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { RingClient } from 'ring-level'
import { serveGateway } from '../../../dist/gateway/serve.js'
import { Fleet, freeAddress, until } from './fleet.js'
import { inBatches } from './records.js'

const IDS = ['a', 'b', 'c']
const VICTIM = 'b'
const TRAFFIC_WRITES = 2000
const RESTART_AFTER_MS = 5000
/** Generous, so that a busy machine makes the demo slow and nothing worse. */
const TIMEOUT_MS = 60_000

const say = (text) => console.log(text)
const number = (value) => Math.round(value).toLocaleString('en-US')
const records = (count) => `${number(count)} record${count === 1 ? '' : 's'}`

export class Demo {
  #fleet = new Fleet(new URL('app.js', import.meta.url))
  #secret = randomBytes(32).toString('hex')
  #members
  #apps = new Map()
  /** Sets the traffic's keys apart from the user's. */
  #prefix = `traffic:${randomUUID()}:`
  #acknowledged = []

  async run(data) {
    say('1. Start three processes, each with a RingLevel inside')
    this.#members = await Promise.all(IDS.map(async (id) => ({ id, address: await freeAddress() })))
    await Promise.all(IDS.map((id) => this.#start(id)))
    for (const { id, address } of this.#members) say(`   ${id}  pid ${this.#apps.get(id).pid}  ${address}`)
    await this.#untilOwnersServe()

    say(`\n2. Load ${records(data.size)}`)
    await this.#share(data, this.#live, (app, batch) => app.call('load', batch))
    await this.#showHalves()

    say(`\n3. Kill ${VICTIM} with SIGKILL while all three are writing`)
    await this.#killUnderLoad()
    await this.#showHalves()

    say(`\n4. Restart ${VICTIM}`)
    await this.#start(VICTIM)
    await this.#untilOwnersServe()
    say(`   ${VICTIM} has caught up, as pid ${this.#apps.get(VICTIM).pid}, and has its halves back`)

    say(`\n5. Read everything back through ${VICTIM}`)
    await this.#readBack(data)
  }

  /** Never resolves. */
  async stay() {
    const addresses = this.#members.map(({ address }) => address)
    const listen = await freeAddress()
    const db = new RingClient(addresses, { secret: this.#secret })
    try {
      await db.ready()
      const gateway = await serveGateway(db, { listen })
      say(`\nStill running. The status page is at http://${listen}/`)
      say(`Try kill -9 ${this.#apps.get('a').pid} and watch the page: the process is restarted after five seconds.`)
      say('Ctrl-C stops everything and removes the data.')
      await Promise.all(IDS.map((id) => this.#supervise(id))).finally(() => gateway.close())
    } finally {
      await db.close()
    }
  }

  close() {
    return this.#fleet.close()
  }

  get #live() {
    return [...this.#apps.values()].filter((app) => app.alive)
  }

  async #start(id) {
    const app = this.#fleet.spawn(id)
    this.#apps.set(id, app)
    await app.call('open', { id, members: this.#members, secret: this.#secret, timeout: TIMEOUT_MS })
  }

  async #supervise(id) {
    for (;;) {
      await this.#apps.get(id).exited
      say(`${id} has ended`)
      await sleep(RESTART_AFTER_MS)
      // One that is killed again while it starts gets its next turn like any other.
      await this.#start(id).catch(() => this.#apps.get(id).kill())
      if (this.#apps.get(id).alive) say(`${id} is back as pid ${this.#apps.get(id).pid}`)
    }
  }

  /** Hands each batch to whichever of `apps` is free. */
  #share(data, apps, task) {
    const batches = inBatches(data)
    const work = async (app) => {
      for (const batch of batches) await task(app, batch)
    }
    return Promise.all(apps.map(work))
  }

  #untilOwnersServe() {
    return until('every unit serves its own halves', async () => {
      const statuses = await Promise.all(this.#live.map((app) => app.call('status')))
      return statuses.every(({ healthy, halves }) => healthy && halves.every(({ owner, serving }) => serving === owner))
    })
  }

  async #showHalves() {
    const { halves } = await this.#live[0].call('status')
    say('\n   half    parts  copies on  served by')
    for (const { owner, half, parts, replicas, serving } of halves) {
      const copies = replicas.map(({ id }) => id).join(' ')
      const server = serving === owner ? owner : `${serving ?? 'changing hands'}  (for ${owner})`
      say(`   ${owner} ${half}   ${String(parts.length).padStart(5)}  ${copies.padEnd(9)}  ${server}`)
    }
  }

  async #killUnderLoad() {
    await Promise.all(this.#live.map((app) => app.call('startTraffic', `${this.#prefix}${app.id}:`)))
    // The first writes run cold, and would make the pause look small.
    await this.#traffic(TRAFFIC_WRITES)
    const before = await this.#traffic(TRAFFIC_WRITES)

    const victim = this.#apps.get(VICTIM)
    this.#live[0].on('takeover', ({ owner, half, from, to }) => {
      if (from === VICTIM) say(`   takeover: ${to} now serves the ${half} of ${owner}`)
    })
    await victim.kill()
    const during = await this.#traffic(TRAFFIC_WRITES)
    await Promise.all(this.#live.map((app) => app.call('stopTraffic')))
    const pause = Math.max(during, await this.#collect())
    say(`   pause: the slowest write on the others took ${number(pause)} ms (${number(before)} ms before the kill)`)
    say('   no write on the others failed')
  }

  /** Waits for this many more writes, and tells how long the slowest took. */
  async #traffic(writes) {
    const target = this.#acknowledged.length + writes
    let longestMs = 0
    await until(`${writes} more writes are acknowledged`, async () => {
      longestMs = Math.max(longestMs, await this.#collect())
      return this.#acknowledged.length >= target
    })
    return longestMs
  }

  async #collect() {
    const reports = await Promise.all(this.#live.map((app) => app.call('report')))
    for (const { acknowledged, errors } of reports) {
      if (errors.length > 0) throw new Error(`A write failed: ${errors[0]}`)
      for (const key of acknowledged) this.#acknowledged.push(key)
    }
    return Math.max(...reports.map(({ longestMs }) => longestMs))
  }

  async #readBack(data) {
    const reader = this.#apps.get(VICTIM)
    const compare = async (app, batch) => {
      const [wrong] = await app.call('compare', batch)
      if (wrong !== undefined) throw new Error(`The record ${JSON.stringify(wrong)} is missing or altered`)
    }
    const written = this.#acknowledged.map((key) => [key, Buffer.from(key)])
    await this.#share(written, [reader], compare)
    say(`   all ${number(written.length)} writes that were acknowledged around the kill are there`)
    await reader.call('clear', { gte: this.#prefix, lt: `${this.#prefix}~` })

    await this.#share(data, [reader], compare)
    const count = await reader.call('count')
    if (count !== data.size) throw new Error(`The store holds ${records(count)}, and should hold ${number(data.size)}`)
    say(`\nRead back ${count} of ${data.size} records. None was lost or altered.`)
  }
}
