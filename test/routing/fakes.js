// Builds each piece of the router over fakes. This is the only place that knows their constructors.
import { LIMITS } from '../../lib/base/limits.ts'
import { Admission } from '../../lib/routing/admission/admission.ts'
import { CommitSender } from '../../lib/routing/commit-sender.ts'
import { Coordinator } from '../../lib/routing/coordinator.ts'
import { PartWriter } from '../../lib/routing/part-writer.ts'
import { answering } from '../../lib/routing/querier.ts'
import { Requests } from '../../lib/routing/requests.ts'
import { SharedTransactions } from '../../lib/routing/shared-transactions.ts'
import { SharedVotes } from '../../lib/routing/shared-votes.ts'
import { PinnedSnapshot } from '../../lib/routing/snapshots/pinned.ts'
import { SnapshotPinner } from '../../lib/routing/snapshots/pinner.ts'
import { SnapshotQueue } from '../../lib/routing/snapshots/queue.ts'
import { makeRecordRow } from '../../lib/storage/rows/format.ts'
import { Page } from '../../lib/storage/rows/page.ts'
import { newTime, TIMEOUTS } from './time.js'

export const SELF = 1
export const CALLER = 77
export const TOKEN = 5
export const PARTS = 3

/** What each node answers to a poll. */
export const agreedTimeOf = (node) => 1000 + node

/** A test edits `routes`, `ownRecords` and `unreached`, and reads `sent`. Part p is served by node 10 + p. */
function newWorld() {
  const time = newTime()
  const routes = Array.from({ length: PARTS }, (_, part) => ({ master: 10 + part, readable: true, holders: [2] }))
  const world = { ...time, routes, sent: [], ownRecords: new Set(), unreached: new Set() }
  world.roster = { self: SELF, caller: CALLER, map: { settings: { parts: PARTS } }, nameOf: (node) => `n${node}` }
  const relay = { send: (to, message) => world.sent.push({ to, ...message }) }
  const detector = {
    report: (node, part) => ({ records: node === SELF && world.ownRecords.has(part) }),
    reaches: (node) => !world.unreached.has(node),
  }
  world.context = {
    clock: time.clock,
    waits: time.waits,
    roster: world.roster,
    relay,
    detector,
    timeouts: TIMEOUTS,
    random: () => 0.5,
    routes: {
      of: (part) => routes[part],
      holders: (part) => routes[part].holders.map((node) => ({ node })),
      copies: (part) => routes[part].copies.map((node) => ({ node })),
      isMasterless: (part) => routes[part].master === 0,
    },
  }
  return world
}

/** Requests wait in `submissions` for the test to answer, and other commands in `commands`. `open` has their numbers. */
function newWriter({ routes }) {
  const [submissions, commands, open] = [[], [], new Set()]
  const sequences = Array.from({ length: PARTS }, (_, part) => 100 * part)
  const writer = {
    begin(part) {
      open.add(++sequences[part])
      return { caller: CALLER, sequence: sequences[part], lowest: 0, since: 0 }
    },
    end: (_part, sequence) => open.delete(sequence),
    submit: (submission) => submissions.push(submission) - 1,
    hasLargeRequest: (part) => routes[part].hasLargeRequest === true,
    cancel: (id) => Object.assign(submissions[id], { cancelled: true }),
    command: (part, command) => new Promise((resolve, reject) => commands.push({ part, command, resolve, reject })),
  }
  return { writer, submissions, commands, open }
}

export function newPartWriter() {
  const world = newWorld()
  const { writer, submissions, open } = newWriter(world)
  world.roster.clusterVersion = 2
  return { ...world, submissions, open, partWriter: new PartWriter(world.context, world.turn, writer) }
}

export function newCommitSender() {
  const world = newWorld()
  const { writer, commands } = newWriter(world)
  world.roster.clusterVersion = 2
  return { ...world, commands, commitSender: new CommitSender(world.context, world.turn, writer) }
}

/** The node that makes a read quorum with this one. */
export const PARTNER = 2

/** `ownBallot(part, key)` gives this member's ballots. Reads that take a vote of their own are noted in `alone`. */
export function newSharedVotes(replicaSet, ownBallot) {
  const world = newWorld()
  const alone = []
  const reader = { ask: ({ key }, whom) => alone.push(whom ? `${key} of ${whom}` : key) }
  const requests = new Requests(world.waits, world.context.random)
  world.roster.clusterVersion = 2
  for (const route of world.routes) Object.assign(route, { partner: PARTNER, replicaSet })
  const sharedVotes = new SharedVotes({ ...world.context, requests, ownBallot }, world.turn, reader)
  return { ...world, alone, requests, sharedVotes }
}

