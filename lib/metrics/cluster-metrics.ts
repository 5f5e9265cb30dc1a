import { Counter, type Metric } from 'prom-client'
import type { Cluster } from '../api/cluster.ts'
import { ignore, shared } from '../base/async.ts'
import { type ClusterStatus, isCutOff } from '../node/status/types.ts'
import { collected } from './series.ts'
import { ALARMS, STATUS_SERIES } from './status-series.ts'

const TIMEOUT_MS = 2000
const EVENTS = ['takeover', 'handback', 'member', 'alarm'] as const

/** The metrics of the cluster as one handle sees it. A scrape asks for one status, and never fails. */
export function clusterMetrics<K>(cluster: Cluster<K>): { metrics: Metric[]; stop(): void } {
  const ask = shared(() => cluster.status({ timeout: TIMEOUT_MS }).catch(ignore))
  const ifReached = async (): Promise<ClusterStatus | undefined> => {
    const status = await ask()
    return status && status.members.length > 0 && !isCutOff(status) ? status : undefined
  }
  const events = new Counter({
    name: 'ring_events_total',
    help: 'Cluster events that have been seen here.',
    labelNames: ['type'],
    aggregator: 'max',
    registers: [],
  })
  const stops = EVENTS.map((type) => {
    const count = () => events.inc({ type })
    events.inc({ type }, 0)
    cluster.on(type, count)
    return () => cluster.off(type, count)
  })
  // The workers of node:cluster all see one cluster, so their values must not be added up.
  const metrics = [
    collected(
      { name: 'ring_reachable', help: 'Whether any member is reached from here.', aggregator: 'min' },
      async () => [[{}, (await ifReached()) !== undefined]],
    ),
    collected(
      {
        name: 'ring_healthy',
        help: 'Whether every replica votes and has caught up, and nothing is moving.',
        aggregator: 'min',
      },
      async () => [[{}, (await ask())?.healthy === true]],
    ),
    collected({ ...ALARMS, aggregator: 'max' }, () => ask().then((status) => (status ? ALARMS.samples(status) : []))),
    ...STATUS_SERIES.map((series) =>
      collected({ ...series, aggregator: 'max' }, () =>
        ifReached().then((status) => (status ? series.samples(status) : [])),
      ),
    ),
    events,
  ]
  return {
    metrics,
    stop() {
      for (const stop of stops) stop()
    },
  }
}
