import type { MessagePort } from 'node:worker_threads'
import { deferred } from '../base/async.ts'
import { closedError, invariant } from '../base/errors.ts'
import type { Logger } from '../base/logger.ts'
import { FOREVER } from '../base/waits.ts'
import { openClient } from '../node/client.ts'
import type { Participant, PeerConfig } from '../node/config.ts'
import { Node } from '../node/node.ts'
import { openNode } from '../node/open.ts'
import { systemEnvironment } from '../node/system.ts'
import type { Call } from '../routing/data-plane.ts'
import { Directory } from '../storage/directory.ts'
import { FileThread } from '../storage/file-thread.ts'
import { readIdentity } from '../storage/identity.ts'
import type { Page } from '../storage/rows/page.ts'
import { createSecureTransport } from '../transport/secure.ts'
import { tcpTransport } from '../transport/tcp.ts'
import { type Batch, forEachIn, Outbox } from './channel.ts'
import { CALLERS_REASON, packError } from './errors.ts'
import { HeldResources } from './held-resources.ts'
import { Inbox } from './inbox.ts'
import {
  type InputOf,
  type Method,
  type OutputOf,
  type ToApplication,
  type ToNode,
  toApplication,
  toNode,
} from './messages.ts'
import type { Setup } from './setup.ts'

type Handlers = { [Name in Method]: (input: InputOf<Name>, call: Call) => OutputOf<Name> | Promise<OutputOf<Name>> }

const bytesOf = (page: Page) => page.bytes

const { clock, random } = systemEnvironment

/** In the node's thread: carries out the application's calls, and sends back results, events and log lines. */
export class NodeServer {
  readonly #outbox: Outbox<ToApplication>
  readonly #inbox = new Inbox(clock)
  readonly #aborts = new Map<number, AbortController>()
  readonly #held = new HeldResources(() => this.#node.data)
  #opened: Participant | undefined
  /** The node has given up on any earlier one. */
  #question = { id: 0, answer: deferred<string[]>() }
  /** Thousands of calls may fail with one error, and making an error costs more than a put does. */
  #lastError: unknown = Symbol('none')

  readonly #handlers: Handlers = {
    open: (setup) => this.#open(setup),
    close: () => this.#node.close(),
    crash: () => (this.#node instanceof Node ? this.#node.crash() : this.#node.close()),
    locate: (key, call) => this.#node.locate(key, call),
    status: (_, call) => this.#node.status(call),
    stats: (versions, call) => this.#node.stats(versions, call),
    remove: (id, call) => this.#node.remove(id, call),
    settled: (_, call) => this.#node.settled(call),
    leave: (_, call) => this.#node.leave(call),
    safeToStop: (id, call) => this.#node.safeToStop(id, call),
    takeRestoreTurn: (_, call) => this.#member.takeRestoreTurn(call),
    reportRestore: (report, call) => this.#member.reportRestore(report, call),
    identity: (_, call) => this.#node.data.identity(call),
    wall: (_, call) => this.#node.data.wall(call),
    get: (key, call) => this.#node.data.get(key, call),
    getLocal: (keys, call) => this.#node.data.getLocal(keys, call),
    write: (change, call) => this.#node.data.write(change, call, this.#held.reservation(change.reservation)),
    reserve: (input, call) => this.#held.reserve(input, call),
    snapshot: (input, call) => this.#held.openSnapshot(input, call),
    snapshotPositions: (id) => this.#held.snapshot(id).positions(),
    snapshotGetMany: ({ snapshot, keys }, call) => this.#held.snapshot(snapshot).getMany(keys, call),
    scan: (input, call) => this.#held.scan(input).nextPage(input.limit, call).then(bytesOf),
    positions: (_, call) => this.#node.data.positions(call),
    openFeed: (input) => this.#held.openFeed(input),
    editFeed: ({ feed, edits }) => this.#held.feed(feed)?.edit(edits),
    feed: (id) => this.#held.feed(id)?.next(),
    history: ({ ranges, from }, call) => this.#node.data.history(ranges, from, call),
    rebase: (version, call) => this.#node.data.rebase(version, call),
    ready: (_, call) => this.#node.data.ready(call),
    settleWrites: (key, call) => this.#node.data.settleWrites(key, call),
    ownRun: (_, call) => this.#node.data.ownRun(call),
    untilGone: (holding, call) => this.#node.data.untilGone(holding, call),
    untilCutOff: (key, call) => this.#node.data.untilCutOff(key, call),
    lines: (known, call) => this.#node.data.lines(known, call),
    allowance: (refused) => this.#node.data.allowance(refused),
  }

