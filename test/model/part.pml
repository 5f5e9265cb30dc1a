/* One part of the store: its founding, its disks, and the properties that hold in every state. */

#include "harness.pml"
#include "state.pml"
#include "replication.pml"
#include "vote.pml"

/*
 * Requires that all that is committed is on the disks of `someNodes`: with one record holder, or with one whose log
 * reaches to where a witness's begins.
 */
inline requireRebuildable() {
  found = false;
  for (i : 0 .. NODES - 1) {
    if
    :: has(someNodes & ~witnesses, i) && replica[i].entries && !found ->
      found = holds(replica[i].entries, committed);
      for (j : 0 .. NODES - 1) {
        found = found || has(someNodes & witnesses, j) && holds(replica[j].entries, committed) &&
                holds(replica[i].entries, replica[j].letGo)
      }
    :: else
    fi
  }
  require(oneDiskMayGo, found)
}

hidden byte lostNode, keptNodes, isWhole;

proctype properties() {
end:
  do
  :: d_step {
      for (i : 0 .. takeoverCount) {
        for (j : i + 1 .. takeoverCount) {
          require(commitsAgree, agree(reign[i].commit, reign[j].commit));
          require(laterMastersHoldCommitted, !reign[j].entries || holds(reign[j].entries, reign[i].commit))
        }
      }
      for (i : 0 .. NODES - 1) { require(committedEntriesStay, holds(replica[i].entries, replica[i].commit)) }

      /* Those that the committed set and the map leave out may have dropped their copies. */
      findChange(committed);
      keptNodes = nodesOf(votersOf(found)) | target;
      /* While a wiped voter is still in the set, its disk is the one that has gone. */
      isWhole = !(votersOf(found) & reborn);
      for (lostNode : 0 .. NODES - 1) {
        someNodes = (isWhole -> keptNodes & ~(1 << lostNode) : keptNodes);
        if
        :: writeVotes > 1 && (isWhole || lostNode == 0) -> requireRebuildable()
        :: else
        fi
      }
      skip
    }
  od
}

proctype disk(byte n) {
end:
  do
  :: d_step { wipeCount == 0 && replica[n].entries -> wipe() }
  od
}

init {
  byte e, n;
  atomic {
    d_step {
      load(founders); load(target); load(witnesses); load(twoVotes); load(wipeable); load(candidates); load(writeVotes);
      load(maxTakeovers); load(maxWrites); load(maxMoves); load(withReads); load(goesBack); load(commitIndexes);
      load(quorumsDoNotMeet); load(noAdoption); load(adoptionOverCommitted); load(olderEpochCounts);
      load(jointCommitsOnNewSet); load(backBeforeFirstEntry); load(wipedDiskVotes); load(witnessLetsGoEarly);
      load(noTwoHoldersRule); load(twoHoldersOnlyAtJoint);
      load(boundOmitsFirstEntry); load(boundOmitsHeld); load(boundOmitsCopies);
      load(voteIgnoresPending); load(voteIgnoresChangedSet); load(voteIgnoresWitnessApplied); load(witnessWins);

      for (someEntries : 1 .. 255) {
        votes[someEntries] = votes[someEntries - oldest(someEntries)] +
                             (oldest(someEntries) & anyIncarnation(twoVotes) -> 2 : 1)
      }
      for (i : 0 .. NODES - 1) {
        replica[i].entries = has(founders, i);
        replica[i].commit = has(founders & commitIndexes, i);
        replica[i].letGo = has(founders & witnesses, i);
        reign[0].match[i] = has(founders, i)
      }
      change[0].entry = FOUNDING; change[0].from = founders; change[0].to = founders;
      changeCount = 1;
      committed = FOUNDING;
      reign[0].phase = SERVING; reign[0].entries = FOUNDING; reign[0].commit = FOUNDING; reign[0].held = FOUNDING
    }
    for (e : 0 .. maxTakeovers) {
      run master(e);
      for (n : 0 .. NODES - 1) {
        if
        :: has(founders | target, n) -> run exchange(e, n)
        :: else
        fi
      }
    }
    for (n : 0 .. NODES - 1) {
      if
      :: has(wipeable, n) -> run disk(n)
      :: else
      fi;
      if
      :: has(founders | target, n) && withReads -> run voter(n)
      :: else
      fi
    }
    if
    :: withReads -> run reader()
    :: else
    fi;
    run properties()
  }
}
