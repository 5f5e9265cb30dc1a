// Judges whether a gauge has levelled off, from the samples taken after the store had filled up.
const MiB = 1024 * 1024

/** What a gauge may gain from the first half of them to the second: a tenth, or this much if that is more. */
const NOISE = { rss: 16 * MiB, heap: 4 * MiB, files: 3, disk: 16 * MiB }

export const GAUGES = Object.keys(NOISE)

export const show = (gauge, value) => (gauge === 'files' ? String(value) : `${Math.round(value / MiB)} MiB`)

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

export function judge(gauge, values) {
  const half = values.length >> 1
  const [before, after] = [values.slice(0, half), values.slice(half)].map(median)
  return { before, after, level: after - before <= Math.max(before / 10, NOISE[gauge]) }
}
