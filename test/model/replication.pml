/*
 * The log: takeover, appending, committing, moving the replica set, the witness and the wiped disk.
 * It follows lib/replication, and mover.ts and copy-giver.ts in lib/node/host.
 *
 * There are no messages. A request, its handling and the noting of the answer are one step, and what the asker does
 * with the answer is a later one, which may never come. A crash is a reign that takes no more steps.
 */

#define self reign[e].node
#define serving (reign[e].phase == SERVING)
#define established (reign[e].commit & firstEntry(e))
#define setFrom change[reign[e].inForce].from
#define setTo change[reign[e].inForce].to

/* The voters that the master knows to have its log up to an entry. */
#define ifMatched(n, entry) (reign[e].match[n] & (entry) -> voterOf(n, reign[e].heardReborn) : 0)
#define matched(entry) (ifMatched(0, entry) | ifMatched(1, entry) | ifMatched(2, entry) | ifMatched(3, entry))

inline endReignOf(n) {
  j = replica[n].promised;
  if
  :: reign[j].node == n && reign[j].phase != UNUSED ->
    reign[j].phase = OVER;
    reign[j].node = 0; reign[j].inForce = 0; reign[j].promises = 0; reign[j].heardReborn = 0; reign[j].bareCopies = 0;
    reign[j].match[0] = 0; reign[j].match[1] = 0; reign[j].match[2] = 0; reign[j].match[3] = 0
  :: else
  fi
}

inline observeEpoch(n, epoch) {
  if
  :: epoch > replica[n].promised -> endReignOf(n); replica[n].promised = epoch
  :: else
  fi
}

/* Leaves the new entry in `someEntries`. */
inline propose() {
  someEntries = ((reign[e].entries >> e * ENTRIES_PER_EPOCH) + 1) * firstEntry(e);
  assert(someEntries < firstEntry(e + 1));
  reign[e].entries = reign[e].entries | someEntries;
  reign[e].match[self] = reign[e].entries;
  replica[self].entries = reign[e].entries
}

/* ---- Takeover ---- */

/* Where w = L the candidate may have been swapped out without knowing, so it hears every node of the set. */
#define hasHeardEnough(set) (!needsEveryVote(set) || holds(nodesOf(reign[e].promises), nodesOf(set)))

inline leadIfElected() {
  if
  :: isReadQuorum(reign[e].inForce, reign[e].promises) && hasHeardEnough(setFrom) && hasHeardEnough(setTo) &&
     (setFrom | setTo) & voterOf(self, reborn) ->
    printf("n%d leads epoch %d\n", self, e);
    note(takeoverWhileJoint, setFrom != setTo);
    note(twoMasters, reign[e - 1].phase == SERVING);
    reign[e].phase = SERVING;
    reign[e].promises = 0;
    reign[e].heardReborn = reborn & 1 << self;
    reign[e].entries = replica[self].entries;
    /* It goes on from the `held` that it last heard, which is at most this. */
    for (i : 0 .. e - 1) { reign[e].held = reign[e].held | reign[i].held & reign[e].entries }
    propose()
  :: else
  fi
}

#define mayStand (e == takeoverCount + 1 && has(candidates, e * NODES + n) && !has(witnesses, n) && replica[n].entries)

inline stand() {
  findChange(replica[n].entries);
  if
  :: votersOf(found) & voterOf(n, reborn) ->
    printf("n%d stands in epoch %d\n", n, e);
    takeoverCount++;
    observeEpoch(n, e);
    reign[e].phase = STANDING;
    reign[e].node = n;
    reign[e].inForce = found;
    reign[e].promises = voterOf(n, reborn);
    leadIfElected()
  :: else
  fi
}

#define mayAsk \
  (reign[e].phase == STANDING && n != self && replica[n].promised <= e && has(nodesOf(setFrom | setTo), n))
#define hasNewerLog (replica[n].entries > replica[self].entries && !noAdoption)

/* A promise counts once the candidate's log is as new as the giver's. */
inline promise() {
  printf("n%d promises epoch %d\n", n, e);
  observeEpoch(n, e);
  reign[e].promises = reign[e].promises | voterOf(n, reborn);
  leadIfElected()
}

#define wouldCutCommitted (!holds(replica[n].entries, replica[self].commit))

/* It adopts before it has r promises, but never against its own commit index. A witness gives what it still has. */
#define mayAdopt (holds(replica[self].entries, replica[n].letGo) && (!wouldCutCommitted || adoptionOverCommitted))

/* One entry at a time, since the donor may go at any point. A cut can make the log older than promises that it had. */
inline adopt() {
  printf("n%d adopts an entry from n%d\n", self, n);
  note(adoption, true);
  note(adoptionFromWitness, has(witnesses, n));
  observeEpoch(n, e);
  if
  :: !holds(replica[n].entries, replica[self].entries) -> reign[e].promises = voterOf(self, reborn)
  :: else
  fi;
  replica[self].entries = extended(replica[self].entries, replica[n].entries);
  findChange(replica[self].entries);
  reign[e].inForce = found
}

