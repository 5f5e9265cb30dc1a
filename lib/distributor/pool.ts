import { crc32 } from 'node:zlib'
import type { CallOptions } from '../api/types/options.ts'
import type { Refusal } from './errors.ts'
import type { Server } from './server.ts'

/** The servers that may take a request. If it is `ordered` the first is the best, and otherwise the least busy. */
export interface Route {
  servers: readonly Server[]
  ordered: boolean
  /** Why there are none. */
  refusal?: Refusal
}

/** The servers of one service. Routes depend on nothing that a distributor remembers, so any two agree on them. */
export interface Pool {
  readonly servers: readonly Server[]
  route(host: string | undefined, key: string | undefined): Route | Promise<Route>
  ready?(options?: CallOptions): Promise<void>
  /** Called at each interval. */
  check?(): void
  close?(): void
}

export function routeByHash(servers: readonly Server[], key: string | undefined): Route {
  if (key === undefined) return { servers, ordered: false }
  const first = crc32(key) % servers.length
  return { servers: [...servers.slice(first), ...servers.slice(0, first)], ordered: true }
}

/** Among the servers not yet `tried`. `turn` spreads the ties. */
export function choose({ servers, ordered }: Route, tried: readonly Server[], turn: number): Server | undefined {
  const first = servers[0]
  if (ordered && tried.length === 0 && first?.isUp) return first
  const untried = servers.filter((server) => !tried.includes(server))
  const up = untried.filter((server) => server.isUp)
  const candidates = up.length > 0 ? up : untried.filter((server) => server.mayBeUp)
  if (ordered) return candidates[0]
  const least = Math.min(...candidates.map(({ waiting }) => waiting.size))
  const best = candidates.filter(({ waiting }) => waiting.size === least)
  return best[turn % best.length]
}
