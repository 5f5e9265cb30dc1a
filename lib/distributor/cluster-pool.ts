import type { Cluster } from '../api/cluster.ts'
import { type Level, lineage } from '../api/level.ts'
import type { CallOptions } from '../api/types/options.ts'
import { ignore } from '../base/async.ts'
import type { ClusterStatus, MemberEvent } from '../node/status/types.ts'
import { unknownService } from './errors.ts'
import type { Settings } from './options.ts'
import { type Pool, type Route, routeByHash } from './pool.ts'
import { RecordLines } from './record-lines.ts'
import { Server } from './server.ts'

/** No event tells of a member that has found its address, and with that the host of its services. */
const CHECKS_BETWEEN_STATUSES = 10

interface Root {
  cluster: Cluster<unknown>
  ready(options?: CallOptions): Promise<void>
}

/** The members that offer a service. While the cluster does not answer, the last known ones stand. */
export class ClusterPool implements Pool {
  servers: readonly Server[] = []
  readonly #root: Root
  readonly #lines: RecordLines
  readonly #service: string
  readonly #settings: Settings
  #routes = new WeakMap<readonly string[], Route>()
  #parts = 0
  #checks = 0
  /** Every member has answered, and none offers the service. */
  #unknown: Error | undefined
  #refreshing: Promise<void> | undefined
  /** A member's state has changed since the last status, or it did not answer that. */
  #isStale = true
  #isClosed = false

  constructor(db: Level, service: string, settings: Settings) {
    this.#root = lineage(db).find((level) => 'cluster' in level) as Level & Root
    this.#lines = new RecordLines(db, this.#root.cluster)
    this.#service = service
    this.#settings = settings
    this.#root.cluster.on('member', this.#onMember).on('takeover', this.#onMove).on('handback', this.#onMove)
  }

  async ready(options?: CallOptions): Promise<void> {
    await this.#root.ready(options)
    this.#adopt(await this.#root.cluster.status(options))
    if (this.#unknown) throw this.#unknown
    if (this.servers.length > 0) return
    this.#settings.logger.warn({ service: this.#service }, 'Only a member that is down could offer the service')
  }

  route(_host: string | undefined, key: string | undefined): Route | Promise<Route> {
    if (this.servers.length > 0 || this.#unknown) return this.#routeByRecord(key)
    return this.#refresh().then(() => this.#routeByRecord(key))
  }

  check(): void {
    this.#lines.age()
    if (++this.#checks % CHECKS_BETWEEN_STATUSES === 0) this.#isStale = true
    // A server that is down may be back at another address.
    if (this.#isStale || this.servers.some(({ isUp }) => !isUp)) void this.#refresh()
  }

  close(): void {
    this.#isClosed = true
    this.#root.cluster.off('member', this.#onMember).off('takeover', this.#onMove).off('handback', this.#onMove)
  }

  readonly #onMove = (): void => this.#lines.clear()

  readonly #onMember = ({ id, state }: MemberEvent): void => {
    // One that is back may have other services, so it counts as up only with the next status.
    if (state !== 'up') this.servers.find(({ name }) => name === id)?.noteMember(state)
    // A status that is under way may be from before the change.
    void Promise.resolve(this.#refreshing).then(() => (this.#isClosed ? undefined : this.#refresh()))
  }

  #refresh(): Promise<void> {
    this.#isStale = true
    this.#refreshing ??= this.#readStatus()
      .catch(ignore)
      .then(() => {
        this.#refreshing = undefined
      })
    return this.#refreshing
  }

  async #readStatus(): Promise<void> {
    if (this.#parts === 0) await this.#root.ready()
    this.#adopt(await this.#root.cluster.status())
  }

  #routeByRecord(key: string | undefined): Route | Promise<Route> {
    if (this.#unknown) {
      const text = `No member offers the service ${JSON.stringify(this.#service)}.`
      return { servers: [], ordered: true, refusal: { status: 503, text } }
    }
    if (key === undefined || this.servers.length < 2) return routeByHash(this.servers, key)
    const line = this.#lines.of(key, this.#parts)
    return 'then' in line ? line.then((found) => this.#routeOf(found)) : this.#routeOf(line)
  }

  /** Any instance can read any record, so after those in line come all the others. */
  #routeOf(line: readonly string[]): Route {
    let route = this.#routes.get(line)
    if (route) return route
    const first = line.flatMap((id) => this.servers.find(({ name }) => name === id) ?? [])
    route = { servers: [...new Set([...first, ...routeByHash(this.servers, String(line)).servers])], ordered: true }
    this.#routes.set(line, route)
    return route
  }

  #adopt({ members, halves }: ClusterStatus): void {
    if (this.#isClosed || members.length === 0) return
    const [service, { logger }, before] = [this.#service, this.#settings, this.servers]
    this.#parts = halves.reduce((sum, { parts }) => sum + parts.length, 0)
    this.#isStale = members.some(({ version }) => version === undefined)
    this.servers = members.flatMap(({ id, services, version }) => {
      const known = before.find(({ name }) => name === id)
      if (version === undefined) return known ?? []
      const url = Object.hasOwn(services, service) ? services[service] : undefined
      if (url === undefined) return []
      const address = url.slice('http://'.length)
      if (known?.address === address) return known
      logger.info({ server: id, address }, 'A server was found')
      return new Server(id, address, this.#settings)
    })
    this.#routes = new WeakMap()
    for (const server of before) if (!this.servers.includes(server)) server.noteMember('no longer offering it')
    for (const { id, state } of members) this.servers.find(({ name }) => name === id)?.noteMember(state)

    const wasUnknown = this.#unknown !== undefined
    const offered = members.flatMap(({ services }) => Object.keys(services))
    const isUnknown = this.servers.length === 0 && !this.#isStale
    this.#unknown = isUnknown ? unknownService(service, 'No member offers', offered) : undefined
    if (this.#unknown && !wasUnknown) logger.error({ detail: this.#unknown.message }, 'The service is unknown')
  }
}
