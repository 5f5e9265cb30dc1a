import { Views } from '../arbitration/views.ts'
import { type Clock, type Random, randomId } from '../base/clock.ts'
import { messageOf } from '../base/errors.ts'
import type { Turn } from '../base/turn.ts'
import type { ClusterMap, Placement } from '../placement/map.ts'
import { placeParts } from '../placement/place.ts'
import type { Hello, Report } from '../protocol/hello.ts'
import { type Direct, type Message, OLDEST_PROTOCOL, PROTOCOL } from '../protocol/messages.ts'
import type { Link } from '../transport/link.ts'
import type { SecureTransport } from '../transport/secure-transport.ts'
import { Connections, type Greeting, type Peer, type Refusal } from './connections.ts'
import { vet } from './vetting.ts'

export interface MeshConfig {
  clock: Clock
  random: Random
  secureTransport: SecureTransport
  logger: Record<'debug' | 'info' | 'warn', (fields: object, message: string) => void>
  helloInterval: number
  suspectAfter: number
}

/** The member or client that a mesh serves. */
export interface MeshOwner {
  introduce(): Pick<Greeting, 'id' | 'directoryId' | 'founding'>
  /** Addresses to try besides those in the map, with the member expected there or 0. */
  hints(): Iterable<[address: string, no: number]>
  disk(): Pick<Hello, 'disk' | 'directoryId' | 'logPositionAtOpen' | 'logPosition'>
  /** Whether a member with this hello may count. */
  trusts(hello: Hello): boolean
  receive(from: number, message: Direct): void
  /** One end of this link has yet to be admitted. */
  receiveGuest(peer: Peer, message: Message): void
  refused(refusal: Refusal, byPeer: boolean): void
  /** Who is reached, what they report, or the map has changed. */
  changed(): void
  /** What was last sent to this node may not have arrived. */
  rerouted(node: number): void
  drained(): void
  onError(error: unknown): void
}

/** Messages between numbered nodes, directly or through one neighbor, and the hellos that find the way. */
export class Mesh {
  readonly #config: MeshConfig
  readonly #owner: MeshOwner
  readonly #deliverOwn: () => void
  #own: Direct[] = []
  #sequence = 0
  #reportsVersion: number
  #routedAt: number
  #stallMs = 0
  readonly connections: Connections
  readonly views: Views
  readonly runId: number
  /** Sends hellos at the end of this turn. */
  readonly announce: () => void
  self = 0
  cluster = ''
  map: ClusterMap | undefined
  placements: Placement[] = []
  /** Of this node's own replicas. */
  reports = new Map<number, Report>()

  constructor(config: MeshConfig, turn: Turn, owner: MeshOwner) {
    this.#config = config
    this.#owner = owner
    this.runId = randomId(config.random)
    this.#reportsVersion = this.runId
    this.#routedAt = config.clock.now()
    this.views = new Views(config.suspectAfter)
    this.announce = turn.flush(() => this.#sayHello())
    this.#deliverOwn = turn.work(() => {
      const messages = this.#own
      this.#own = []
      for (const message of messages) owner.receive(this.self, message)
    })
    this.connections = new Connections(config, turn, {
      greeting: () => this.#greeting(),
      vet: (other, privilege) => vet(this.#greeting(), other, privilege, this.map, this.hasTwin(other.no, other.runId)),
      wanted: () => this.#wanted(),
      opened: (peer) => this.#opened(peer),
      received: (peer, messages) => this.#received(peer, messages),
      drained: () => owner.drained(),
      closed: ({ greeting }) => {
        this.views.linkClosed(greeting.no)
        this.#route(false)
      },
      refused: (refusal, byPeer) => owner.refused(refusal, byPeer),
      dialFailed: (address, error, refused) => this.#dialFailed(address, error, refused),
    })
  }

  /** Names this run in its requests. A client goes by its number, so that members can hold it to that. */
  get caller(): number {
    return this.self < 0 ? this.self : this.runId
  }

  reaches(node: number): boolean {
    return node === this.self || this.views.reached(node) !== undefined
  }

