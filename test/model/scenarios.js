// What the model is searched for. Nodes are 0 to 3, and node 0 is the first master.
//
// founders, target   the first replica set, and where the map wants it
// takeovers          for each takeover in turn, the nodes that may stand in it
// w, writes, moves   the write quorum (2), and at most how many writes (1) and joint changes (0) are proposed
// goesBack           whether a joint change may end on the old set
// wipeable           the nodes of which one may lose its disk
// witnesses          the nodes that keep a log and no records
// twoVotes           the nodes that have two votes
// reads              whether a reader votes meanwhile
// commitIndexes      the nodes whose own commit index is kept
// reaches            kinds of state that the search must come to, lest it pass for want of anything happening
// faults             rules to take out one at a time, each with the property that must then fail

const TWO = [0, 1]
const THREE = [0, 1, 2]
const FOUR = [0, 1, 2, 3]

const small = {
  'three takeovers': {
    founders: THREE,
    takeovers: [THREE, THREE, THREE],
    reaches: ['twoMasters', 'adoption', 'entryReplaced', 'lateAppend', 'olderWriteCommitted', 'commitInLastEpoch'],
    faults: {
      quorumsDoNotMeet: 'commitsAgree',
      noAdoption: 'laterMastersHoldCommitted',
      olderEpochCounts: 'laterMastersHoldCommitted',
    },
  },
  'three takeovers among four, with r = 3': {
    founders: FOUR,
    takeovers: [[1], [0], [3]],
    commitIndexes: [3],
    reaches: ['adoption', 'entryReplaced', 'commitInLastEpoch'],
    faults: { adoptionOverCommitted: 'committedEntriesStay' },
  },
  'a unit is replaced': {
    founders: THREE,
    target: [0, 1, 3],
    moves: 1,
    takeovers: [FOUR],
    reaches: ['takeoverWhileJoint', 'moveCompleted'],
    faults: { jointCommitsOnNewSet: 'commitsAgree' },
  },
  'a move goes back': {
    founders: THREE,
    target: [0, 1, 3],
    moves: 1,
    writes: 0,
    goesBack: true,
    takeovers: [[1], [0]],
    reaches: ['takeoverWhileJoint', 'backPastProposedEnd', 'moveUndone', 'moveCompleted'],
    faults: { backBeforeFirstEntry: 'laterMastersHoldCommitted' },
  },
  'a disk is wiped': {
    founders: THREE,
    wipeable: THREE,
    moves: 1,
    takeovers: [THREE],
    reaches: ['takeoverWhileJoint', 'rebornVoterCommitted'],
    faults: { wipedDiskVotes: 'laterMastersHoldCommitted' },
  },
  'a disk is wiped where w = L, with reads': {
    founders: THREE,
    w: 3,
    wipeable: THREE,
    takeovers: [THREE],
    reads: true,
    reaches: ['rebornVoterCommitted', 'readReturned', 'voteVoided'],
  },
  'a disk is wiped among two units and a witness': {
    founders: THREE,
    witnesses: [2],
    wipeable: THREE,
    moves: 1,
    takeovers: [TWO],
    reaches: ['witnessLetGo', 'adoptionFromWitness', 'heldCountedReborn', 'bareCopyPastWrite', 'rebornVoterCommitted'],
    faults: { witnessLetsGoEarly: 'oneDiskMayGo' },
  },
  'three units become two and a witness': {
    founders: THREE,
    target: [0, 1, 3],
    witnesses: [3],
    moves: 1,
    takeovers: [[0]],
    reaches: ['bareCopyPastWrite', 'moveWaitedForHolders', 'takeoverWhileJoint', 'moveCompleted'],
    faults: {
      noTwoHoldersRule: 'oneDiskMayGo',
      twoHoldersOnlyAtJoint: 'oneDiskMayGo',
      boundOmitsCopies: 'oneDiskMayGo',
      boundOmitsFirstEntry: 'oneDiskMayGo',
    },
  },
  'a unit is replaced beside a witness': {
    founders: [0, 1, 3],
    target: [0, 2, 3],
    witnesses: [3],
    moves: 1,
    writes: 2,
    reaches: ['witnessLetGo', 'moveWaitedForHolders', 'moveCompleted'],
    faults: { boundOmitsHeld: 'oneDiskMayGo' },
  },
  'reads across two takeovers': {
    founders: THREE,
    takeovers: [THREE, THREE],
    reads: true,
    reaches: ['twoMasters', 'readWaited', 'readReturned'],
    faults: { voteIgnoresPending: 'readsAreFresh', quorumsDoNotMeet: 'readsAreFresh' },
  },
  'reads where w = 1': {
    founders: THREE,
    w: 1,
    takeovers: [THREE],
    reads: true,
    reaches: ['adoption', 'readReturned'],
  },
  'reads with a mirror of two votes': {
    founders: THREE,
    twoVotes: [2],
    w: 3,
    takeovers: [TWO, TWO],
    reads: true,
    reaches: ['adoption', 'readReturned'],
  },
  'reads with a witness': {
    founders: THREE,
    witnesses: [2],
    takeovers: [TWO],
    reads: true,
    reaches: ['witnessBallot', 'witnessLetGo', 'readWaited', 'readReturned'],
    faults: { witnessWins: 'readsAreFresh', voteIgnoresWitnessApplied: 'readsAreFresh' },
  },
  'reads while a unit is replaced': {
    founders: THREE,
    target: [0, 1, 3],
    moves: 1,
    reads: true,
    reaches: ['readOfJointSet', 'voteVoided', 'moveCompleted'],
    faults: { voteIgnoresChangedSet: 'readsAreFresh' },
  },
}

