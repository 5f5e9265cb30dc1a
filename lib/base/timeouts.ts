/** The two options from which most timeouts follow. */
export interface Pace {
  helloInterval: number
  suspectAfter: number
}

/** The longest that a master holds back writes for a snapshot. */
const MAX_PAUSE_MS = 2000

/** Every timeout of a member or a client, in milliseconds. Each bears on speed, and none on the safety of data. */
export function timeoutsOf({ helloInterval, suspectAfter }: Pace) {
  return {
    // Links and hellos.
    /** Between hellos, and between the ticks on which a node does its periodic work. */
    tick: helloInterval,
    /** A tick that is this late shows that the process itself was stalled. */
    lateTick: helloInterval / 2,
    /** A node that has been silent for this long no longer counts as reached. */
    silence: suspectAfter,
    /** A link that is silent, or a dial that hangs, is closed. */
    deadLink: 4 * suspectAfter,
    /** Before an address is dialed again that has refused this node, and one that has led back to it. */
    redialRefused: suspectAfter,
    redialSelf: 4 * suspectAfter,
    /** Before a member answers that it still has its link with a run. */
    linkedAnswer: suspectAfter,

    // Requests.
    /** Between looks at the deadlines of callers, and of replicas. */
    callerBeat: helloInterval / 4,
    replicaBeat: helloInterval / 2,
    /** Before a vote asks every voter, and before it asks them again. */
    widenVote: helloInterval,
    repeatVote: suspectAfter,
    /** Before a write or a query is sent again. A write waits longer each time. */
    resend: 2 * suspectAfter,
    /** A query that comes again this soon after its reply has crossed that on the way. */
    crossingRepeat: suspectAfter,
    /** The longest that a replica keeps a vote or a snapshot waiting for an entry. */
    awaitEntry: 2 * suspectAfter,
    /** The longest that a master keeps a write back, which outlasts any pause. */
    holdWrite: MAX_PAUSE_MS + 500,
    /** A reservation that is not renewed lapses. */
    reservation: suspectAfter,

    // Watches.
    /** Between renewals of a subscription, each of which moves quiet watchers on. A poll without news lasts as long. */
    watchProgress: suspectAfter,
    /** A subscription that is not renewed lapses. */
    subscription: 4 * suspectAfter,
    /** A feed that nobody reads gives up its subscriptions. */
    unreadFeed: 4 * suspectAfter,
    /** Between a feed's looks at where its parts are best had, and before history is asked for again in vain. */
    resubscribe: helloInterval,
    /** A follower that takes longer to apply what it knows to be committed lags, and others supply in its place. */
    lag: suspectAfter,
    /** After this long with no answer to a read of history, or with no master, a watcher tries another copy. */
    otherSource: 2 * suspectAfter,

    // Transactions.
    /** For a caller to tell the parts an outcome. After that their masters do it. */
    finishTransaction: 5000,
    /** A prepare with no outcome, or a commit that is not forgotten, is taken to be abandoned. */
    abandonedPrepare: 2 * suspectAfter,
    abandonedCommit: 10 * suspectAfter,
    /** For one attempt to resolve such a transaction, and before the next. */
    resolveAttempt: 10 * suspectAfter,
    resolveAgain: 2 * helloInterval,
    /** One that stays unresolved for longer than a takeover takes is reported. */
    blockedTransaction: suspectAfter,

    // Queues.
    /** After a member has started, clients get this long to link with it before their workers can be found gone. */
    clientsReturn: 4 * suspectAfter,
    /** For one attempt to find a worker gone and take it off its queue. */
    dropWorker: 4 * suspectAfter,

    // Snapshots.
    /** The first pause of writes that a snapshot asks for, and the longest. */
    firstPause: 250,
    maxPause: MAX_PAUSE_MS,
    /** A pause counts for this long when a master tells how many nodes are scanning. */
    recentPause: 1000,
    /** For one attempt, besides its pause. */
    snapshotAttempt: 4 * suspectAfter,
    /** After a pause was needed, the next snapshots begin with one for this long. */
    busyRange: 2 * suspectAfter,
    /** For the holder of a snapshot to be reached again. */
    lostHolder: 4 * suspectAfter,
    /** Between renewals of a pin, and until one that is not renewed is given up. */
    renewPin: 5000,
    pinLease: 30_000,

    // Arbitration.
    /** A replica earlier in line gets this long to stand, and a candidate to show in its hello. */
    takeoverTurn: suspectAfter,
    /** Before a replica asks another to stand, and for how long that one stands on its word. */
    nominate: suspectAfter,
    nominated: 2 * suspectAfter,
    /** Lv's table must call for giving way for this long. */
    giveWay: 3 * helloInterval,
    /** A member must be back for this long before a master hands a part back to it. */
    handBack: 2 * suspectAfter,
    repeatHandover: helloInterval / 2,
    /** Between a member's comparisons of its delays with the others'. No delay below `slowDelay` makes it slow. */
    slowRound: suspectAfter,
    slowDelay: suspectAfter / 10,
    /** A slow member must be well for this long before it serves again, and for longer after a relapse. */
    slowProbation: 6 * suspectAfter,

    // Copies.
    /** The longest that the receiver keeps an offer waiting while it clears its staged rows. */
    clearStaged: suspectAfter,
    /** The sender waits for the receiver to be reached again, and to answer one query. */
    copyReconnect: 10 * suspectAfter,
    copyQuery: 20 * suspectAfter,
    /** The longest that the map must have stayed as it is before a pass begins, and that a copy waits for that in all. */
    copyQuiet: 2 * suspectAfter,
    copyLatest: 10 * suspectAfter,
    /** The copies of one pass wait this long for one that lags. */
    copyInStep: 4 * suspectAfter,
    /** The receiver gives up a copy of which it has heard nothing. */
    abandonedCopy: 12 * suspectAfter,
    /** The rows of dropped parts are deleted once no part has moved for the first, or else after the second. */
    discardQuiet: 4 * suspectAfter,
    discardLatest: 120 * suspectAfter,
    /** The sender keeps its log for the receiver to catch up, besides a time that grows with the copy. */
    copyCatchUp: suspectAfter,
    /** The receiver applies the log that came during a copy, before it may serve. */
    applyAfterCopy: 60 * suspectAfter,

    // Disks and upkeep.
    /** A write to the log, or to the record store, has stalled. */
    stalledLog: 2 * suspectAfter,
    stalledStore: 4 * suspectAfter,
    /** A write to the record store may wait this long for a compaction, before the wait counts against the disk. */
    compaction: 10 * suspectAfter,
    /** Before files that have failed are opened again. */
    reopen: 2 * suspectAfter,
    /** Between saves of the peers' log positions. */
    saveIdentity: 20 * helloInterval,
    /** For one round of expiries to be applied. */
    expiryRound: 4 * suspectAfter,
    /** Between scrubs that disputed votes set off. */
    disputedScrub: 4 * suspectAfter,

    // Deploys.
    /** Between the questions of `discover`: while the node belongs to no cluster, and afterwards. For one answer. */
    discoverAtFirst: suspectAfter / 2,
    discoverAgain: 2 * suspectAfter,
    discoverAnswer: 20 * suspectAfter,
    /** Nothing must have changed for this long before a founding, so that any member that discovers a founder has dialed it. */
    foundingQuiet: 6 * suspectAfter,
    /** An instance that is neither discovered nor heard from stands in the way of a founding for this long. */
    forgetSighting: 60 * suspectAfter,
    /** What holds up the discovery or a founding is told after this long. */
    discoveryAlarm: 10 * suspectAfter,
    /** The ring closes this soon over a member that a deploy has replaced. */
    replacedMember: 4 * suspectAfter,
    /** The longest that a member which could leave waits for a newcomer in its own zone. */
    zoneNewcomer: 60 * suspectAfter,

    // The node.
    /** For each step of closing: calls to end, snapshots to be fixed, parts to be handed over. */
    closingStep: 2 * suspectAfter,
    /** A member must be back for this long before the healing around it is undone. */
    rejoinRing: 2 * suspectAfter,
    /** For one change of the map. */
    mapChange: 10 * suspectAfter,
    /** For a member to answer for a status, or to tell the time. */
    inspect: 2 * suspectAfter,
    /** For a member to count the next few thousand of its records. */
    tally: 20 * suspectAfter,
    /** Between polls of a member: as a rule, and while its clock differs or calls are stuck. */
    quietPoll: 10_000,
    troubledPoll: 1000,
    /** An answer that took longer says too little about the time. */
    slowestReading: 2000,
    /** Alarms that hold for a moment in every takeover are told only after this long. */
    passingAlarm: 2 * suspectAfter,
    /** A takeover that lasts this long counts as an outage. */
    longTakeover: 10 * suspectAfter,
    /** How long these alarms stand after their last cause. A refusal is repeated for as long as the far end tries. */
    refusedAlarm: 6 * suspectAfter,
    clockAlarm: 60_000,
    faultAlarm: 600_000,
  }
}

export type Timeouts = ReturnType<typeof timeoutsOf>
