import { rare } from '../base/rare.ts'
import type { Placement } from '../placement/map.ts'
import {
  backsItsWitness,
  hasReadQuorum,
  hasWriteQuorum,
  needsEveryVote,
  type Voter,
  type VoterSet,
} from '../quorum/votes.ts'

/** What a master knows when it moves its part's replica set. */
export interface MasterView {
  self: number
  /** The sets in force. */
  sets: VoterSet[]
  /** They have committed, and so has an entry of the master's own epoch. */
  committed: boolean
  /** The incarnation that the node holds now, if it is reached and has caught up. */
  caughtUp(node: number): number | undefined
  /** The index up to which this incarnation has synced the log. */
  heldBy(voter: Voter): number
  /** No witness has let go of entries after this index. */
  witnessBase: number
}

/** The next step toward `target`: learners catch up, then the change is joint, then it is final. */
export function nextSets(view: MasterView, target: Placement): VoterSet[] | undefined {
  const { sets, self } = view
  // Where w = L nothing commits while a voter is wiped, so it is swapped in one step. That is safe because every
  // write quorum, before and after, includes all the other voters, and any master that swaps is one of them.
  const swapped = sets.map((set) =>
    needsEveryVote(set) && set.voters.some(({ node }) => node === self) ? renewed(set, view) : set,
  )
  if (swapped.some((set, at) => !sameSet(set, sets[at]))) {
    rare('a wiped voter is swapped in one step')
    return swapped
  }

  const [current, next] = sets
  if (!view.committed || !current) return undefined
  if (next && backsItsWitness(next, view.witnessBase, view.heldBy)) return [next]
  if (next) {
    // The voter that it waits for is wiped or no longer wanted, so it goes back. Either set is a safe end, because this
    // master's first entry has committed in both, and so has overruled any end that an earlier master proposed.
    const hopeless = !isAtTarget([next], target) || !sameSet(renewed(next, view), next)
    if (!hopeless || !canServe(current, view)) return undefined
    rare('a joint replica set goes back to the old one')
    return [current]
  }
  const wanted = [seated(target, current, view), renewed(current, view)].find(
    (set) => set && !sameSet(set, current) && works(set, view),
  )
  return wanted && [current, wanted]
}

export function isAtTarget(sets: readonly VoterSet[], { seats, w }: Placement): boolean {
  const [set] = sets
  if (sets.length !== 1 || set?.w !== w || set.voters.length !== seats.length) return false
  return seats.every(({ node, votes }) => set.voters.some((voter) => voter.node === node && voter.votes === votes))
}

/** The same set with the incarnations that its nodes hold now. */
function renewed(set: VoterSet, { caughtUp }: MasterView): VoterSet {
  return { w: set.w, voters: set.voters.map((v) => ({ ...v, incarnation: caughtUp(v.node) ?? v.incarnation })) }
}

function seated({ seats, w }: Placement, current: VoterSet, { caughtUp }: MasterView): VoterSet | undefined {
  const voters: Voter[] = []
  for (const { node, votes, role } of seats) {
    const incarnation = caughtUp(node) ?? current.voters.find((voter) => voter.node === node)?.incarnation
    if (incarnation === undefined) return undefined
    voters.push({ node, incarnation, votes, role })
  }
  return { voters, w }
}

/** A part never moves to a set that could not serve, or that would leave earlier writes on one disk. */
function works(set: VoterSet, view: MasterView): boolean {
  if (backsItsWitness(set, view.witnessBase, view.heldBy)) return canServe(set, view)
  rare('a move waits for a second copy beneath a witness')
  return false
}

function canServe(set: VoterSet, { caughtUp }: MasterView): boolean {
  const live = (voter: Voter) => caughtUp(voter.node) === voter.incarnation
  const served = set.voters.some((voter) => voter.role === 'unit' && live(voter))
  return served && hasWriteQuorum([set], live) && hasReadQuorum([set], live)
}

function sameSet(a: VoterSet, b: VoterSet | undefined): boolean {
  if (a.w !== b?.w || a.voters.length !== b.voters.length) return false
  return a.voters.every((x) =>
    b.voters.some((y) => x.node === y.node && x.incarnation === y.incarnation && x.votes === y.votes),
  )
}
