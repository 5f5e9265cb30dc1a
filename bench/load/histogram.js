/** Buckets to each doubling, which bounds the error at 1 in 128. */
const STEPS = 64
const STEP_BITS = Math.log2(STEPS)
const MAX_MICROS = 2 ** 31 - 1

/** Durations in milliseconds, kept to the microsecond in buckets that widen with the value. */
export class Histogram {
  #counts = new Uint32Array(32 * STEPS)
  count = 0
  max = 0

  add(ms) {
    const micros = Math.min(Math.round(ms * 1000), MAX_MICROS)
    const shift = Math.max(0, 31 - Math.clz32(micros) - STEP_BITS)
    this.#counts[shift * STEPS + (micros >> shift)]++
    this.count++
    if (ms > this.max) this.max = ms
  }

  /** By nearest rank. Undefined while empty. */
  percentile(percent) {
    if (this.count === 0) return undefined
    let rank = Math.max(1, Math.ceil((this.count * percent) / 100))
    let bucket = 0
    while (rank > this.#counts[bucket]) rank -= this.#counts[bucket++]
    const shift = Math.max(0, Math.floor(bucket / STEPS) - 1)
    const width = 2 ** shift
    return Math.min(this.max, ((bucket - shift * STEPS) * width + (width - 1) / 2) / 1000)
  }
}