/** Prepares wait in `prepares` for the test to answer, and other commands in `commands`. */
export function newCoordinator() {
  const world = newWorld()
  const { writer, submissions: prepares, commands, open } = newWriter(world)
  const reservations = []
  const reserver = {
    async reserve(keys) {
      const reservation = { keys, ticket: TOKEN + reservations.length, released: false }
      reservations.push(reservation)
      return { ticket: reservation.ticket, release: () => Object.assign(reservation, { released: true }) }
    },
  }
  const commitSender = new CommitSender(world.context, world.turn, writer)
  return {
    ...world,
    commitSender,
    prepares,
    commands,
    open,
    reservations,
    coordinator: new Coordinator(world.context, writer, reserver, commitSender),
  }
}

/** What it gives to the coordinator waits in `attempts` for the test to end it. */
export function newSharedTransactions() {
  const world = newWorld()
  const attempts = []
  const attempt = (isShared) => (shares, call, ticket) =>
    new Promise((resolve, reject) => attempts.push({ isShared, shares, call, ticket, resolve, reject }))
  const coordinator = { commit: attempt(false), commitShared: attempt(true) }
  world.roster.clusterVersion = 2
  for (const route of world.routes) route.members = 'all'
  return { ...world, attempts, transactions: new SharedTransactions(world.context, world.turn, coordinator) }
}

/** `answer(node, query)` gives each reply. Queries are noted in `asked`. */
function newQuerier(asked, answer) {
  const exchange = async (to, query) => {
    asked.push({ to, ...query })
    return answer(to, query)
  }
  const poll = async (to) => ({ agreed: agreedTimeOf(to) })
  return { exchange, poll, ask: async (to, query) => answering(query, await exchange(to, query)) }
}

/** The node that wins every vote. */
export const WINNER = 7

/** `vote(part)` gives the timestamp that a part's vote ends with. Votes are noted in `asked` too. */
export function newPinner(answer, vote) {
  const world = newWorld()
  const asked = []
  const reader = {
    ask({ part, resolve, reject }) {
      asked.push({ type: 'vote', part })
      vote(part).then((applied) => resolve({ node: WINNER, applied }), reject)
    },
  }
  return { ...world, asked, pinner: new SnapshotPinner(world.context, newQuerier(asked, answer), reader) }
}

/** `holders` lists the node that holds each part's pin. */
export function newPinned(holders, answer) {
  const world = newWorld()
  const asked = []
  const querier = newQuerier(asked, answer)
  return {
    ...world,
    asked,
    pinned: new PinnedSnapshot(world.context, querier, holders.length, TOKEN, new Map(holders.entries())),
  }
}

/** Attempts wait in `attempts` for the test to end them, with `succeed`, `fail` or `reject`. */
export function newQueue() {
  const world = newWorld()
  const attempts = []
  const pinner = {
    scanners: 0,
    attempt: (attempt, partCount) =>
      new Promise((resolve, reject) => {
        const token = attempts.length + 1
        const pinned = {
          ...{ token, nodes: [2, 3], versions: new Map(), users: 0, unpinned: 0 },
          unpin: () => pinned.unpinned++,
          positions: () => token,
          getMany: async (keys) => ({ token, keys }),
          streams: (range) => [{ range, pages: 0 }],
          next: async ([stream], reverse, values, limit) => ({
            ...stream,
            page: ++stream.pages,
            reverse,
            values,
            limit,
          }),
        }
        attempts.push({ ...attempt, partCount, pinned, succeed: () => resolve(pinned), fail: () => resolve(), reject })
      }),
  }
  const admission = new Admission(world.waits, world.clock, LIMITS)
  return { ...world, attempts, pinner, snapshots: new SnapshotQueue(world.context, pinner, admission) }
}

/** Records need only their keys. */
export function pageOf(records) {
  const rowOf = ({ key, version = 1, expiresAt = 0 }) => [
    key,
    makeRecordRow(key, 0, Buffer.alloc(0), version, expiresAt),
  ]
  return Page.of(records.map(rowOf))
}
