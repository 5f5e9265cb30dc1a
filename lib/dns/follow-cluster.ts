import type { Cluster } from '../api/cluster.ts'
import { messageOf } from '../base/errors.ts'
import type { MemberStatus } from '../node/status/types.ts'
import { parseAddress } from '../transport/address.ts'
import { NameLookups } from '../transport/name-lookups.ts'
import type { Log, Survey } from './edns.ts'
import { isAddress, memberNames } from './names.ts'
import { gridOrder, ringOrder } from './neighbors.ts'

/** Every unit routes any request, so where the neighbors are down too, the nearest other one stands in. */
export function followCluster(cluster: Pick<Cluster, 'status'>, origin: string, log: Log): Survey {
  const lookups = new NameLookups()
  let known = new Map<string, string[]>()

  /** A name that stops resolving keeps its last addresses. */
  async function addressesOf({ id, address }: MemberStatus): Promise<string[]> {
    // A lone store that has just begun to listen has yet to enter its address in the map.
    if (address === '') return []
    const { host } = parseAddress(address)
    if (isAddress(host)) return [host]
    try {
      const found = await lookups.addressesOf(host)
      return found
        .map((one) => one.address)
        .filter(isAddress)
        .sort()
    } catch (error) {
      if (!known.has(address)) log('warn', "A member's address does not resolve", { id, error: messageOf(error) })
      return known.get(address) ?? []
    }
  }

  return async (signal) => {
    const { members, layout } = await cluster.status({ signal })
    const units = members.filter(({ role }) => role === 'unit')
    known = new Map(await Promise.all(units.map(async (unit) => [unit.address, await addressesOf(unit)] as const)))
    const ids = units.map(({ id }) => id)
    const names = memberNames(ids, origin)
    const columns = layout === 'ring' ? 1 : layout.grid.columns
    const cells = names.map((name, at) => ({ name, row: Math.floor(at / columns), column: at % columns }))
    return cells.map((cell, at) => {
      const addresses = known.get(units[at]?.address ?? '') ?? []
      const others = layout === 'ring' ? ringOrder(at, cells) : gridOrder(cell, cells, Infinity)
      // One that is leaving is about to stop, so callers are led away from it early.
      const live = units[at]?.state === 'up' ? addresses : []
      return { name: cell.name, addresses, live, neighbors: others.map(({ name }) => name) }
    })
  }
}
