import { codeOf } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import type { Direct, MessageOf } from '../protocol/messages.ts'
import { type Query, type Reply, UNABLE } from '../protocol/queries.ts'
import type { ReplicationMessage } from '../protocol/replication.ts'
import type { Replica } from '../replication/replica.ts'
import { stateKey } from '../storage/rows/format.ts'
import { pollChanges } from './changes.ts'
import type { HostContext } from './context.ts'
import { CopyTaker } from './copy/receiver.ts'
import { CopyGiver } from './copy/sender.ts'
import { Arbiter } from './part/arbiter.ts'
import { addEmptyPart } from './recovery.ts'
import { Pins } from './snapshot-holder.ts'
import { Sweeper } from './upkeep/expirer.ts'
import { Scrubber } from './upkeep/scrubber.ts'
import { Janitor } from './upkeep/transaction-resolver.ts'

/** What a host does besides keeping its parts, and which message goes to which. */
export class Services {
  readonly #context: HostContext
  readonly #pins: Pins
  readonly #sweeper: Sweeper
  readonly #scrubber: Scrubber
  /** Parts that have been dropped and whose rows are not yet queued for deletion; of those, the ones logged. */
  readonly #dropping = new Set<number>()
  readonly #dropped: number[] = []
  readonly arbiter: Arbiter
  readonly janitor: Janitor
  readonly giver: CopyGiver
  readonly taker: CopyTaker

  constructor(context: HostContext) {
    this.#context = context
    this.arbiter = new Arbiter(context)
    this.giver = new CopyGiver(context)
    this.taker = new CopyTaker(context)
    this.#sweeper = new Sweeper(context)
    this.#pins = new Pins(context, () => this.#sweeper.sweep())
    this.janitor = new Janitor(context)
    this.#scrubber = new Scrubber(context)
  }

  tick(stallMs: number): void {
    this.arbiter.tick()
    this.giver.tick()
    this.taker.tick()
    this.#pins.tick(stallMs)
    this.#sweeper.sweep()
    this.janitor.tick()
    this.#scrubber.tick()
  }

  /** False if the message is for a part that is not here, or not served here. */
  receive(from: number, message: Direct): boolean {
    const { parts } = this.#context
    switch (message.type) {
      case 'write': {
        const desk = parts.get(message.part)?.desk
        desk?.submit(from, message)
        return desk !== undefined
      }
      case 'ask': {
        const part = parts.get(message.part)
        part?.voting.ask(from, message)
        return part !== undefined
      }
      case 'append':
      case 'accepted':
      case 'rejected':
      case 'superseded':
      case 'stand':
      case 'promise':
      case 'fetch':
      case 'fetched':
      case 'vouch':
        this.#replicaFor(message)?.receive(from, message)
        break
      case 'handover': {
        const part = parts.get(message.part)
        if (part) this.arbiter.handover(from, part, message.epoch)
        break
      }
      case 'dismiss':
        this.#dismiss(from, message)
        break
      case 'plea':
        this.giver.plead(from, message.part)
        break
      case 'query':
        void this.#reply(from, message)
        break
      case 'release':
        if (message.what === 'pin') this.#pins.release(message.token)
        else for (const part of parts.values()) part.desk?.release(message.token)
        break
      case 'renew':
        this.#renew(message.tokens)
        break
      case 'disputed':
        this.#scrubber.disputed()
        break
    }
    return true
  }

  #renew(tokens: number[]): void {
    const { parts, clock, suspectAfter } = this.#context
    this.#pins.renew(tokens)
    for (const { desk } of parts.values()) {
      if (desk?.turnstile.holds.any)
        for (const token of tokens) desk.turnstile.holds.renew(token, clock.now() + suspectAfter)
    }
  }

  /** A master's or a candidate's first word brings a replica into being. */
  #replicaFor({ type, part }: ReplicationMessage): Replica | undefined {
    const known = this.#context.parts.get(part)
    if (known || (type !== 'append' && type !== 'stand') || this.#dropping.has(part)) return known?.replica
    this.arbiter.changed(part)
    return addEmptyPart(this.#context, part).replica
  }

  #dismiss(from: number, { part: number, epoch, incarnation }: MessageOf<'dismiss'>): void {
    const { parts, log, rows, send } = this.#context
    const replica = parts.get(number)?.replica
    if (replica?.incarnation !== incarnation || replica.installing) return
    if (epoch < replica.promised) {
      // A later master may have seated it again. If there is none, the sender has to be elected above this promise.
      rare('a dismissal comes from below the promised epoch')
      send(from, { type: 'superseded', part: number, epoch: replica.promised })
      return
    }
    parts.get(number)?.desk?.close()
    replica.stepDown()
    // Its rows may be flushed before the drop is synced, and must not be without their state.
    parts.get(number)?.machine.save(this.#context.clock.wall())
    parts.delete(number)
    log.append({ type: 'drop', part: number })
    this.#dropping.add(number)
    log.whenSynced(() => {
      rows.set(stateKey(number), null)
      this.#dropped.push(number)
      this.#discard()
    })
  }

  /** Parts that were dropped together share one pass over the store. */
  #discard(): void {
    if (this.#dropped.length > 1) return
    this.#context.timers.after(this.#context.helloInterval, () => {
      const numbers = this.#dropped.splice(0)
      this.taker.discard(numbers)
      for (const number of numbers) this.#dropping.delete(number)
    })
  }

  async #reply(to: number, { id, query }: MessageOf<'query'>): Promise<void> {
    const { send, fail, mesh } = this.#context
    let reply: Reply = UNABLE
    try {
      reply = await this.#answer(to, query)
    } catch (error) {
      if (codeOf(error) !== 'RING_TIMEOUT') fail(error)
    }
    if (!mesh.overfull(to)) send(to, { type: 'reply', id, reply })
  }

  #answer(from: number, query: Query): Promise<Reply> | Reply {
    switch (query.type) {
      case 'pause':
        return this.#pins.pause(from, query)
      case 'pin':
        return this.#pins.pin(from, query)
      case 'confirm':
        return this.#pins.confirm(query)
      case 'lookup':
        return this.#pins.lookup(query)
      case 'page':
        return this.#pins.page(query)
      case 'changes':
        return pollChanges(this.#context, query)
      case 'reserve': {
        const desk = this.#context.parts.get(query.part)?.desk
        if (!desk) return UNABLE
        return new Promise((resolve) => {
          desk.reserve(from, query, (granted) => resolve(granted ? { type: 'reserve' } : UNABLE))
        })
      }
      case 'offer':
        return this.taker.offer(query)
      case 'chunk':
        return this.taker.chunk(query)
      case 'install':
        return this.taker.install(query)
      case 'inspect':
      case 'remove':
        return UNABLE
    }
  }
}
