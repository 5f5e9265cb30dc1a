import { once } from 'node:events'
import { createServer } from 'node:http'
import { aborted } from 'node:util'
import { configError } from '../../api/errors.ts'
import { inside } from '../../api/level.ts'
import { codeOf, messageOf } from '../../base/errors.ts'
import { ClusterPool } from '../../distributor/cluster-pool.ts'
import { Dispatcher } from '../../distributor/dispatcher.ts'
import { type Settings, settingsOf } from '../../distributor/options.ts'
import type { Pool } from '../../distributor/pool.ts'
import { TablePool } from '../../distributor/table-pool.ts'
import { parseTable } from '../../dns/table.ts'
import { parseAddress } from '../../transport/address.ts'
import { parseFile } from '../lines.ts'
import type { StoreFlags } from '../open.ts'
import { asLogger, createLog } from '../output.ts'
import { requestKeyOf } from '../request-key.ts'
import { stopSignal } from '../signals.ts'

interface DistributeFlags extends StoreFlags {
  service?: string
  listen: string
  table?: string
  key?: string
  health?: string
  trustProxy?: boolean
  interval?: number
  responseTimeout?: number
}

/** Longer than the minute for which load balancers keep an idle connection. */
const KEEP_ALIVE_MS = 65_000

export async function distribute(flags: DistributeFlags): Promise<void> {
  const { service, listen, table, health, trustProxy, interval, responseTimeout } = flags
  const signal = stopSignal()
  const key = flags.key === undefined ? undefined : requestKeyOf(flags.key)
  const logger = asLogger(createLog(flags.json))
  const settings = settingsOf({ service, key, health, trustProxy, interval, responseTimeout, logger })
  parseAddress(listen)

  if (table === undefined) {
    if (service === undefined) throw configError('Give --service with the name of a service, or --table with a file.')
    const { sublevelOf, withDatabase } = await import('../open.ts')
    await withDatabase(flags, async (db) => {
      const pool = new ClusterPool(inside(sublevelOf(db, flags)), service, settings)
      if (await awaitCluster(pool, settings, signal)) await serve(pool, settings, listen, signal)
    })
  } else {
    await serve(await parseFile(table, (lines) => new TablePool(parseTable(lines), settings)), settings, listen, signal)
  }
  logger.info({}, 'Stopped')
}

async function awaitCluster(pool: ClusterPool, settings: Settings, signal: AbortSignal): Promise<boolean> {
  for (;;) {
    try {
      await pool.ready({ signal })
      return true
    } catch (error) {
      if (signal.aborted) return false
      if (codeOf(error) !== 'RING_TIMEOUT') throw error
      settings.logger.warn({ error: messageOf(error) }, 'Waiting for the cluster')
    }
  }
}

async function serve(pool: Pool, settings: Settings, listen: string, stop: AbortSignal): Promise<void> {
  const { logger, service } = settings
  const dispatcher = new Dispatcher(pool, settings)
  const server = createServer({ keepAliveTimeout: KEEP_ALIVE_MS }, dispatcher.handle.bind(dispatcher))
  server.on('upgrade', dispatcher.upgrade.bind(dispatcher))
  try {
    await once(server.listen(parseAddress(listen)), 'listening').catch((error) => {
      throw configError(`The distributor cannot listen on ${listen}: ${messageOf(error)}. Choose another address.`)
    })
    server.on('error', (error) => logger.error({ error: error.message }, 'A connection was not accepted'))
    logger.info({ url: `http://${listen}/`, service, servers: pool.servers.map(({ address }) => address) }, 'Listening')
    await aborted(stop, server)
  } finally {
    server.close()
    await dispatcher.close()
    server.closeAllConnections()
  }
}
