import { connect } from 'node:net'
import { groupBy } from '../base/collections.ts'
import type { Survey } from './edns.ts'
import { gridOrder } from './neighbors.ts'
import type { Server } from './table.ts'

/** One lost packet moves no name. */
const MISSES_BEFORE_DOWN = 2
const MIN_TIMEOUT_MS = 500
const MAX_TIMEOUT_MS = 3000

/** Mat Deris's communication module. Only adjacent servers stand in, since only they hold a copy. */
export function followTable(servers: Server[], interval: number): Survey {
  const timeout = Math.min(Math.max(interval, MIN_TIMEOUT_MS), MAX_TIMEOUT_MS)
  // The first check decides by itself.
  const rows = servers.map((server) => ({ ...server, misses: MISSES_BEFORE_DOWN }))
  const units = [...groupBy(rows, ({ name }) => name)].map(([name, own]) => {
    const neighbors = new Set(own.flatMap((row) => gridOrder(row, rows, 1)).map((row) => row.name))
    return { name, own, addresses: own.map(({ address }) => address), neighbors: [...neighbors] }
  })

  return async () => {
    await Promise.all(
      rows.map(async (row) => {
        row.misses = (await accepts(row, timeout)) ? 0 : row.misses + 1
      }),
    )
    return units.map(({ own, ...unit }) => {
      const down = own.filter(({ misses }) => misses >= MISSES_BEFORE_DOWN).map(({ address }) => address)
      return { ...unit, live: unit.addresses.filter((address) => !down.includes(address)) }
    })
  }
}

function accepts({ address, port }: Server, timeout: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host: address, port, timeout })
    const end = (up: boolean) => () => {
      socket.destroy()
      resolve(up)
    }
    socket.on('connect', end(true)).on('timeout', end(false)).on('error', end(false))
  })
}