  report(node: number, part: number): Report | undefined {
    return (node === this.self ? this.reports : this.views.reached(node)?.reports)?.get(part)
  }

  diskOf(node: number): Hello['disk'] {
    return (node === this.self ? this.#owner.disk() : this.views.reached(node)?.hello)?.disk ?? 'none'
  }

  nameOf(node: number): string {
    return this.map?.members.find(({ no }) => no === node)?.id ?? `#${node}`
  }

  congested(node: number): boolean {
    return this.#linkToward(node)?.congested === true
  }

  overfull(node: number): boolean {
    return this.#linkToward(node)?.overfull === true
  }

  hasTwin(no: number, runId: number): boolean {
    const live = this.connections.peers.get(no)
    if (!live || live.greeting.runId === runId) return false
    return this.#config.clock.now() - live.heardAt < this.#config.suspectAfter
  }

  /** At most once, and in order unless the way changes. False if there is no way. */
  send(to: number, message: Direct): boolean {
    if (to === this.self) {
      this.#own.push(message)
      this.#deliverOwn()
      return true
    }
    // A node may be heard a moment before it counts as reached, and its requests still deserve their answers.
    const hop = this.views.reached(to)?.hop ?? to
    const peer = this.connections.peers.get(hop)
    peer?.link.send(hop === to ? message : { type: 'relay', from: this.self, to, message })
    return peer !== undefined
  }

  publish(reports: Map<number, Report>): void {
    this.reports = reports
    this.#reportsVersion++
    this.announce()
  }

  adoptMap(map: ClusterMap): void {
    if (map.version <= (this.map?.version ?? 0)) return
    this.placements = placeParts(map)
    this.map = map
    for (const [no, { link }] of this.connections.peers) {
      if (no > 0 && no < map.nextNo && !map.members.some((member) => member.no === no)) link.close()
    }
    this.#owner.changed()
    this.announce()
  }

  /** Returns how long the process has just been stalled. */
  tick(): number {
    this.#route(false)
    const stallMs = this.#stallMs
    this.#stallMs = 0
    this.connections.tick(stallMs)
    this.announce()
    return stallMs
  }

  #linkToward(node: number): Link | undefined {
    return this.connections.peers.get(this.views.reached(node)?.hop ?? node)?.link
  }

  #greeting(): Greeting {
    const { cluster, self: no, runId } = this
    const protocols = { protocol: PROTOCOL, oldestProtocol: OLDEST_PROTOCOL }
    return { type: 'greeting', ...protocols, cluster, no, runId, ...this.#owner.introduce() }
  }

  #wanted(): Map<string, number> {
    const wanted = new Map(this.#owner.hints())
    for (const { no, address } of this.map?.members ?? []) if (no !== this.self && address) wanted.set(address, no)
    return wanted
  }

