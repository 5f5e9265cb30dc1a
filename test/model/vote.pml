/*
 * The read vote, after lib/routing/reader.ts, lib/quorum/timestamp-vote.ts and lib/serving/part/vote-responder.ts.
 *
 * A vote changes nothing, so one reader at a time shows all that several could. It has to return every write that was
 * committed when it began. That covers those acknowledged by then, and also those returned by a read that had finished,
 * since a read is required to return committed writes alone.
 */

#define hasAllBallots (vote.ballots && isReadQuorum(vote.asked, vote.ballots))
#define isWon (vote.best >= vote.goal)

/* The reader may have heard of any set that was ever applied, however old. */
inline beginVote() {
  vote.due = committed & writes;
  findChange(picked);
  vote.asked = found;
  printf("a read begins, and asks the sets %x and %x\n", change[found].from, change[found].to)
}

#define mayCastBallot \
  (vote.due && replica[n].entries && has(nodesOf(votersOf(vote.asked)) & ~nodesOf(vote.ballots), n) && !hasAllBallots)

/* `picked` is what the replica has applied. */
inline castBallot() {
  someEntries = writes;
  for (i : 0 .. changeCount - 1) { someEntries = someEntries | change[i].entry }
  someEntries = (voteIgnoresPending -> someEntries & ~writes : someEntries) & replica[n].entries & ~picked;
  do
  :: someEntries != oldest(someEntries) -> someEntries = someEntries - oldest(someEntries)
  :: else -> break
  od;
  someEntries = (someEntries -> upTo(replica[n].entries, someEntries) : 0);
  printf("n%d votes: applied %x, pending %x\n", n, picked, someEntries);
  note(witnessBallot, has(witnesses, n));

  vote.ballots = vote.ballots | voterOf(n, reborn);
  vote.goal = (someEntries > vote.goal -> someEntries : vote.goal);
  vote.goal = (picked > vote.goal && !(has(witnesses, n) && voteIgnoresWitnessApplied) -> picked : vote.goal);
  if
  :: picked > vote.best && (!has(witnesses, n) || witnessWins) ->
    vote.best = picked;
    vote.bestIsBare = has(witnesses, n)
  :: else
  fi
}

/* If the winner's replica set is not the one that was asked, the vote is void. */
inline finishVote() {
  findChange(vote.best);
  if
  :: found == vote.asked || voteIgnoresChangedSet ->
    printf("the read returns the state at %x\n", vote.best);
    note(readReturned, true);
    note(readOfJointSet, isJoint(found));
    require(readsAreFresh, !vote.bestIsBare && holds(vote.best, vote.due) && holds(committed, vote.best))
  :: else ->
    printf("the vote is void\n");
    note(voteVoided, true)
  fi;
  vote.due = 0; vote.goal = 0; vote.best = 0; vote.asked = 0; vote.ballots = 0; vote.bestIsBare = 0
}

proctype reader() {
end:
  do
  :: atomic { !vote.due && committed & writes -> pickBeginning(committed); d_step { beginVote(); picked = 0 } }
  :: d_step { hasAllBallots && isWon -> finishVote() }
  od
}

proctype voter(byte n) {
end:
  do
  :: atomic {
      mayCastBallot ->
      if
      :: has(witnesses, n) -> picked = replica[n].letGo
      :: else -> pickBeginning(mayHaveApplied(n))
      fi;
      d_step { castBallot(); picked = 0 }
    }
  :: atomic {
      /* No ballot has reached the goal, so the first record holder to reach it wins. */
      hasAllBallots && !isWon && !has(witnesses, n) && mayHaveApplied(n) >= vote.goal ->
      pickBeginning(mayHaveApplied(n));
      d_step {
        if
        :: picked >= vote.goal -> note(readWaited, true); vote.best = picked; vote.bestIsBare = 0; finishVote()
        :: else
        fi;
        picked = 0
      }
    }
  od
}
