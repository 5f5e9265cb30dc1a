import { isNewer } from '../quorum/timestamp.ts'
import { canElect, findVoter, needsEveryVote, type Voter, votersOf } from '../quorum/votes.ts'
import type { Replicated } from './messages.ts'
import type { Replica } from './replica.ts'

/** A takeover: collects promises worth r votes and adopts the newest log among them. */
export class Candidate {
  readonly #replica: Replica
  readonly #epoch: number
  readonly #promises = new Map<number, Pick<Replicated<'promise'>, 'incarnation' | 'last' | 'torn'>>()
  readonly #asked = new Set<number>()
  #fetching: { donor: number; after: number } | undefined

  constructor(replica: Replica) {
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

  /** Asks again for what has not come, and does without promises whose givers are gone. */
  tick(): void {
    const { ports } = this.#replica
    for (const node of this.#promises.keys()) if (!ports.reaches(node)) this.#promises.delete(node)
    this.#asked.clear()
    const fetching = this.#fetching
    if (fetching && this.#promises.has(fetching.donor)) this.#fetch(fetching.donor, fetching.after)
    else this.#fetching = undefined
    this.#advance()
  }

  receive(from: number, message: Replicated<'promise' | 'fetched'>): void {
    if (message.type === 'promise') this.#promises.set(from, message)
    else if (this.#fetching?.donor === from && this.#fetching.after === message.after) this.#adopt(from, message)
    if (this.#replica.role === this) this.#advance()
  }

  #ask(): void {
    const { ports, part, log } = this.#replica
    for (const { node } of votersOf(log.replicaSet.sets)) {
      if (node === ports.node || this.#promises.has(node) || this.#asked.has(node)) continue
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
      if (node === replica.ports.node || !isNewer(last, newest)) continue
      donor = node
      newest = last
    }
    if (donor !== 0) {
      this.#fetch(donor, Math.min(replica.log.lastIndex, newest.index))
      return
    }

    const { sets } = replica.log.replicaSet
    if (!findVoter(sets, replica.ports.node, replica.incarnation)) {
      replica.stepDown()
      return
    }
    const promised = (voter: Voter) => this.#promises.get(voter.node)?.incarnation === voter.incarnation
    const torn = (voter: Voter) => this.#promises.get(voter.node)?.torn === true
    if (!this.#promises.has(replica.ports.node) || !canElect(sets, promised, torn)) return
    // Where w = L this incarnation may have been swapped out without knowing, so every node of the set is heard.
    if (votersOf(sets.filter(needsEveryVote)).some(({ node }) => !this.#promises.has(node))) return
    replica.lead()
  }

  #fetch(donor: number, after: number): void {
    this.#fetching = { donor, after }
    this.#replica.ports.send(donor, { type: 'fetch', part: this.#replica.part, epoch: this.#epoch, after })
  }

  #adopt(donor: number, { after, previous, entries }: Replicated<'fetched'>): void {
    const replica = this.#replica
    if (replica.accept(previous, entries)) {
      const reached = previous.index + entries.length
      if (entries.length > 0 && reached < (this.#promises.get(donor)?.last.index ?? 0)) {
        this.#fetch(donor, reached)
        return
      }
      this.#fetching = undefined
      // A donor that has lost the log it promised with has to promise again.
      if (isNewer(this.#promises.get(donor)?.last ?? previous, replica.log.last)) this.#promises.delete(donor)
    } else if (previous.index <= after) {
      this.#fetch(donor, replica.hint(previous.index))
    } else {
      replica.behind = donor
      replica.stepDown()
    }
  }
}