  #dialFailed(address: string, error: unknown, refused: boolean): void {
    // A member that is merely down has an alarm, but a node that has yet to be admitted knows of no members.
    const level = refused ? 'warn' : this.self === 0 ? 'info' : 'debug'
    this.#config.logger[level]({ address, error: messageOf(error) }, 'Could not link')
  }

  #opened({ greeting }: Peer): void {
    if (this.self < 0 && this.cluster === '') this.cluster = greeting.cluster
    this.announce()
  }

  #received(peer: Peer, messages: Message[]): void {
    const from = peer.greeting.no
    try {
      if (from === 0 || this.self === 0) {
        for (const message of messages) this.#owner.receiveGuest(peer, message)
        return
      }
      for (const message of messages) {
        if (message.type !== 'relay') this.#deliver(from, from, message, peer.heardAt)
        else if (message.to !== this.self) this.#forward(from, message.to, message.message)
        else if (from > 0 && message.from !== this.self)
          this.#deliver(message.from, from, message.message, peer.heardAt)
      }
      const view = this.views.all.get(from)
      if (view?.hello.runId !== peer.greeting.runId) return
      const fresh = !this.views.hears(from, peer.heardAt)
      view.heardAt = peer.heardAt
      view.heardDirectAt = peer.heardAt
      if (!fresh) return
      this.announce()
      this.#route(false)
    } catch (error) {
      this.#owner.onError(error)
    }
  }

  /** The relay names the sender itself, so a client cannot pass for a member. */
  #forward(from: number, to: number, message: Direct): void {
    const link = this.connections.peers.get(to)?.link
    if (link && !link.overfull && (from > 0 || to > 0)) link.send({ type: 'relay', from, to, message })
  }

  #deliver(from: number, hop: number, message: Direct, now: number): void {
    // The switchboard has dealt with it.
    if (message.type === 'greeting') return
    if (message.type === 'hello') {
      this.#onHello(from, hop, message, now)
    } else if (message.type === 'map') {
      if (from > 0) this.adoptMap(JSON.parse(message.map))
    } else if (this.views.all.has(from) || message.type === 'stale') {
      this.#owner.receive(from, message)
    }
  }

  #onHello(from: number, hop: number, hello: Hello, now: number): void {
    const direct = this.connections.peers.get(from)
    if (hop !== from && this.hasTwin(from, hello.runId)) return
    if (from > 0 && !this.#owner.trusts(hello)) {
      const stale: Direct = { type: 'stale', runId: hello.runId, directoryId: hello.directoryId }
      if (hop === from) direct?.link.send(stale)
      else this.connections.peers.get(hop)?.link.send({ type: 'relay', from: this.self, to: from, message: stale })
      if (hop === from && this.views.all.delete(from)) this.#route(true)
      return
    }
    const before = this.views.all.get(from)?.hello
    const news = this.views.update(from, hello)
    const view = this.views.all.get(from)
    if (!view) return
    view.heardAt = now
    if (hop !== from) view.relay = hop
    if (before?.runId !== hello.runId) this.announce()
    if (news || view.hop === 0) this.#route(news && from > 0)
    if (before && (before.directoryId !== hello.directoryId || before.disk !== hello.disk)) this.#owner.rerouted(from)
    if (this.self > 0 && this.map && hello.mapVersion < this.map.version) {
      this.send(from, { type: 'map', map: JSON.stringify(this.map) })
    }
  }

  #route(news: boolean): void {
    const { views } = this
    const now = this.#config.clock.now()
    // This runs at every tick at least, so a longer gap is this process's own deafness.
    const late = now - this.#routedAt - this.#config.helloInterval
    this.#routedAt = now
    if (late > this.#config.helloInterval / 2) {
      views.excuse(late, now)
      this.#stallMs += late
    }
    const before = `${views.links} ${views.clients}`
    const rerouted = views.route(now)
    const linksChanged = before !== `${views.links} ${views.clients}`
    if (linksChanged || news || rerouted.some((node) => node > 0)) this.#owner.changed()
    if (linksChanged || rerouted.length > 0) this.announce()
    for (const node of rerouted) this.#owner.rerouted(node)
  }

  #sayHello(): void {
    const { views, connections } = this
    const now = this.#config.clock.now()
    const disk = this.#owner.disk()
    this.#sequence++
    const nodes = new Set([...connections.peers.keys(), ...(this.map?.members.map(({ no }) => no) ?? [])])
    for (const node of views.all.keys()) if (node < 0) nodes.add(node)
    nodes.delete(this.self)
    for (const to of nodes) {
      const view = views.all.get(to)
      const message: Direct = {
        type: 'hello',
        runId: this.runId,
        sequence: this.#sequence,
        hearsYou: views.hears(to, now),
        links: views.links,
        clients: views.clients,
        mapVersion: this.map?.version ?? 0,
        ...disk,
        reportsVersion: this.#reportsVersion,
        reports: view?.hello.yourReportsVersion === this.#reportsVersion ? null : [...this.reports.values()],
        yourReportsVersion: view?.reportsVersion ?? 0,
      }
      connections.peers.get(to)?.link.sendFirst(message)
      if (view?.hop === to) continue
      connections.peers.get(views.relayFor(to))?.link.sendFirst({ type: 'relay', from: this.self, to, message })
    }
  }
}
