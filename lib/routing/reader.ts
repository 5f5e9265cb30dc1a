import type { Key } from '../base/data.ts'
import type { RingError } from '../base/errors.ts'
import { rare } from '../base/rare.ts'
import type { MessageOf } from '../protocol/messages.ts'
import type { Timestamp } from '../quorum/timestamp.ts'
import { type Ballot, countBallots, outvoted } from '../quorum/timestamp-vote.ts'
import type { ReplicaSet } from '../quorum/votes.ts'
import { firstId, type RoutingContext } from './context.ts'
import type { Call } from './data-plane.ts'

export interface Question {
  part: number
  key: Key
  call: Call
  resolve(winner: Ballot): void
  reject(error: RingError): void
}

interface Vote {
  id: number
  question: Question
  /** The set that was asked. */
  replicaSet: ReplicaSet
  ballots: Ballot[]
  /** This node's own answer, whose value the others need not send. */
  own: Ballot | null
  /** Set once r votes are in, if the winner had yet to reach it. */
  target: Timestamp | null
  /** The winning record is overdue, so only the master's word will do. */
  overdue: boolean
  /** Not every voter has been asked yet. */
  narrow: boolean
  retryAt: number
}

/** Runs timestamp votes. They need no master, unless a write is left hanging or a record is overdue. */
export class Reader {
  readonly #context: RoutingContext
  readonly #votes = new Map<number, Vote>()
  #lastId: number

  constructor(context: RoutingContext) {
    this.#context = context
    this.#lastId = firstId(context)
    context.waits.onSweep((now) => this.#sweep(now))
  }

  ask(question: Question): void {
    const { routes, mesh, waits, clock, helloInterval } = this.#context
    if (waits.closed) {
      question.reject(waits.closed)
      return
    }
    const { part, key } = question
    const { replicaSet, quorum } = routes.of(part)
    const own = quorum[0] === mesh.self ? this.#context.ownBallot(part, key) : null
    const id = ++this.#lastId
    const retryAt = clock.now() + helloInterval
    const ballots = own ? [own] : []
    const vote: Vote = { id, question, replicaSet, ballots, own, target: null, overdue: false, narrow: true, retryAt }
    this.#votes.set(id, vote)

    for (const node of quorum) if (node !== own?.node) this.#send(vote, node, false)
    if (own && quorum.length === 1) this.#count(vote)
    if (this.#votes.size > 0) waits.arm()
  }

  onAnswer(from: number, { id, ballot, waited, settled }: MessageOf<'answer'>): void {
    const vote = this.#votes.get(id)
    if (!vote) return
    if (!ballot) {
      if (vote.narrow) this.#retry(vote)
    } else if (vote.target) {
      if (waited && (settled || !vote.overdue)) this.#finish(vote, ballot, vote.target, settled)
    } else if (!vote.ballots.some(({ node }) => node === from)) {
      vote.ballots.push(ballot)
      this.#count(vote)
    }
  }

  /** Who is reached has changed. */
  review(): void {
    for (const vote of [...this.#votes.values()]) this.#retry(vote)
  }

  #send({ id, question, own, target }: Vote, to: number, settle: boolean): void {
    const { part, key } = question
    this.#context.mesh.send(to, { type: 'ask', id, part, key, have: own?.version ?? 0, target, settle })
  }

  #count(vote: Vote): void {
    if (vote.replicaSet.sets.length === 0) return
    const verdict = countBallots(vote.replicaSet.sets, vote.ballots)
    switch (verdict.type) {
      case 'short':
        break
      case 'won':
        this.#finish(vote, verdict.winner, verdict.target, false)
        break
      case 'wait': {
        vote.target = verdict.target
        const holders = vote.ballots.filter((ballot) => ballot.holds === 'records')
        const [furthest] = holders.sort((a, b) => b.applied.index - a.applied.index)
        if (furthest) this.#send(vote, furthest.node, false)
        else this.#retry(vote)
        break
      }
      case 'disputed':
        this.#dispute(vote, verdict.nodes)
        break
    }
  }

  /** Widens the vote, and has the replicas that may be damaged check themselves. */
  #dispute(vote: Vote, nodes: number[]): void {
    const losers = outvoted(vote.ballots)
    const suspects = losers.length > 0 ? losers.map(({ node }) => node) : nodes
    for (const node of suspects) this.#context.mesh.send(node, { type: 'disputed' })
    if (losers.length > 0) {
      vote.ballots = vote.ballots.filter((ballot) => !losers.includes(ballot))
      this.#count(vote)
    } else if (vote.narrow) {
      this.#retry(vote)
    }
  }

  #finish(vote: Vote, winner: Ballot, target: Timestamp, settled: boolean): void {
    const { clock, routes } = this.#context
    const { question, own } = vote
    if (winner.replicaSet !== vote.replicaSet.index) {
      rare('a vote finds another replica set in force')
      // The set that was asked is not the one in force. Vote again, once the hellos have brought the new one.
      if (routes.of(question.part).replicaSet.index !== vote.replicaSet.index) this.#restart(vote)
      return
    }
    if (winner.expiresAt > 0 && !settled && winner.expiresAt <= clock.wall()) {
      rare('a vote is won by an overdue record')
      vote.target = target
      vote.overdue = true
      this.#retry(vote)
      return
    }
    this.#votes.delete(vote.id)
    question.resolve(
      winner.value === null && own && own.version === winner.version ? { ...winner, value: own.value } : winner,
    )
  }

  #restart(vote: Vote): void {
    this.#votes.delete(vote.id)
    this.ask(vote.question)
  }

  /** Asks everyone who could help, against the same target if there is one. */
  #retry(vote: Vote): void {
    const { routes, clock, suspectAfter } = this.#context
    const { replicaSet, voters, master } = routes.of(vote.question.part)
    if (replicaSet.index > vote.replicaSet.index) {
      this.#restart(vote)
      return
    }
    vote.narrow = false
    vote.retryAt = clock.now() + suspectAfter
    if (vote.target && master !== 0) this.#send(vote, master, true)
    if (vote.overdue) return
    for (const { node } of voters) {
      const wanted = vote.target ? node !== master : !vote.ballots.some((ballot) => ballot.node === node)
      if (wanted) this.#send(vote, node, false)
    }
  }

  #sweep(now: number): boolean {
    for (const vote of [...this.#votes.values()]) {
      const { call, part, reject } = vote.question
      const failure = this.#context.waits.failure(call, now, part)
      if (failure) {
        this.#votes.delete(vote.id)
        reject(failure)
      } else if (now >= vote.retryAt) {
        // A damaged replica may have dropped out by now, so a disputed vote starts from nothing.
        if (!vote.target && countBallots(vote.replicaSet.sets, vote.ballots).type === 'disputed') vote.ballots = []
        this.#retry(vote)
      }
    }
    return this.#votes.size > 0
  }
}
