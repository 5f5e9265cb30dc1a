import { randomUUID } from 'node:crypto'
import {
  Adapter,
  type BroadcastOptions,
  type ClusterAdapterOptions,
  ClusterAdapterWithHeartbeat,
  type ClusterMessage,
  type ClusterResponse,
  MessageType,
  type Session,
} from 'socket.io-adapter'
import type { Store } from '../../api/types/store.ts'
import { ignore } from '../../base/async.ts'
import { codeOf } from '../../base/errors.ts'
import { MAX_PAYLOAD_BYTES } from '../../base/named-keys.ts'
import type { Channel, Receiver } from './channel.ts'
import { encode, stampOf } from './codec.ts'
import type { History } from './history.ts'
import { type Addressed, audienceOf, isAddressed, isReplayable } from './messages.ts'
import { Recovery } from './recovery.ts'
import type { Message, Namespace, Packet, Report } from './types.ts'

/** These are sent again and again, or in passing, so that the loss of one is not worth a report. */
const PRESENCE = [MessageType.INITIAL_HEARTBEAT, MessageType.HEARTBEAT, MessageType.ADAPTER_CLOSE]

/** What the namespaces of one server share. */
export interface Shared {
  channel: Channel
  history: History
  sessions: Store<string, string>
  heartbeat: ClusterAdapterOptions
  report: Report
}

type FetchedSockets = ClusterResponse & { type: MessageType.FETCH_SOCKETS_RESPONSE; isPartial?: true }

/** A broadcast of this instance that collects acknowledgements. */
interface Collection {
  packet: Packet
  onCount(clients: number): void
  onAck(...answer: unknown[]): void
}

/**
 * The base class applies an instance's own messages as soon as they are sent. Here they take effect when they come back
 * from the topic, like all others. So every client sees one order, and an offset stands for all that came before it.
 */
export class RingAdapter extends ClusterAdapterWithHeartbeat implements Receiver {
  declare readonly nsp: Namespace
  readonly #shared: Shared
  readonly #recovery: Recovery | undefined
  readonly #collections = new Map<string, Collection>()
  #published: Promise<unknown> = Promise.resolve()
  #closing: Promise<void> | undefined

  constructor(nsp: Namespace, shared: Shared) {
    super(nsp, shared.heartbeat)
    this.#shared = shared
    const duration = nsp.server.opts.connectionStateRecovery?.maxDisconnectionDuration
    this.#recovery = duration === undefined ? undefined : this.#startRecovery(duration)
    shared.channel.attach(nsp.name, this)
    super.init()
  }

  /** The constructor has done it, because only the latest versions of Socket.IO call this. */
  override init(): void {}

  #startRecovery(duration: number): Recovery {
    const [nsp, shared] = [this.nsp, this.#shared]
    const recovery = new Recovery(nsp, {
      ...shared,
      duration,
      namespace: nsp.name,
      position: () => shared.channel.position,
      applyTo: ({ id }, message, offset) => this.#apply(message, offset, { rooms: new Set([id]) }),
    })
    for (const event of ['join-room', 'leave-room']) this.on(event, (_room, sid) => recovery.roomsChanged(sid))
    return recovery
  }

  /** Resolves once the sessions are saved and the others have been told, so that the database may be closed. */
  override close(): Promise<void> {
    if (this.#closing) return this.#closing
    super.close()
    this.#shared.channel.detach(this.nsp.name, this)
    this.#closing = Promise.all([this.#recovery?.close(), this.#published]).then(ignore)
    return this.#closing
  }

  override broadcast(packet: Packet, opts: BroadcastOptions): Promise<void> {
    return this.#send({ ...this.#origin, type: MessageType.BROADCAST, data: { packet, opts: audienceOf(opts) } })
  }

  override broadcastWithAck(
    packet: Packet,
    opts: BroadcastOptions,
    onCount: Collection['onCount'],
    onAck: Collection['onAck'],
  ): void {
    const requestId = randomUUID()
    this.#collections.set(requestId, { packet, onCount, onAck })
    setTimeout(() => this.#collections.delete(requestId), opts.flags?.timeout).unref()
    // Socket.IO waits for a count from every instance, also where the others are not asked.
    if (opts.flags?.local) void this.serverCount().then((count) => repeat(count - 1, () => onCount(0)))
    void this.#send({
      ...this.#origin,
      type: MessageType.BROADCAST,
      data: { packet, opts: audienceOf(opts), requestId },
    })
  }

  override addSockets(opts: BroadcastOptions, rooms: string[]): Promise<void> {
    return this.#send({ ...this.#origin, type: MessageType.SOCKETS_JOIN, data: { rooms, opts: audienceOf(opts) } })
  }

  override delSockets(opts: BroadcastOptions, rooms: string[]): Promise<void> {
    return this.#send({ ...this.#origin, type: MessageType.SOCKETS_LEAVE, data: { rooms, opts: audienceOf(opts) } })
  }

