import { flag, list, number, type TypeOf, union } from '../base/schema.ts'
import { timestamp } from '../quorum/timestamp.ts'
import { entry } from './commands.ts'

const header = { part: number, epoch: number }

export const replicationVariants = {
  /** `held`: every replica has the log up to here. It is answered if it has entries or is a `probe`. */
  append: { ...header, previous: timestamp, entries: list(entry), commit: number, held: number, probe: flag },
  /** The log matches and is synced up to `index`. `doubt` is the replica's token if it is in doubt, else 0. */
  accepted: { ...header, incarnation: number, index: number, commit: number, doubt: number, installing: flag },
  /** The log does not match at `previous`: try `hint`, or a copy if the replica is `empty`. */
  rejected: { ...header, incarnation: number, previous: number, hint: number, empty: flag },
  /** The sender has promised this later epoch. */
  superseded: header,
  stand: header,
  promise: { ...header, incarnation: number, last: timestamp, torn: flag },
  fetch: { ...header, after: number },
  fetched: { ...header, after: number, previous: timestamp, entries: list(entry) },
  /** The replica now holds all that it could have acknowledged before it fell into doubt. */
  vouch: { ...header, doubt: number },
}

const replicationMessage = union(replicationVariants)

export type ReplicationMessage = TypeOf<typeof replicationMessage>
export type Replicated<Type extends ReplicationMessage['type']> = Extract<ReplicationMessage, { type: Type }>
