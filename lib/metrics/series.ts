import { type Aggregator, Counter, Gauge } from 'prom-client'

export type Sample = [labels: Record<string, string>, value: number | boolean]

export interface Series {
  /** One that ends in `_total` is a counter, and any other a gauge. */
  name: string
  help: string
  labels?: string[]
  /** How prom-client joins the values of the workers of node:cluster. Default: `sum`. */
  aggregator?: Aggregator
}

/** A metric that is filled anew at each scrape, so what has gone or is not known leaves no sample behind. */
export function collected(
  { name, help, labels = [], aggregator = 'sum' }: Series,
  read: () => Sample[] | Promise<Sample[]>,
) {
  const config = { name, help, labelNames: labels, aggregator, registers: [], collect }
  const metric: Counter | Gauge = name.endsWith('_total') ? new Counter(config) : new Gauge(config)
  async function collect(): Promise<void> {
    const samples = await read()
    metric.reset()
    // Without labels, a reset leaves a zero.
    if (labels.length === 0) metric.remove()
    for (const [of, value] of samples) metric.inc(of, Number(value))
  }
  return metric
}
