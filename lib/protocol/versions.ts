import { OPERATIONS_VERSION } from '../operations/operations.ts'
import type { ClusterMap } from '../placement/map.ts'
import { type Command, isRequest, isShared } from './commands.ts'
import type { Query } from './queries.ts'

/** The newest version of the protocol and of the directory that this release knows, and the oldest. */
export const NEWEST_VERSION = 2
export const OLDEST_VERSION = 1

/** From this version on, the sender of a copy says when it is complete. */
export const COMPLETE_VERSION = 2

/** The queries that came after the first version, with the version that brought each. */
export const QUERY_VERSIONS: Partial<Record<Query['type'], number>> = {
  poll: 2,
  probe: 2,
  rows: 2,
  complete: COMPLETE_VERSION,
  subscribe: 2,
  history: 2,
  linked: 2,
  versions: 2,
  tally: 2,
}

/** From this version on, the calls of one turn share votes, writes and commits. */
export const SHARING_VERSION = 2

/** From this version on, a master tells those who write large values how much its small writes are delayed. */
export const PACING_VERSION = 2

/** From this version on, empty nodes tell each other whom they have met. Their greetings decide. */
export const MEETING_VERSION = 2

/** From this version on, the map tells which members leave of their own accord, and when each is to be forgotten. */
export const LEAVING_VERSION = 2

/** From this version on, a new cluster's map can say that it has yet to be restored. */
export const RESTORE_VERSION = 2

export function versionOfCommand(command: Command): number {
  if (isShared(command) || (command.type === 'decide' && command.others)) return SHARING_VERSION
  return isRequest(command) && command.operations ? OPERATIONS_VERSION : OLDEST_VERSION
}

/** From this version on, a link confirms the pieces of large frames. Its two greetings decide, since nothing is stored. */
export const RECEIPTS_VERSION = 2

/**
 * The cluster's version. Every member speaks it, and nobody sends or stores anything newer. The first release's maps do
 * not name one.
 */
export function clusterVersionOf(map: ClusterMap | undefined): number {
  return map?.clusterVersion ?? OLDEST_VERSION
}
