import { added, flag, list, nullable, number, oneOf, type TypeOf, text, union } from '../base/schema.ts'
import { timestamp } from '../quorum/timestamp.ts'
import { ballot } from '../quorum/timestamp-vote.ts'
import { command, result } from './commands.ts'
import { helloFields } from './hello.ts'
import { query, reply } from './queries.ts'
import { replicationVariants } from './replication.ts'

const variants = {
  // These two keep their place and their layout in every protocol.
  greeting: {
    protocol: number,
    oldestProtocol: number,
    /** Empty while the sender belongs to none. */
    cluster: text,
    /** A member's number; negative for a client; 0 for a node that has yet to be admitted. */
    no: number,
    id: text,
    runId: number,
    directoryId: number,
    /** A founder's `members` and settings, as a checksum, or 0. One bit above it tells of `restoreFrom`. */
    founding: number,
  },
  refusal: { reason: oneOf('protocol', 'foreign', 'removed', 'twin', 'config', 'privilege'), message: text },

  /** `spec` and `settings` are JSON. Only a node that was given `join` may be new to the map. */
  join: { spec: text, settings: text, mayBeNew: flag },
  /** A `Membership`, as JSON. */
  welcome: { membership: text },
  hello: helloFields,
  /** A newer cluster map, as JSON. */
  map: { map: text },
  /** That run uses a directory that has been further on than it is now. */
  stale: { runId: number, directoryId: number },

  ...replicationVariants,
  /** The master asks an able replica to stand. */
  handover: { part: number, epoch: number },
  /** The part has no more use for that incarnation. */
  dismiss: { part: number, epoch: number, incarnation: number },
  /** The sender could serve this part if it were sent a copy. */
  wantCopy: { part: number },

  write: {
    id: number,
    part: number,
    command,
    /** Of the caller's reservation, or 0. */
    ticket: number,
    /**
     * For a prepare. `patient`: it holds no locks, so it may wait for any. `urgent`: no pause turns it away.
     * `shared`, from version 2 on: it holds several calls' changes, and so waits for nothing.
     */
    manner: oneOf('plain', 'patient', 'urgent', 'shared'),
    /** An earlier attempt may have been logged, so only a logged result will do. */
    again: flag,
    /** It is part of a change with a large value, whose caller wants `delayMs`. */
    paced: added(flag),
  },
  /**
   * `index` has committed. `delayMs` is how much longer than usual the sender's small writes have lately taken, and 0 only
   * if it has had none.
   */
  written: { id: number, result, index: number, delayMs: added(number) },
  /** This attempt was not logged, unless the reason is `deposed`. */
  declined: { id: number, reason: oneOf('not-serving', 'busy', 'clash', 'paused', 'deposed') },

  /**
   * `key` may be `WHOLE_PART` or `WHOLE_PART_UNLOCKED`. `settle` asks the master to make sure of an answer.
   * `have` is the version whose value the asker has, or 0; or that as `withoutLarge` gives it.
   */
  ask: { id: number, part: number, key: text, have: number, target: nullable(timestamp), settle: flag },
  /** `waited`: to an ask with a target. `settled`: by the master, which has logged any expiry that was due. */
  answer: { id: number, ballot: nullable(ballot), waited: flag, settled: flag },
  /** The receiver's answer to a vote was contradicted: it should check its record store. */
  disputed: {},

  query: { id: number, query },
  reply: { id: number, reply },
  /** Ends a pin, a pause or a reservation; from version 2 on also a subscription, or the work on the query with that id. */
  release: { what: oneOf('pin', 'pause', 'reservation', 'subscription', 'query'), token: number },
  /** Keeps pins and reservations alive. */
  renew: { tokens: list(number) },
}

// `relay` is told apart by its place, so a later protocol adds its messages after it.
const direct = union(variants)

export const message = union({
  ...variants,
  relay: { from: number, to: number, message: direct },
  /**
   * Between empty nodes with `discover`. `spec` is JSON. `met` has the directory numbers of all that the sender has met,
   * itself included, or is empty while it would not have a cluster founded. `addresses` are those of the others.
   */
  meeting: { spec: text, expect: number, met: list(number), addresses: list(text) },
})

/** What can be relayed. Relays do not nest. */
export type Direct = TypeOf<typeof direct>
export type Message = TypeOf<typeof message>
export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>

export const WHOLE_PART = ''
export const WHOLE_PART_UNLOCKED = '*'

/** From version 2 on, a negative `have` asks to leave a large value out too. This function is its own inverse. */
export const withoutLarge = (have: number): number => -1 - have
