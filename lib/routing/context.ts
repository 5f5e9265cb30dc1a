import type { Clock, Random } from '../base/clock.ts'
import { groupBy } from '../base/collections.ts'
import type { Timeouts } from '../base/timeouts.ts'
import type { Waits } from '../base/waits.ts'
import type { FailureDetector } from '../cluster/failure-detector.ts'
import type { Relay } from '../cluster/relay.ts'
import type { Roster } from '../cluster/roster.ts'
import type { Pacer } from './admission/pacer.ts'
import type { Requests } from './requests.ts'
import type { Routes } from './routes.ts'

interface Everything {
  clock: Clock
  random: Random
  timeouts: Timeouts
  waits: Waits
  roster: Readonly<Omit<Roster, 'adopt'>>
  detector: Pick<FailureDetector, 'reaches' | 'report' | 'diskOf' | 'views'>
  relay: Pick<Relay, 'send' | 'congested' | 'carries' | 'pieceAt'>
  routes: Pick<Routes, 'of' | 'copies' | 'holders' | 'isMasterless'>
  requests: Pick<Requests, 'add' | 'delete'>
  pacer: Pick<Pacer, 'noteDelay'>
}

/** Each piece of the router names the things that it uses, and can touch no others. */
export type Uses<Names extends keyof Everything> = Pick<Everything, Names>

/** Keeps pins and reservations alive, with one message to each node. */
export function renew(relay: Pick<Relay, 'send'>, held: { node: number; token: number }[]): void {
  for (const [node, some] of groupBy(held, ({ node }) => node)) {
    relay.send(node, { type: 'renew', tokens: some.map(({ token }) => token) })
  }
}
