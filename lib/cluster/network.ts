import { Views } from '../arbitration/views.ts'
import { type Clock, type Random, randomId } from '../base/clock.ts'
import { messageOf } from '../base/errors.ts'
import type { Logger } from '../base/logger.ts'
import type { Timeouts } from '../base/timeouts.ts'
import type { Turn } from '../base/turn.ts'
import type { Direct, Message } from '../protocol/messages.ts'
import { NEWEST_VERSION, OLDEST_VERSION } from '../protocol/versions.ts'
import type { SecureTransport } from '../transport/secure-transport.ts'
import { Connections, type Greeting, type Peer, type Refusal } from './connections.ts'
import { type DetectorOwner, FailureDetector } from './failure-detector.ts'
import { Relay } from './relay.ts'
import { Roster } from './roster.ts'
import { isShutOut, vet } from './vetting.ts'

export interface NetworkConfig {
  clock: Clock
  random: Random
  secureTransport: SecureTransport
  /** Its methods never throw. */
  logger: Logger
  timeouts: Timeouts
}

/** The member or client that a network works for. */
export interface NetworkOwner extends DetectorOwner {
  introduce(): Pick<Greeting, 'id' | 'directoryId' | 'founding'>
  /** Addresses to try besides those in the map, with the member expected there or 0. */
  hints(): Iterable<[address: string, no: number]>
  receive(from: number, message: Direct): void
  /** One end of this link has yet to be admitted. */
  receiveGuest(peer: Peer, message: Message): void
  refused(refusal: Refusal, byPeer: boolean): void
  drained(): void
  onError(error: unknown): void
}

/** Puts the pieces of this folder together, and hands each message that arrives to the one that it is for. */
export class Network {
  readonly #owner: NetworkOwner
  readonly roster: Roster
  readonly connections: Connections
  readonly relay: Relay
  readonly detector: FailureDetector

  constructor(config: NetworkConfig, turn: Turn, owner: NetworkOwner) {
    const { clock, logger, timeouts } = config
    const roster = new Roster(randomId(config.random), () => this.#mapChanged())
    const views = new Views(timeouts.silence)
    const own: Direct[] = []
    const deliverOwn = turn.work(() => {
      for (const message of own.splice(0)) owner.receive(roster.self, message)
    })
    this.#owner = owner
    this.roster = roster
    this.connections = new Connections(config, turn, {
      greeting: () => this.#greeting(),
      vet: (other, privilege, expected) => {
        const twin = this.detector.hasTwin(other.no, other.runId)
        return vet(roster, this.#greeting(), other, { privilege, expected, twin })
      },
      wanted: () => this.#wanted(),
      opened: ({ greeting }) => {
        if (roster.self < 0 && roster.cluster === '') roster.cluster = greeting.cluster
        this.detector.announce()
      },
      received: (peer, messages) => this.#received(peer, messages),
      drained: () => owner.drained(),
      closed: ({ greeting }) => this.detector.linkClosed(greeting.no),
      refused: (refusal, byPeer) => owner.refused(refusal, byPeer),
      dialFailed: (address, error, refused) => {
        // A member that is merely down has an alarm, but a node that has yet to be admitted knows of no members.
        const level = refused ? 'warn' : roster.self === 0 ? 'info' : 'debug'
        logger[level]({ address, error: messageOf(error) }, 'Could not link')
      },
    })
    const { peers } = this.connections
    this.relay = new Relay(roster, views, peers, (message) => {
      own.push(message)
      deliverOwn()
    })
    this.detector = new FailureDetector({ clock, timeouts, turn, roster, views, relay: this.relay, peers }, owner)
  }

  /** Returns how long the process has just been stalled. */
  tick(): number {
    const stallMs = this.detector.tick()
    this.connections.tick(stallMs)
    this.detector.announce()
    return stallMs
  }

  #greeting(): Greeting {
    const { cluster, self: no, runId } = this.roster
    const protocols = { protocol: NEWEST_VERSION, oldestProtocol: OLDEST_VERSION }
    return { type: 'greeting', ...protocols, cluster, no, runId, ...this.#owner.introduce() }
  }

  #wanted(): Map<string, number> {
    const wanted = new Map(this.#owner.hints())
    for (const { no, address } of this.roster.members) if (no !== this.roster.self && address) wanted.set(address, no)
    return wanted
  }

  #mapChanged(): void {
    for (const { greeting, link } of this.connections.peers.values()) if (isShutOut(this.roster, greeting)) link.close()
    this.#owner.changed('anything')
    this.detector.announce()
  }

  #received(peer: Peer, messages: Message[]): void {
    const from = peer.greeting.no
    const { self } = this.roster
    try {
      if (from === 0 || self === 0) {
        for (const message of messages) this.#owner.receiveGuest(peer, message)
        return
      }
      for (const message of messages) {
        if (message.type === 'meeting') continue
        if (message.type !== 'relay') this.#deliver(from, peer, message)
        else if (message.to !== self) this.relay.forward(from, message.to, message.message)
        else if (from > 0 && message.from !== self) this.#deliver(message.from, peer, message.message)
      }
      this.detector.heard(peer)
    } catch (error) {
      this.#owner.onError(error)
    }
  }

  #deliver(from: number, hop: Peer, message: Direct): void {
    // `Connections` has dealt with it.
    if (message.type === 'greeting') return
    if (message.type === 'hello') {
      this.detector.onHello(from, hop.greeting.no, message, hop.heardAt)
    } else if (message.type === 'map') {
      if (from > 0) this.roster.adopt(JSON.parse(message.map))
    } else if (this.detector.views.all.has(from) || message.type === 'stale') {
      this.#owner.receive(from, message)
    }
  }
}
