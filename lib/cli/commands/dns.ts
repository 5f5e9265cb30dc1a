import { configError } from '../../api/errors.ts'
import { runEdns } from '../../dns/edns.ts'
import { followCluster } from '../../dns/follow-cluster.ts'
import { followTable } from '../../dns/follow-table.ts'
import { nameServersOf, zoneName } from '../../dns/names.ts'
import { parseTable } from '../../dns/table.ts'
import { parseFile } from '../lines.ts'
import type { StoreFlags } from '../open.ts'
import { createLog } from '../output.ts'
import { stopSignal } from '../signals.ts'

interface DnsFlags extends StoreFlags {
  zone: string
  listen?: string
  zoneFile?: string
  reload?: string
  table?: string
  ns?: string[]
  ttl: number
  interval: number
}

const MAX_TTL = 86_400

export async function dns(flags: DnsFlags): Promise<void> {
  const { listen, zoneFile, reload, table, ttl, interval } = flags
  if (listen === undefined && zoneFile === undefined) throw configError('Give --listen, --zone-file or both.')
  if (reload !== undefined && zoneFile === undefined) throw configError('--reload needs a --zone-file.')
  if (ttl > MAX_TTL) throw configError(`--ttl counts seconds, and may be at most ${MAX_TTL}.`)
  if (interval < 10 || interval > 3_600_000) throw configError('--interval must be from 10ms to 1h.')
  const origin = zoneName(flags.zone)
  const nameServers = nameServersOf(flags.ns ?? [], origin, listen)
  const log = createLog(flags.json)
  const options = { origin, nameServers, ttl, interval, listen, zoneFile, reload, log, signal: stopSignal() }

  if (table === undefined) {
    const { withDatabase } = await import('../open.ts')
    await withDatabase(flags, (db) => runEdns(followCluster(db.cluster, origin, log), options))
  } else {
    const servers = await parseFile(table, (lines) => parseTable(lines, origin))
    await runEdns(followTable(servers, interval), options)
  }
  log('info', 'Stopped')
}
