import { list, number, oneOf, struct, type TypeOf } from '../base/schema.ts'

const voter = struct({ node: number, incarnation: number, votes: number, role: oneOf('unit', 'mirror', 'witness') })
export const voterSet = struct({ voters: list(voter), w: number })
export const replicaSet = struct({ index: number, sets: list(voterSet) })

/** A copy that has been wiped or dropped comes back as another incarnation, and so as another voter. */
export type Voter = TypeOf<typeof voter>
export type VoterSet = TypeOf<typeof voterSet>
/** A part's voters as of the log entry at `index`: one set, or the old and the new while the change is joint. */
export type ReplicaSet = TypeOf<typeof replicaSet>

type Counts = (voter: Voter) => boolean

function tally(set: VoterSet, counts: Counts): number {
  let votes = 0
  for (const voter of set.voters) if (counts(voter)) votes += voter.votes
  return votes
}

/** Mat Deris's L. */
export function totalVotes(set: VoterSet): number {
  return tally(set, () => true)
}

/** r + w = L + 1. */
export function readQuorum(set: VoterSet): number {
  return totalVotes(set) + 1 - set.w
}

export function needsEveryVote(set: VoterSet): boolean {
  return set.w === totalVotes(set)
}

export function hasReadQuorum(sets: readonly VoterSet[], counts: Counts): boolean {
  return sets.every((set) => tally(set, counts) >= readQuorum(set))
}

export function hasWriteQuorum(sets: readonly VoterSet[], counts: Counts): boolean {
  return sets.every((set) => tally(set, counts) >= set.w)
}

/** A replica whose log is torn may have lost entries that it acknowledged, so it counts only when all compare their logs. */
export function canElect(sets: readonly VoterSet[], present: Counts, torn: Counts): boolean {
  return sets.every(
    (set) => set.voters.every(present) || hasReadQuorum([set], (voter) => present(voter) && !torn(voter)),
  )
}

/** The highest index that a write quorum of every set holds. */
export function quorumIndex(sets: readonly VoterSet[], heldBy: (voter: Voter) => number): number {
  let lowest = Infinity
  for (const set of sets) {
    let best = 0
    for (const voter of set.voters) {
      const index = heldBy(voter)
      if (index <= best) continue
      let votes = 0
      for (const other of set.voters) if (heldBy(other) >= index) votes += other.votes
      if (votes >= set.w) best = index
    }
    lowest = Math.min(lowest, best)
  }
  return lowest
}

export function votersOf(sets: readonly VoterSet[]): Voter[] {
  return sets.flatMap((set) => set.voters)
}

export function findVoter(sets: readonly VoterSet[], node: number, incarnation: number): Voter | undefined {
  for (const set of sets) {
    for (const voter of set.voters) if (voter.node === node && voter.incarnation === incarnation) return voter
  }
  return undefined
}

/** Whether the loss of one disk can lose an acknowledged write, or leave no unit to serve it. */
export function dependsOnOneDisk(set: VoterSet): boolean {
  return set.voters.filter(({ role }) => role === 'unit').length < 2 || set.voters.some(({ votes }) => votes >= set.w)
}

/**
 * Whether two voters with records reach `witnessBase`, where a witness's log may begin. Otherwise the writes before
 * it are on one disk of the set. True as well of a set that has no witness, or no second such voter to wait for.
 */
export function backsItsWitness(set: VoterSet, witnessBase: number, heldBy: (voter: Voter) => number): boolean {
  const holders = set.voters.filter(({ role }) => role !== 'witness')
  if (holders.length === set.voters.length || holders.length < 2) return true
  return holders.filter((voter) => heldBy(voter) >= witnessBase).length >= 2
}
