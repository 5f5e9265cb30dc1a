import { groupBy } from '../base/collections.ts'
import type { Key } from '../base/data.ts'
import type { Mesh, MeshConfig } from '../cluster/mesh.ts'
import type { Ballot } from '../quorum/timestamp-vote.ts'
import type { Routes } from './routes.ts'
import type { Waits } from './waits.ts'

/** What the pieces of a router share. */
export interface RoutingContext extends Omit<MeshConfig, 'gate'> {
  mesh: Mesh
  routes: Routes
  waits: Waits
  /** This node's own answer to a vote, if it can give one. */
  ownBallot(part: number, key: Key): Ballot | null
}

/** Ids start at random, so that no answer to an earlier run of this member is taken for one to this run. */
export function firstId({ random }: RoutingContext): number {
  return Math.floor(random() * 2 ** 45)
}

/** Keeps pins and reservations alive, with one message to each node. */
export function renew({ mesh }: RoutingContext, held: { node: number; token: number }[]): void {
  for (const [node, some] of groupBy(held, ({ node }) => node)) {
    mesh.send(node, { type: 'renew', tokens: some.map(({ token }) => token) })
  }
}