/* ---- Appending and committing ---- */

#define mayAccept (reign[e].entries && replica[n].entries && replica[n].promised <= e)
#define agreed (replica[n].entries & reign[e].entries)

inline acknowledge() {
  observeEpoch(n, e);
  if
  :: serving -> reign[e].match[n] = agreed; reign[e].heardReborn = reign[e].heardReborn | reborn & 1 << n
  :: else
  fi
}

inline append() {
  printf("n%d accepts an entry from the master of epoch %d\n", n, e);
  note(entryReplaced, agreed != replica[n].entries);
  note(lateAppend, !serving);
  replica[n].entries = extended(replica[n].entries, reign[e].entries);
  acknowledge()
}

/* Votes count only for an entry of the master's own epoch. Older ones commit beneath it. */
#define nextToCommit \
  (established || olderEpochCounts -> oldest(reign[e].entries & ~reign[e].commit) : firstEntry(e))
#define mayCommit \
  (serving && reign[e].commit != reign[e].entries && isWriteQuorum(setTo, matched(nextToCommit)) && \
   (jointCommitsOnNewSet || setFrom == setTo || isWriteQuorum(setFrom, matched(nextToCommit))))

inline commitNext() {
  someEntries = nextToCommit;
  reign[e].commit = upTo(reign[e].entries, someEntries);
  printf("n%d commits %x in epoch %d\n", self, reign[e].commit, e);
  note(olderWriteCommitted, reign[e].commit & ~committed & writes & (firstEntry(e) - 1));
  note(commitInLastEpoch, e == maxTakeovers);
  note(moveCompleted, someEntries == change[reign[e].inForce].entry && setFrom == setTo && nodesOf(setTo) == target);
  note(moveUndone, someEntries == change[reign[e].inForce].entry && setFrom == setTo && setTo == founders);
  note(rebornVoterCommitted, someEntries == change[reign[e].inForce].entry && setFrom == setTo && setTo >> NODES);
  committed = committed | reign[e].commit;
  replica[self].commit = (has(commitIndexes, self) -> replica[self].commit | reign[e].commit : 0)
}

/* ---- Copies and the witness ---- */

/* `held` counts each voter's node by whatever incarnation it has now. */
#define nextHeld oldest(mayHaveApplied(self) & ~reign[e].held)
#define mayRaiseHeld \
  (witnesses && serving && nextHeld && \
   (witnessLetsGoEarly || holds(nodesOf(matched(nextHeld)), nodesOf(setFrom | setTo))))

inline raiseHeld() {
  note(heldCountedReborn, reign[e].heardReborn & ~witnesses & (setFrom | setTo));
  reign[e].held = reign[e].held | nextHeld;
  printf("n%d finds %x held\n", self, reign[e].held)
}

/* The witness may hear of it at any later time, when the replica set may be another. */
#define mayLetGo (has(witnesses, n) && replica[n].promised == e && agreed & reign[e].held & ~replica[n].letGo)

inline letGoOfHeld() {
  replica[n].letGo = replica[n].letGo | agreed & reign[e].held;
  note(witnessLetGo, replica[n].letGo & writes);
  printf("n%d lets go of %x\n", n, replica[n].letGo)
}

/* No promise stops a copy. To a record holder that has a log, one brings nothing that appends would not. */
#define mayCopy \
  (serving && has(target | nodesOf(setFrom | setTo), n) && (!replica[n].entries || has(witnesses, n)) && \
   !holds(replica[n].entries, mayHaveApplied(self)))

inline installCopy() {
  printf("n%d installs a copy at %x from n%d\n", n, picked, self);
  replica[n].entries = picked;
  replica[n].commit = (has(commitIndexes, n) -> picked : 0);
  if
  :: has(witnesses, n) ->
    note(bareCopyPastWrite, picked & writes);
    replica[n].letGo = picked;
    reign[e].bareCopies = reign[e].bareCopies | picked
  :: else
  fi;
  i = e;
  do
  :: picked < firstEntry(i) -> i--
  :: else -> break
  od;
  observeEpoch(n, i)
}

/* ---- Moving the replica set ---- */

/* A learner counts as caught up as soon as it has answered with any log. That allows more than the code does. */
#define seated(nodes, set) \
  (matched(FOUNDING) & anyIncarnation(nodes) | (set) & anyIncarnation((nodes) & ~nodesOf(matched(FOUNDING))))
#define settled (serving && established && reign[e].commit & change[reign[e].inForce].entry)

/* Proposes `someVoters` and `otherVoters` as the sets in force. */
inline proposeChange() {
  printf("n%d proposes the sets %x and %x\n", self, someVoters, otherVoters);
  propose();
  change[changeCount].entry = someEntries;
  change[changeCount].from = someVoters;
  change[changeCount].to = otherVoters;
  reign[e].inForce = changeCount;
  changeCount++
}

/*
 * Leaves in `found` whether the master may go on toward `otherVoters`. If they include a witness, two of their record
 * holders must have the log as far as any witness may have let go of it.
 */
