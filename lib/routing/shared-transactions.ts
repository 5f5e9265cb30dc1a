import { type Change, changeBytes, type Key } from '../base/data.ts'
import { rare } from '../base/rare.ts'
import { TransientMap } from '../base/transient-map.ts'
import type { Turn } from '../base/turn.ts'
import { keysOf } from '../protocol/commands.ts'
import { SHARING_VERSION } from '../protocol/versions.ts'
import { mayShareVersion } from './commit-sender.ts'
import type { Uses } from './context.ts'
import type { Coordinator } from './coordinator.ts'
import type { Call, Outcome } from './data-plane.ts'
import { fenceOf } from './fence-queues.ts'
import { MAX_SHARED_BYTES, MAX_SHARED_KEYS } from './part-writer.ts'

type Context = Uses<'timeouts' | 'roster' | 'routes'>

const MAX_CHANGES = 128
/** A refusal halves the size of a group, and so many changes add one to it. So refusals waste a sixteenth at most. */
const CHANGES_PER_STEP = 32
/** How often a change waits for a group that has one of its keys, before it goes alone. */
const MAX_WAITS = 2
const COMMITTED: Outcome = { applied: true, version: 0 }

interface Waiting {
  shares: Map<number, Change>
  keys: Key[]
  call: Call
  waits: number
  resolve(outcome: Outcome): void
  reject(error: unknown): void
}

/** Changes that have no key in common, and go as one transaction. */
class Group {
  readonly changes: Waiting[] = []
  readonly shares = new Map<number, Change & { bytes: number }>()
  /** Those that want one of its keys. */
  readonly followers: Waiting[] = []
  /** As in `Route`. */
  readonly members: string
  /** That of the first. */
  readonly deadline: number

  constructor(members: string, deadline: number) {
    this.members = members
    this.deadline = deadline
  }

  hasRoomFor({ shares }: Waiting): boolean {
    for (const [part, share] of shares) {
      const own = this.shares.get(part)
      if (own && (countKeys(own) + countKeys(share) > MAX_SHARED_KEYS || own.bytes > MAX_SHARED_BYTES / 2)) return false
    }
    return true
  }

  add(waiting: Waiting): void {
    this.changes.push(waiting)
    for (const [part, share] of waiting.shares) {
      const own = this.shares.get(part) ?? { checks: [], writes: [], bytes: 0 }
      own.checks.push(...share.checks)
      own.writes.push(...share.writes)
      own.bytes += changeBytes(share)
      this.shares.set(part, own)
    }
  }
}

const countKeys = ({ checks, writes }: Change) => checks.length + writes.length

/**
 * Commits the changes that span parts. Those of one turn that have no key in common share a transaction, which is tried
 * once and waits for nothing. If any part says "no", nothing of it is applied, and its changes then go one by one.
 */
export class SharedTransactions {
  readonly #context: Context
  readonly #coordinator: Pick<Coordinator, 'commit' | 'commitShared'>
  readonly #schedule: () => void
  /** Who has each key that this node is about to lock, or has locked. A group that met one would be refused. */
  readonly #holders = new TransientMap<Key, Group | Waiting>()
  #gathered: Group | undefined
  #maxChanges = MAX_CHANGES

  constructor(context: Context, turn: Turn, coordinator: Pick<Coordinator, 'commit' | 'commitShared'>) {
    this.#context = context
    this.#coordinator = coordinator
    this.#schedule = turn.work(() => this.sendGathered())
  }

