import type { Views } from '../arbitration/views.ts'
import { LARGE_BYTES } from '../base/data.ts'
import { commandBytes } from '../protocol/commands.ts'
import type { Direct, Message } from '../protocol/messages.ts'
import type { Peer } from './connections.ts'
import type { Link } from './link.ts'
import type { Roster } from './roster.ts'

/** Sends a message to a numbered node: over its own link, or through one neighbor that has a link with it. */
export class Relay {
  readonly #roster: Pick<Roster, 'self'>
  readonly #views: Pick<Views, 'reached' | 'relayFor'>
  readonly #peers: ReadonlyMap<number, Peer>
  readonly #sendToSelf: (message: Direct) => void

  constructor(
    roster: Pick<Roster, 'self'>,
    views: Pick<Views, 'reached' | 'relayFor'>,
    peers: ReadonlyMap<number, Peer>,
    sendToSelf: (message: Direct) => void,
  ) {
    this.#roster = roster
    this.#views = views
    this.#peers = peers
    this.#sendToSelf = sendToSelf
  }

  /** At most once, and in order within its series (`ordering.ts`) unless the way changes. False if there is no way. */
  send(to: number, message: Direct): boolean {
    if (to !== this.#roster.self) return this.sendBy(this.#hopTo(to), to, message)
    this.#sendToSelf(message)
    return true
  }

  /** Over the link with `hop`, which is `to` itself or a neighbor. */
  sendBy(hop: number, to: number, message: Direct): boolean {
    const link = this.#peers.get(hop)?.link
    // An asker that does not read its answers will ask again.
    if (message.type === 'answer' || message.type === 'reply' || message.type === 'fetched')
      link?.offer(this.#addressed(hop, to, message))
    else link?.send(this.#addressed(hop, to, message))
    return link !== undefined
  }

  /** A hello goes ahead of what is queued, and by both ways until the direct one is known to work. */
  sendHello(to: number, message: Direct): void {
    this.#peers.get(to)?.link.sendFirst(message)
    if (this.#views.reached(to)?.hop === to) return
    const neighbor = this.#peers.get(this.#views.relayFor(to))
    neighbor?.link.sendFirst({ type: 'relay', from: this.#roster.self, to, message })
  }

  /** Passes on another's message. This node names the sender itself, so a client cannot pass for a member. */
  forward(from: number, to: number, message: Direct): void {
    const link = from > 0 || to > 0 ? this.#peers.get(to)?.link : undefined
    if (link?.overfull && message.type === 'write' && commandBytes(message.command) > LARGE_BYTES) {
      // Its sender would otherwise wait for as long as so large a write may take.
      this.send(from, { type: 'declined', id: message.id, reason: 'busy' })
    } else {
      link?.offer({ type: 'relay', from, to, message })
    }
  }

  /** For a message of about `bytes`. Large ones do not stand in the way of a small one. */
  congested(node: number, bytes = Infinity): boolean {
    return this.#linkToward(node)?.congested(bytes) === true
  }

  /** The message is large, and has yet to cross the first link of its way. */
  carries(to: number, message: Direct): boolean {
    return this.#linkToward(to)?.carries(this.#addressed(this.#hopTo(to), to, message)) === true
  }

  /** When a piece of a large message last came by the way from this node. */
  pieceAt(node: number): number {
    return this.#linkToward(node)?.pieceAt ?? -Infinity
  }

  overfull(node: number): boolean {
    return this.#linkToward(node)?.overfull === true
  }

  #addressed(hop: number, to: number, message: Direct): Message {
    return hop === to ? message : { type: 'relay', from: this.#roster.self, to, message }
  }

  /** A node may be heard a moment before it counts as reached, and its requests still deserve their answers. */
  #hopTo(node: number): number {
    return this.#views.reached(node)?.hop ?? node
  }

  #linkToward(node: number): Link | undefined {
    return this.#peers.get(this.#hopTo(node))?.link
  }
}
