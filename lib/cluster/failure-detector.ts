import type { News, Views } from '../arbitration/views.ts'
import type { Clock } from '../base/clock.ts'
import type { Timeouts } from '../base/timeouts.ts'
import type { Turn } from '../base/turn.ts'
import type { Hello, Report } from '../protocol/hello.ts'
import type { Peer } from './connections.ts'
import type { Relay } from './relay.ts'
import type { Roster } from './roster.ts'

/** The member or client that a failure detector works for. */
export interface DetectorOwner {
  disk(): Pick<Hello, 'disk' | 'directoryId' | 'logPositionAtOpen' | 'logPosition'>
  /** Whether a member with this hello may count. */
  trusts(hello: Hello): boolean
  /** Who is reached, what they report, or the map has changed. */
  changed(news: News): void
  /** What was last sent to this node may not have arrived. */
  rerouted(node: number): void
}

interface Needs {
  clock: Clock
  timeouts: Timeouts
  turn: Turn
  roster: Roster
  views: Views
  relay: Pick<Relay, 'send' | 'sendBy' | 'sendHello'>
  peers: ReadonlyMap<number, Peer>
}

/** Sends and takes hellos, and so knows which nodes are reached and what each reports of its replicas. */
export class FailureDetector {
  readonly #needs: Needs
  readonly #owner: DetectorOwner
  #sequence = 0
  #reportsVersion: number
  #routedAt: number
  #stallMs = 0
  readonly views: Views
  /** Sends hellos at the end of this turn. */
  readonly announce: () => void
  /** Of this node's own replicas. */
  reports = new Map<number, Report>()

  constructor(needs: Needs, owner: DetectorOwner) {
    this.#needs = needs
    this.#owner = owner
    this.#reportsVersion = needs.roster.runId
    this.#routedAt = needs.clock.now()
    this.views = needs.views
    this.announce = needs.turn.flush(() => this.#sayHello())
  }

  reaches(node: number): boolean {
    return node === this.#needs.roster.self || this.views.reached(node) !== undefined
  }

  report(node: number, part: number): Report | undefined {
    return (node === this.#needs.roster.self ? this.reports : this.views.reached(node)?.reports)?.get(part)
  }

  diskOf(node: number): Hello['disk'] {
    return (node === this.#needs.roster.self ? this.#owner.disk() : this.views.reached(node)?.hello)?.disk ?? 'none'
  }

  /** Another run than this one has a live link under the node's number. */
  hasTwin(node: number, runId: number): boolean {
    const { peers, clock, timeouts } = this.#needs
    const live = peers.get(node)
    return live !== undefined && live.greeting.runId !== runId && clock.now() - live.heardAt < timeouts.silence
  }

  publish(reports: Map<number, Report>): void {
    this.reports = reports
    this.#reportsVersion++
    this.announce()
  }

  /** Returns how long the process has just been stalled. */
  tick(): number {
    this.#route()
    const stallMs = this.#stallMs
    this.#stallMs = 0
    return stallMs
  }

  /** Any bytes on a link are as good as a hello. */
  heard({ greeting, heardAt }: Peer): void {
    const view = this.views.all.get(greeting.no)
    if (view?.hello.runId !== greeting.runId) return
    const wasSilent = !this.views.hears(greeting.no, heardAt)
    view.heardAt = heardAt
    view.heardDirectAt = heardAt
    if (!wasSilent) return
    this.announce()
    this.#route()
  }

  linkClosed(node: number): void {
    this.views.linkClosed(node)
    this.#route()
  }

  /** `hop` is the node whose link it came over. */
  onHello(from: number, hop: number, hello: Hello, now: number): void {
    const { roster, relay } = this.#needs
    if (hop !== from && this.hasTwin(from, hello.runId)) return
    if (from > 0 && !this.#owner.trusts(hello)) {
      relay.sendBy(hop, from, { type: 'stale', runId: hello.runId, directoryId: hello.directoryId })
      if (hop === from && this.views.all.delete(from)) this.#route('anything')
      return
    }
    const before = this.views.all.get(from)?.hello
    const news = this.views.update(from, hello)
    const view = this.views.all.get(from)
    if (!view) return
    view.heardAt = now
    if (hop !== from) view.relay = hop
    if (before?.runId !== hello.runId) this.announce()
    if (news || view.hop === 0) this.#route(from > 0 ? news : undefined)
    if (before && (before.directoryId !== hello.directoryId || before.disk !== hello.disk)) this.#owner.rerouted(from)
    if (roster.self > 0 && roster.map && hello.mapVersion < roster.map.version) {
      relay.send(from, { type: 'map', map: JSON.stringify(roster.map) })
    }
  }

  #route(news?: News): void {
    const { views } = this
    const { clock, timeouts } = this.#needs
    const now = clock.now()
    // This runs at every tick at least, so a longer gap is time in which this process was not listening.
    const late = now - this.#routedAt - timeouts.tick
    this.#routedAt = now
    if (late > timeouts.lateTick) {
      views.discountStall(late, now)
      this.#stallMs += late
    }
    const before = `${views.links} ${views.clients}`
    const rerouted = views.route(now)
    const linksChanged = before !== `${views.links} ${views.clients}`
    if (linksChanged || rerouted.some((node) => node > 0)) this.#owner.changed('anything')
    else if (news) this.#owner.changed(news)
    if (linksChanged || rerouted.length > 0) this.announce()
    for (const node of rerouted) this.#owner.rerouted(node)
  }

  #sayHello(): void {
    const { views } = this
    const { clock, roster, relay, peers } = this.#needs
    const now = clock.now()
    const disk = this.#owner.disk()
    this.#sequence++
    const nodes = new Set([...peers.keys(), ...roster.members.map(({ no }) => no)])
    for (const node of views.all.keys()) if (node < 0) nodes.add(node)
    nodes.delete(roster.self)
    for (const to of nodes) {
      const view = views.all.get(to)
      relay.sendHello(to, {
        type: 'hello',
        runId: roster.runId,
        sequence: this.#sequence,
        hearsYou: views.hears(to, now),
        links: views.links,
        clients: views.clients,
        mapVersion: roster.map?.version ?? 0,
        ...disk,
        reportsVersion: this.#reportsVersion,
        reports: view?.hello.yourReportsVersion === this.#reportsVersion ? null : [...this.reports.values()],
        yourReportsVersion: view?.reportsVersion ?? 0,
      })
    }
  }
}
