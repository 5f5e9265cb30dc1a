// Bugs that the tests must be able to catch. Each is a patch to one file of lib/, and has a scenario staged against it.
export const BUGS = [
  {
    name: 'acknowledging before the sync',
    file: 'replication/replica.ts',
    find: 'this.ports.whenSynced(() => this.ports.send(to, message))',
    replace: 'this.ports.send(to, message)',
    scenario: ['replication', 'a write is acknowledged only once w votes have synced it'],
  },
  {
    name: 'r + w = L',
    file: 'quorum/votes.ts',
    find: 'return totalVotes(set) + 1 - set.w',
    replace: 'return Math.max(1, totalVotes(set) - set.w)',
    scenario: ['votes', 'r votes meet every write quorum'],
  },
  {
    name: 'a vote that ignores pending writes',
    file: 'quorum/timestamp-vote.ts',
    find: 'newest(ballot.applied, ballot.pending)',
    replace: 'ballot.applied',
    scenario: ['votes', 'a vote waits for a write that a replica has accepted'],
  },
  {
    name: 'a takeover that adopts no log',
    file: 'replication/candidate.ts',
    find: 'if (donor !== 0) {',
    replace: 'if (false) {',
    scenario: ['replication', 'a standby that lags adopts the newest log'],
  },
  {
    name: "counting votes for an older epoch's entry",
    file: 'replication/master.ts',
    find: ' && index >= this.#firstIndex',
    replace: '',
    scenario: ['replication', "votes for an older epoch's entry do not commit it"],
  },
  {
    name: 'no memory of retried requests',
    file: 'storage/machine.ts',
    find: 'this.sessions.recall(command) ?? ',
    replace: '',
    scenario: ['reports-of-data', 'etcd 14890'],
  },
]