  constructor(port: MessagePort) {
    this.#outbox = new Outbox(port, clock, toApplication)
    this.#outbox.send({ type: 'loaded' })
  }

  get #node(): Participant {
    if (!this.#opened) throw closedError()
    return this.#opened
  }

  get #member(): Node {
    const node = this.#node
    invariant(node instanceof Node, 'only a member restores')
    return node
  }

  receive(batch: Batch): void {
    const offset = clock.now() - batch.sentAt
    this.#inbox.add(() => this.#handle(batch, offset))
  }

  #handle(batch: Batch, offset: number): void {
    forEachIn(batch, toNode, (message) => {
      if (message.type === 'call') void this.#call(message, offset, batch.turnStartedAt + offset)
      else if (message.type === 'abort') this.#aborts.get(message.id)?.abort(CALLERS_REASON)
      else if (message.type === 'release') this.#held.release(message.id)
      else if (message.type === 'discovered') this.#discovered(message)
      else this.#opened?.data.beginClosing()
    })
  }

  async #call(
    { id, deadline, signal, isRestore, input }: Extract<ToNode, { type: 'call' }>,
    offset: number,
    turnStartedAt: number,
  ): Promise<void> {
    const { method } = input
    const controller = signal === 'none' ? undefined : new AbortController()
    if (controller) this.#aborts.set(id, controller)
    if (signal === 'aborted') controller?.abort(CALLERS_REASON)
    let result: ToApplication
    try {
      const call = { deadline: deadline + offset, signal: controller?.signal, turnStartedAt, isRestore }
      // Awaited first. V8 would learn that a literal around it lives long, and put every result in its old generation.
      const value = await this.#handlers[method](input.value as never, call)
      result = { type: 'done', id, output: { method, value } }
    } catch (error) {
      result = { type: 'failed', id, error: error === this.#lastError ? null : packError(error) }
      this.#lastError = error
    }
    if (controller) this.#aborts.delete(id)
    this.#outbox.send(result)
  }

  async #open({ node, credentials, hasLeft, ...rest }: Setup): Promise<void> {
    const log = (level: keyof Logger) => (fields: object, message: string) =>
      this.#outbox.send({ type: 'log', level, fields, message })
    const peer: PeerConfig = {
      ...rest,
      clock,
      random,
      secureTransport: createSecureTransport(tcpTransport, credentials, clock),
      logger: { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') },
      emit: (name, event) => this.#outbox.send({ type: 'event', name, event }),
    }
    if (node.type === 'client') {
      this.#opened = openClient({ ...peer, addresses: node.addresses })
      return
    }
    // The others may have forgotten a member that has left. It holds nothing, so a client can serve its application.
    const left = hasLeft && (await readIdentity(new Directory(node.location)))?.membership
    if (left) {
      const addresses = left.map.members.filter(({ no }) => no !== left.no).map(({ address }) => address)
      this.#opened = openClient({ ...peer, addresses })
      return
    }
    const disk = new Directory(node.location, { files: new FileThread(), lockedAlready: true })
    const discover = node.config.discovers ? () => this.#discover() : undefined
    this.#opened = await openNode({ ...peer, ...node.config, disk, discover })
    // It had entered no cluster, so only its thread knew.
    if (hasLeft) await this.#opened.leave(FOREVER)
  }

  #discover(): Promise<string[]> {
    this.#question = { id: this.#question.id + 1, answer: deferred() }
    this.#outbox.send({ type: 'discover', id: this.#question.id })
    return this.#question.answer.promise
  }

  #discovered({ id, addresses, trouble }: Extract<ToNode, { type: 'discovered' }>): void {
    if (id !== this.#question.id) return
    if (trouble === '') this.#question.answer.resolve(addresses)
    else this.#question.answer.reject(new Error(trouble))
  }
}