inline checkTwoHolders() {
  someEntries = (boundOmitsFirstEntry -> FOUNDING : upTo(reign[e].entries, firstEntry(e))) |
                (boundOmitsHeld -> 0 : (reign[e].held)) | (boundOmitsCopies -> 0 : (reign[e].bareCopies));
  found = 0;
  for (i : 0 .. NODES - 1) {
    found = found + (otherVoters & voterOf(i, reign[e].heardReborn) && !has(witnesses, i) &&
                     holds(reign[e].match[i], someEntries))
  }
  found = (found >= 2 || !(nodesOf(otherVoters) & witnesses) || noTwoHoldersRule);
  note(moveWaitedForHolders, !found)
}

inline proposeJoint() {
  someVoters = setFrom;
  otherVoters = seated(someNodes, someVoters);
  if
  :: nodesOf(otherVoters) == someNodes && otherVoters != someVoters -> checkTwoHolders()
  :: else -> found = false
  fi;
  if
  :: found -> moveCount++; proposeChange()
  :: else
  fi
}

inline proposeFinal() {
  someVoters = setTo;
  otherVoters = setTo;
  checkTwoHolders();
  if
  :: found || twoHoldersOnlyAtJoint -> proposeChange()
  :: else
  fi
}

/*
 * A committed joint change may end on the old set too, once the master's first entry has committed in both. Here it may
 * do so at any time. The code does only if the new set waits for a voter that is wiped or no longer wanted.
 */
#define mayGoBack \
  (goesBack && setFrom != setTo && \
   (settled || backBeforeFirstEntry && serving && mayHaveApplied(self) & change[reign[e].inForce].entry))

inline proposeOld() {
  someVoters = setFrom;
  otherVoters = setFrom;
  findChange(~0);
  note(backPastProposedEnd, !isJoint(found));
  proposeChange()
}

/* Where w = L nothing commits while a voter is wiped, so one entry swaps it, whatever is still uncommitted. */
#define isSwappable(set) (needsEveryVote(set) && has(nodesOf(set), self) && (set) & reign[e].heardReborn)
#define swapped(set) \
  (isSwappable(set) -> (set) & ~reign[e].heardReborn | ((set) & reign[e].heardReborn) << NODES : (set))

inline proposeSwap() {
  someVoters = swapped(setFrom);
  otherVoters = swapped(setTo);
  proposeChange()
}

/* What the master of epoch e does by itself. */
proctype master(byte e) {
end:
  do
  :: d_step {
      serving && writeCount < maxWrites ->
      writeCount++;
      propose();
      writes = writes | someEntries;
      printf("n%d proposes the write %x\n", self, someEntries)
    }
  :: d_step { mayCommit -> commitNext() }
  :: d_step { mayRaiseHeld -> raiseHeld() }
  :: d_step {
      moveCount < maxMoves && settled && setFrom == setTo && nodesOf(setTo) != target ->
      someNodes = target;
      proposeJoint()
    }
  :: d_step {
      moveCount < maxMoves && settled && setFrom == setTo && setTo & reign[e].heardReborn ->
      someNodes = nodesOf(setTo);
      proposeJoint()
    }
  :: d_step { settled && setFrom != setTo -> proposeFinal() }
  :: d_step { mayGoBack -> proposeOld() }
  :: d_step { reborn && serving && (isSwappable(setFrom) || isSwappable(setTo)) -> proposeSwap() }
  od
}

/* What passes between the candidate or master of epoch e and node n. */
proctype exchange(byte e, n) {
end:
  do
  :: d_step { mayStand -> stand() }
  :: d_step { mayAsk && !hasNewerLog -> promise() }
  :: d_step { mayAsk && hasNewerLog && mayAdopt -> adopt() }
  :: d_step { mayAccept && agreed != reign[e].entries -> append() }
  :: d_step {
      /* A probe. An answer about older entries matters only to moves and to `held`. */
      (maxMoves || witnesses || wipeable) && serving && mayAccept &&
      (reign[e].match[n] != agreed || has(reborn & ~reign[e].heardReborn, n)) ->
      printf("n%d answers a probe of epoch %d\n", n, e);
      acknowledge()
    }
  :: d_step {
      has(commitIndexes, n) && replica[n].promised == e && agreed & reign[e].commit & ~replica[n].commit ->
      replica[n].commit = replica[n].commit | agreed & reign[e].commit;
      printf("n%d learns that %x is committed\n", n, replica[n].commit)
    }
  :: d_step { mayLetGo -> letGoOfHeld() }
  :: atomic {
      mayCopy ->
      pickBeginning(mayHaveApplied(self));
      d_step {
        if
        :: !holds(replica[n].entries, picked) -> installCopy()
        :: else
        fi;
        picked = 0
      }
    }
  od
}

/* The node comes back at once, empty, and remembers no promise. */
inline wipe() {
  printf("n%d loses its disk\n", n);
  wipeCount++;
  endReignOf(n);
  replica[n].entries = 0; replica[n].commit = 0; replica[n].letGo = 0; replica[n].promised = 0;
  reborn = (wipedDiskVotes -> 0 : 1 << n)
}
