import { rare } from '../base/rare.ts'
import type { Replicated } from '../protocol/replication.ts'
import { BEGINNING, isNewer } from '../quorum/timestamp.ts'
import { canElect, findVoter, needsEveryVote, type Voter, votersOf } from '../quorum/votes.ts'
import type { Replica } from './replica.ts'

/** The most ticks between two tries of a fetch. */
const MAX_REPEAT_TICKS = 64

interface Fetch {
  donor: number
  after: number
  /** It is not yet known that the two logs agree up to `after`. */
  guessed: boolean
}

/** A takeover: collects promises worth r votes and adopts the newest log among them. */
export class Candidate {
  readonly #replica: Replica
  readonly #epoch: number
  /** The replica that asked it to stand. Its log may have a replica set that this one has yet to hear of. */
  readonly #nominator: number | undefined
  readonly #promises = new Map<number, Pick<Replicated<'promise'>, 'incarnation' | 'last' | 'torn'>>()
  readonly #asked = new Set<number>()
  /** Donors whose logs begin past the end of this one. Another's may close the gap. */
  readonly #outOfReach = new Set<number>()
  #fetching: Fetch | undefined
  /** Doubles with each repeat. The answers to repeats of a slow fetch would otherwise crowd out all that is new. */
  #repeatTicks = 1
  #waitedTicks = 0

  constructor(replica: Replica, nominator: number | undefined) {
    this.#nominator = nominator
    this.#replica = replica
    this.#epoch = replica.promised
    this.#ask()
    replica.ports.whenSynced(() => {
      if (replica.role !== this) return
      const { incarnation, log, torn } = replica
      this.#promises.set(replica.ports.node, { incarnation, last: log.last, torn })
      this.#advance()
    })
  }

  /** Asks again for what has not come, and does without the promises of replicas that are gone. */
  tick(): void {
    const { ports } = this.#replica
    for (const node of this.#promises.keys()) if (!ports.reaches(node)) this.#promises.delete(node)
    this.#asked.clear()
    const fetching = this.#fetching
    if (!fetching || !this.#promises.has(fetching.donor)) {
      this.#fetching = undefined
    } else if (++this.#waitedTicks >= this.#repeatTicks) {
      this.#repeatTicks = Math.min(2 * this.#repeatTicks, MAX_REPEAT_TICKS)
      this.#fetch(fetching.donor, fetching.after, fetching.guessed)
    }
    this.#advance()
  }

  receive(from: number, message: Replicated<'promise' | 'fetched'>): void {
    if (message.type === 'promise') this.#promises.set(from, message)
    else if (this.#fetching?.donor === from && this.#fetching.after === message.after)
      this.#adopt(this.#fetching, message)
    if (this.#replica.role === this) this.#advance()
  }

  #ask(others: number[] = []): void {
    const { ports, part, log } = this.#replica
    for (const node of [...votersOf(log.replicaSet.sets).map(({ node }) => node), this.#nominator, ...others]) {
      if (node === undefined || node === ports.node || this.#promises.has(node) || this.#asked.has(node)) continue
      this.#asked.add(node)
      ports.send(node, { type: 'stand', part, epoch: this.#epoch })
    }
  }

  /** Worked out afresh each time: an adopted log may put another replica set in force. */
  #advance(): void {
    const replica = this.#replica
    this.#ask()
    if (this.#fetching) return
    let donor = 0
    let newest = replica.log.last
    for (const [node, { last }] of this.#promises) {
      if (node === replica.ports.node || this.#outOfReach.has(node) || !isNewer(last, newest)) continue
      donor = node
      newest = last
    }
    if (donor !== 0) {
      // A long log beyond the commit index is, as a rule, what an interrupted fetch has brought.
      const { log, commit, ports } = replica
      if (log.bytes(commit) > ports.windowBytes) this.#fetch(donor, log.lastIndex, true)
      else this.#fetch(donor, replica.commit)
      return
    }

    const ahead = [...this.#outOfReach].filter((node) => isNewer(this.#promises.get(node)?.last ?? BEGINNING, newest))
    if (ahead.length > 0) {
      // A witness has no copy to give, so it asks every replica that has. One may have joined past the end of this log.
      const holders = replica.ports.recordHolders()
      replica.behind = ahead.find((node) => holders.includes(node)) ?? 0
      if (replica.behind) replica.stepDown()
      else this.#ask(holders)
      return
    }

    const { sets } = replica.log.replicaSet
    if (!findVoter(sets, replica.ports.node, replica.incarnation)) return
    const promised = (voter: Voter) => this.#promises.get(voter.node)?.incarnation === voter.incarnation
    const torn = (voter: Voter) => this.#promises.get(voter.node)?.torn === true
    if (!this.#promises.has(replica.ports.node) || !canElect(sets, promised, torn)) return
    // Where w = L this incarnation may have been swapped out without knowing, so every node of the set is heard.
    if (votersOf(sets.filter(needsEveryVote)).some(({ node }) => !this.#promises.has(node))) return
    if (replica.ports.knowsTime()) replica.lead()
  }

  #fetch(donor: number, after: number, guessed = false): void {
    this.#fetching = { donor, after, guessed }
    this.#waitedTicks = 0
    this.#replica.ports.send(donor, { type: 'fetch', part: this.#replica.part, epoch: this.#epoch, after })
  }

  #adopt({ donor, guessed }: Fetch, { after, previous, entries }: Replicated<'fetched'>): void {
    const replica = this.#replica
    const { log, commit } = replica
    const promise = this.#promises.get(donor)
    this.#fetching = undefined
    if (!promise) return
    if (guessed && !(previous.index === after && log.holds(previous))) {
      rare('a candidate fetches again from its commit index')
      this.#fetch(donor, commit)
    } else if (promise.last.index < commit || (previous.index === commit && !log.holds(previous))) {
      // It lacks an entry that a later master has committed, so nothing that it adds to this log can have committed.
      rare('a candidate passes over a newer log that was overruled')
      this.#promises.set(donor, { ...promise, last: BEGINNING })
    } else if (previous.index >= after && replica.accept(previous, entries)) {
      rare('a candidate adopts a newer log')
      this.#outOfReach.clear()
      const reached = previous.index + entries.length
      if (entries.length > 0 && reached < promise.last.index) this.#fetch(donor, reached)
      else if (isNewer(promise.last, log.last)) this.#promises.delete(donor)
    } else if (previous.index > after) {
      rare('a candidate is behind the start of the newest log')
      this.#outOfReach.add(donor)
    } else {
      // It has lost the log that it promised with, and has to promise again.
      this.#promises.delete(donor)
    }
  }
}
