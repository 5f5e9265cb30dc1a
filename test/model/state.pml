/* The settings and the state of one part, and the arithmetic of logs and quorums. */

#define NODES 4
#define EPOCHS 4
#define ENTRIES_PER_EPOCH 7
#define CHANGES 6

/* ---- The scenario. A group of nodes is a mask with one bit for each. ---- */

hidden byte founders;          /* The first replica set. Node 0 is its master, in epoch 0. */
hidden byte target;            /* Where the map wants the part. */
hidden byte witnesses;
hidden byte twoVotes;
hidden byte wipeable;          /* One of these may lose its disk. */
hidden int candidates;         /* A mask for each epoch, of the nodes that may stand in it. */
hidden byte writeVotes;        /* w, or every vote of a set that has fewer. */
hidden byte maxTakeovers, maxWrites, maxMoves;
hidden byte withReads;
hidden byte goesBack;          /* A joint change may end on the old set. */
hidden byte commitIndexes;     /* The nodes whose commit index is kept. For the others, see `mayHaveApplied`. */

/* ---- Faults. Each takes one rule out. ---- */

hidden byte quorumsDoNotMeet, noAdoption, adoptionOverCommitted, olderEpochCounts, jointCommitsOnNewSet;
hidden byte backBeforeFirstEntry, wipedDiskVotes, witnessLetsGoEarly, noTwoHoldersRule, twoHoldersOnlyAtJoint;
hidden byte boundOmitsFirstEntry, boundOmitsHeld, boundOmitsCopies;
hidden byte voteIgnoresPending, voteIgnoresChangedSet, voteIgnoresWitnessApplied, witnessWins;

/*
 * ---- Logs ----
 *
 * Every entry that can ever be made has one bit of an int, in the order of timestamps. A log is the mask of its entries
 * from the founding on, trimmed or not, and an index is the mask of the log up to it. So `a > b` says that a's last
 * timestamp is the newer, `a & b` is where two logs agree, and the empty log is 0. Counterexamples print masks in hex.
 */

#define FOUNDING 1
#define firstEntry(e) (1 << (e) * ENTRIES_PER_EPOCH)
#define oldest(entries) ((entries) & -(entries))
#define upTo(entries, entry) ((entries) & (2 * (entry) - 1))
#define holds(entries, some) (((entries) & (some)) == (some))
#define agree(a, b) (holds(a, b) || holds(b, a))
/* What `entries` becomes as it takes one more from `source`: what disagrees is cut off. */
#define extended(entries, source) ((entries) & (source) | oldest((source) & ~(entries)))

typedef Replica {
  int entries;
  int commit;
  int letGo;     /* A witness has applied its log up to here, and so has nothing left of it. */
  byte promised
}

#define UNUSED 0
#define STANDING 1
#define SERVING 2
#define OVER 3

/* The candidate and then the master of one epoch. Its log outlives it, as its appends in the network do. */
typedef Reign {
  int entries;
  int commit;
  int match[NODES];
  int held;         /* The highest that it has sent. */
  int bareCopies;   /* The highest copy that it has given a witness. */
  byte phase;
  byte node;
  byte inForce;     /* The newest change in its log. */
  byte promises;    /* Voters. */
  byte heardReborn  /* The nodes whose `match` is that of their second incarnation. */
}

/* An entry that names the replica set. The two sets are the same unless the change is joint. */
typedef Change {
  int entry;
  byte from;
  byte to
}

typedef Vote {
  int due;          /* The writes that it has to return. 0 while there is no vote. */
  int goal;         /* The newest applied or pending timestamp of any ballot. */
  int best;         /* The newest applied timestamp of a ballot that may win. */
  byte asked;       /* A change. */
  byte ballots;     /* Voters. */
  byte bestIsBare
}

Replica replica[NODES];
Reign reign[EPOCHS];
Change change[CHANGES];
Vote vote;
int committed;      /* By any master. A write counts as acknowledged from the moment that it is here. */
int writes;         /* The entries that write the one key. */
int picked;         /* A choice within one step. 0 between steps. */
byte reborn;        /* The nodes that are in their second incarnation. */
byte takeoverCount, writeCount, moveCount, changeCount, wipeCount;

/* Scratch, within one d_step. */
hidden int someEntries;
hidden byte i, j, found, someNodes, someVoters, otherVoters;

/*
 * ---- Voters ----
 *
 * A set of voters is a byte: the low four bits are the nodes' first incarnations, and the high four their second.
 */

hidden byte votes[256];

#define has(mask, n) ((mask) >> (n) & 1)
#define nodesOf(voters) (((voters) | (voters) >> NODES) & 15)
#define anyIncarnation(nodes) ((nodes) * 17)
#define voterOf(n, secondIncarnations) (1 << (n) + NODES * has(secondIncarnations, n))
#define votersOf(c) (change[c].from | change[c].to)
#define isJoint(c) (change[c].from != change[c].to)

#define needsEveryVote(set) (votes[set] <= writeVotes)
#define w(set) (needsEveryVote(set) -> votes[set] : writeVotes)
#define r(set) (votes[set] + 1 - w(set) - quorumsDoNotMeet)
#define isWriteQuorum(set, voters) (votes[(set) & (voters)] >= w(set))
#define isReadQuorum(c, voters) \
  (votes[change[c].from & (voters)] >= r(change[c].from) && votes[change[c].to & (voters)] >= r(change[c].to))

/*
 * Without a commit index, a replica may have applied any beginning of what it holds that is committed. That allows more
 * than can happen, and takes no state.
 */
#define mayHaveApplied(n) (has(commitIndexes, n) -> (replica[n].commit) : (replica[n].entries & committed))

/* Leaves in `found` the newest change in a log. */
inline findChange(inLog) {
  found = changeCount - 1;
  do
  :: found > 0 && !(change[found].entry & (inLog)) -> found--
  :: else -> break
  od;
  skip
}

/* Leaves in `picked` any beginning of a log. */
#define pickBeginning(ofLog) \
  picked = FOUNDING; \
  do \
  :: picked != (ofLog) -> picked = extended(picked, ofLog) \
  :: break \
  od
