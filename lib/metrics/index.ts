import type { Cluster } from '../api/cluster.ts'
import { configError, kindOf } from '../api/errors.ts'
import { isLevel, kHandle } from '../api/level.ts'
import { callMetrics } from './call-metrics.ts'
import { clusterMetrics } from './cluster-metrics.ts'

/** What is used of prom-client's `Registry`, so that the application's may be of another version than ours. */
export interface MetricsRegistry {
  /** Adds a metric. */
  registerMetric(metric: never): void
  /** The metric of that name, if there is one. */
  getSingleMetric(name: string): unknown
  /** Takes a metric out. */
  removeSingleMetric(name: string): void
}

/**
 * Adds the metrics of the calls on `db` and its sublevels, and those of its cluster, to a registry of prom-client.
 * They last across a closing and an opening. The function that it returns takes them out again.
 */
export function registerMetrics<K>(db: { readonly cluster: Cluster<K> }, registry: MetricsRegistry): () => void {
  if (!isLevel(db) || db.parent)
    throw configError('registerMetrics() needs a RingLevel or a RingClient, and no sublevel.')
  if (typeof registry?.registerMetric !== 'function') {
    throw configError(
      `registerMetrics() needs a registry, such as prom-client's "register", but was given ${kindOf(registry)}.`,
    )
  }
  const calls = callMetrics()
  const cluster = clusterMetrics(db.cluster)
  const metrics = new Map([...calls.metrics, ...cluster.metrics].map((metric) => [Reflect.get(metric, 'name'), metric]))
  const taken = [...metrics.keys()].find((name) => registry.getSingleMetric(name))
  if (taken) {
    cluster.stop()
    throw configError(`The registry already has ${taken}, and takes one database only. Use another registry.`)
  }

  const { observers } = db[kHandle].calls
  for (const metric of metrics.values()) registry.registerMetric(metric as never)
  observers.add(calls.observer)
  return () => {
    if (!observers.delete(calls.observer)) return
    cluster.stop()
    for (const name of metrics.keys()) registry.removeSingleMetric(name)
  }
}