/** A small scenario with wider bounds. Its faults have been shown already. */
const widened = (name, bounds) => ({ ...small[name], faults: {}, ...bounds })

const large = {
  'three takeovers and two writes': widened('three takeovers', { writes: 2 }),
  'a unit is replaced across two takeovers': widened('a unit is replaced', { takeovers: [[2], [3]] }),
  'a move to a witness goes back, and a disk is wiped': widened('three units become two and a witness', {
    goesBack: true,
    takeovers: [],
    wipeable: FOUR,
    reaches: ['moveWaitedForHolders', 'moveUndone'],
  }),
  'a move beside a witness goes back, with reads': widened('a unit is replaced beside a witness', {
    goesBack: true,
    writes: 1,
    reads: true,
    reaches: ['witnessLetGo', 'readOfJointSet', 'moveUndone'],
  }),
  'a disk is wiped across two takeovers': widened('a disk is wiped', { takeovers: [THREE, THREE] }),
  'three units become two and a witness, and any stands': widened('three units become two and a witness', {
    takeovers: [THREE],
  }),
  'three units become two and a witness, and a disk is wiped': widened('three units become two and a witness', {
    takeovers: [],
    wipeable: FOUR,
    moves: 2,
    writes: 2,
    reaches: ['heldCountedReborn', 'moveWaitedForHolders', 'rebornVoterCommitted'],
  }),
  'a unit is replaced beside a witness across a takeover': widened('a unit is replaced beside a witness', {
    takeovers: [THREE],
    writes: 1,
  }),
  'reads while a unit is replaced across a takeover': widened('reads while a unit is replaced', { takeovers: [[2]] }),
  'reads while three units become two and a witness': widened('reads while a unit is replaced', { witnesses: [3] }),
  'reads while a disk is wiped among two units and a witness': widened('reads with a witness', {
    takeovers: [],
    wipeable: THREE,
    moves: 1,
  }),
  'a unit is replaced beside a witness, and a disk is wiped': widened('a unit is replaced beside a witness', {
    wipeable: FOUR,
    moves: 2,
    writes: 1,
  }),
  'the master gives its place to a witness': widened('three units become two and a witness', {
    target: [1, 2, 3],
    takeovers: [[1]],
  }),
  'a witness gives its place to a unit, and a disk is wiped': {
    founders: [0, 1, 3],
    target: THREE,
    witnesses: [3],
    wipeable: FOUR,
    moves: 1,
    reaches: ['witnessLetGo', 'moveCompleted', 'rebornVoterCommitted'],
  },
  'three units become two, and a disk is wiped': widened('a disk is wiped', { target: TWO }),
  'two units gain a witness, and a disk is wiped': {
    founders: TWO,
    target: THREE,
    witnesses: [2],
    wipeable: [0],
    moves: 1,
    takeovers: [[1]],
    reaches: ['takeoverWhileJoint', 'moveCompleted', 'rebornVoterCommitted'],
  },
  'reads while two units gain a third, and a disk is wiped': {
    founders: TWO,
    target: THREE,
    wipeable: THREE,
    moves: 1,
    reads: true,
    reaches: ['readOfJointSet', 'moveCompleted', 'rebornVoterCommitted'],
  },
}

export const SIZES = { small, large }