  override disconnectSockets(opts: BroadcastOptions, close: boolean): Promise<void> {
    return this.#send({
      ...this.#origin,
      type: MessageType.DISCONNECT_SOCKETS,
      data: { close, opts: audienceOf(opts) },
    })
  }

  override onResponse(response: ClusterResponse): void {
    const collection = this.#collections.get(response.data.requestId)
    if (response.type === MessageType.BROADCAST_CLIENT_COUNT) collection?.onCount(response.data.clientCount)
    else if (response.type === MessageType.BROADCAST_ACK) collection?.onAck(response.data.packet)
    // Without its sender, a part of an answer does not count as that instance's whole answer.
    else super.onResponse('isPartial' in response ? { ...response, uid: '' } : response)
  }

  override persistSession({ sid }: { sid: string }): void {
    this.#recovery?.disconnected(sid, true)
  }

  override delAll(sid: string): void {
    this.#recovery?.disconnected(sid, false)
    super.delAll(sid)
  }

  override async restoreSession(pid: string, offset: string): Promise<Session> {
    const session = await this.#recovery?.restore(pid, offset).catch(this.#shared.report)
    // Socket.IO takes `null` for a session that is gone, although its types do not say so.
    return (session ?? null) as Session
  }

  receive(message: Message, offset: number): void {
    this.#recovery?.receive(message, offset)
    if (message.type === 'resumed') return
    const isOwn = message.uid === this.uid
    if (!isAddressed(message) || (!isOwn && 'requestId' in message.data)) this.onMessage(message as ClusterMessage)
    else {
      // Any message shows that its sender is alive.
      this.onMessage({ uid: message.uid, nsp: message.nsp, type: MessageType.HEARTBEAT })
      this.#apply(message, offset)
    }
  }

  /** Its clients connect anew, and so learn that they have missed something. */
  onGap(): void {
    for (const socket of this.nsp.sockets.values()) {
      this.#recovery?.disconnected(socket.id, false)
      socket.conn.close()
    }
  }

  protected override async doPublish(message: ClusterMessage | ClusterResponse): Promise<string> {
    const publishing = this.#shared.channel.publish(message)
    this.#published = publishing.catch((error) => PRESENCE.includes(message.type) || this.#shared.report(error))
    return stampOf(await publishing)
  }

  protected override async doPublishResponse(_requester: string, response: ClusterResponse): Promise<void> {
    if (response.type === MessageType.FETCH_SOCKETS_RESPONSE) await this.#publishSockets(response)
    else await this.doPublish(response)
  }

  /** A message holds only a thousand or two. After a failure no more follow, so that nobody takes some for all. */
  async #publishSockets(response: FetchedSockets): Promise<void> {
    const { sockets } = response.data
    if (sockets.length < 2 || fitsOneMessage(response)) return void (await this.doPublish(response))
    const half = Math.floor(sockets.length / 2)
    const having = (some: unknown[]) => ({ ...response, data: { ...response.data, sockets: some } })
    await this.#publishSockets({ ...having(sockets.slice(0, half)), isPartial: true })
    await this.#publishSockets(having(sockets.slice(half)))
  }

  get #origin(): { uid: string; nsp: string } {
    return { uid: this.uid, nsp: this.nsp.name }
  }

  /** What is certain not to have been stored still reaches this instance's own sockets. */
  #send(message: Addressed): Promise<void> {
    const applyHere = () => this.#apply(message, this.#shared.channel.position ?? 0)
    if (message.data.opts.flags.local) return Promise.resolve(applyHere())
    return this.doPublish(message)
      .then(ignore, (error) => (codeOf(error) === 'RING_OUTCOME_UNKNOWN' ? undefined : applyHere()))
      .catch(this.#shared.report)
  }

  /** To the sockets of this instance, or to those of them that `only` names. */
  #apply(message: Addressed, offset: number, only?: BroadcastOptions): void {
    const { rooms, except, flags } = message.data.opts
    const opts = { rooms: new Set(rooms), except: new Set(except), flags, ...only }
    const local = Adapter.prototype
    if (message.type === MessageType.BROADCAST) {
      const { requestId } = message.data
      const packet = message.data.packet as Packet
      if (requestId === undefined) {
        const data = this.#recovery && isReplayable(message) ? [...packet.data, stampOf(offset)] : packet.data
        local.broadcast.call(this, { ...packet, data }, opts)
      } else if (!only) this.#collectHere(requestId, packet, opts)
    } else if (message.type === MessageType.DISCONNECT_SOCKETS) {
      local.disconnectSockets.call(this, opts, message.data.close === true)
    } else if (message.type === MessageType.SOCKETS_JOIN) local.addSockets.call(this, opts, message.data.rooms)
    else local.delSockets.call(this, opts, message.data.rooms)
  }

  #collectHere(requestId: string, { data }: Packet, opts: BroadcastOptions): void {
    const collection = this.#collections.get(requestId)
    if (!collection) return
    // Socket.IO's own object, since at the timeout it looks there for the id that the packet is given now.
    const packet = Object.assign(collection.packet, { data })
    Adapter.prototype.broadcastWithAck.call(this, packet, opts, collection.onCount, collection.onAck)
  }
}

/** Also true of one that cannot be encoded, which its publishing then reports. */
function fitsOneMessage(message: Message): boolean {
  try {
    return Buffer.byteLength(encode(message)) <= MAX_PAYLOAD_BYTES
  } catch {
    return true
  }
}

function repeat(times: number, task: () => void): void {
  for (let done = 0; done < times; done++) task()
}