  commit(shares: Map<number, Change>, call: Call, ticket: number): Promise<Outcome> {
    this.#maxChanges = Math.min(MAX_CHANGES, this.#maxChanges + 1 / CHANGES_PER_STEP)
    if (ticket !== 0 || !this.#mayShare(shares, call)) {
      this.sendGathered()
      return this.#coordinator.commit(shares, call, ticket)
    }
    const keys: Key[] = []
    for (const share of shares.values()) keys.push(...keysOf(share))
    return new Promise((resolve, reject) => this.#gather({ shares, keys, call, waits: 0, resolve, reject }))
  }

  /** So that a write in one part does not leave before an earlier change to its key. */
  sendBefore({ writes }: Change): void {
    if (this.#gathered && writes.some(({ key }) => this.#holders.get(key) === this.#gathered)) this.sendGathered()
  }

  sendGathered(): void {
    const group = this.#gathered
    this.#gathered = undefined
    if (group) void this.#send(group)
  }

  #mayShare(shares: Map<number, Change>, call: Call): boolean {
    if (call.signal || this.#maxChanges < 2 || this.#context.roster.clusterVersion < SHARING_VERSION) return false
    let [keys, bytes] = [0, 0]
    for (const share of shares.values()) {
      if (!mayShareVersion(share)) return false
      keys += countKeys(share)
      bytes += changeBytes(share)
    }
    return keys <= MAX_SHARED_KEYS && bytes <= MAX_SHARED_BYTES / 2 && fenceOf(shares.values()) === undefined
  }

  /**
   * The members that hold all of its parts, if those are the same for each and all are served. Otherwise one part could
   * lose its quorum alone, and keep the keys of a whole group locked.
   */
  #membersOf({ shares }: Waiting): string | undefined {
    let members: string | undefined
    for (const part of shares.keys()) {
      const route = this.#context.routes.of(part)
      members ??= route.members
      if (route.master === 0 || route.members !== members) return undefined
    }
    return members
  }

  #gather(waiting: Waiting): void {
    const { keys, call } = waiting
    const { callerBeat } = this.#context.timeouts
    const taken = keys.find((key) => this.#holders.has(key))
    const holder = taken === undefined ? undefined : this.#holders.get(taken)
    // A follower has no timer of its own, so the group must end by its deadline.
    if (holder instanceof Group && waiting.waits++ < MAX_WAITS && holder.deadline <= call.deadline) {
      holder.followers.push(waiting)
      return
    }
    const members = holder ? undefined : this.#membersOf(waiting)
    if (members === undefined) {
      if (holder === this.#gathered) this.sendGathered()
      void this.#sendAlone(waiting)
      return
    }
    const group = this.#gathered
    const isAlike = group?.members === members && Math.abs(call.deadline - group.deadline) <= callerBeat
    if (!isAlike || group.changes.length + 1 > this.#maxChanges || !group.hasRoomFor(waiting)) this.sendGathered()
    this.#gathered ??= new Group(members, call.deadline)
    this.#gathered.add(waiting)
    for (const key of keys) this.#holders.set(key, this.#gathered)
    this.#schedule()
  }

  async #send(group: Group): Promise<void> {
    const { changes, followers } = group
    const ended = changes.length > 1 && (await this.#sendShared(group))
    for (const { keys } of changes) this.#release(keys, group)
    if (!ended) for (const waiting of changes) void this.#sendAlone(waiting)
    for (const waiting of followers) this.#gather(waiting)
  }

  /** False if nothing of it is applied. */
  async #sendShared({ changes, shares }: Group): Promise<boolean> {
    const deadline = Math.max(...changes.map(({ call }) => call.deadline))
    try {
      if (await this.#coordinator.commitShared(shares, { deadline, signal: undefined })) {
        rare('a shared transaction commits')
        for (const { resolve } of changes) resolve(COMMITTED)
        return true
      }
      rare('a shared transaction is refused')
      this.#maxChanges = Math.min(this.#maxChanges, changes.length) / 2
      return false
    } catch (error) {
      rare('a shared transaction ends in doubt')
      for (const { reject } of changes) reject(error)
      return true
    }
  }

  async #sendAlone(waiting: Waiting): Promise<void> {
    const { shares, keys, call, resolve, reject } = waiting
    for (const key of keys) this.#holders.set(key, waiting)
    await this.#coordinator.commit(shares, call, 0).then(resolve, reject)
    this.#release(keys, waiting)
  }

  #release(keys: Key[], holder: Group | Waiting): void {
    for (const key of keys) if (this.#holders.get(key) === holder) this.#holders.delete(key)
  }
}
