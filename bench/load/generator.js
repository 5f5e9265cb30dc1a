import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { Histogram } from './histogram.js'

/** A caller whose operations end at once would otherwise keep the event loop from turning. */
const LONGEST_STREAK = 32
const LARGEST_BURST = 5000

export function failure(code) {
  return Object.assign(new Error(code), { code })
}

export function found(value) {
  if (value === undefined || value === null) throw failure('NOT_FOUND')
}

/** One run of a workload. Only operations that succeed count towards the rate and the latencies. */
export class Run {
  #workload
  #latencies = new Histogram()
  #errors = {}
  #began = performance.now()
  #deadline

  constructor(workload, seconds = Infinity) {
    this.#workload = workload
    this.#deadline = this.#began + seconds * 1000
  }

  stop() {
    this.#deadline = 0
  }

  /** Each caller begins an operation when its last has ended, and `restMs` more have passed. */
  async closedLoop(callers, restMs = 0) {
    const { operation } = this.#workload
    let ticks = 0
    const ticker = setInterval(() => ticks++, 5)
    const caller = async (_, number) => {
      let [tick, streak] = [ticks, 0]
      for (let began = performance.now(); began < this.#deadline; ) {
        let failed = false
        try {
          await operation(number)
        } catch (error) {
          failed = true
          this.#fail(error)
        }
        const ended = performance.now()
        if (!failed) this.#latencies.add(ended - began)
        began = ended
        streak = tick === ticks ? streak + 1 : 0
        tick = ticks
        if (restMs > 0 || streak >= LONGEST_STREAK) {
          await (restMs > 0 ? sleep(restMs) : nextTurn())
          streak = 0
          began = performance.now()
        }
      }
    }
    await Promise.all(Array.from({ length: callers }, caller))
    clearInterval(ticker)
    return this.#result()
  }

  async once() {
    const began = performance.now()
    try {
      await this.#workload.operation(0)
      this.#latencies.add(performance.now() - began)
    } catch (error) {
      this.#fail(error)
    }
    return this.#result()
  }

  /** Begins `rate` operations a second whether or not earlier ones end, as far as this process can keep up. */
  async openLoop(rate) {
    const { operation } = this.#workload
    let [begun, ended] = [0, 0]
    const one = async () => {
      const began = performance.now()
      try {
        await operation(0)
        this.#latencies.add(performance.now() - began)
      } catch (error) {
        this.#fail(error)
      }
      ended++
    }
    for (let now = performance.now(); now < this.#deadline; now = performance.now()) {
      const due = Math.min(begun + LARGEST_BURST, ((now - this.#began) * rate) / 1000)
      for (; begun < due; begun++) one()
      await sleep(1)
    }
    const seconds = this.#seconds
    const offered = begun / seconds
    const acceptedMeanwhile = this.#latencies.count / seconds
    while (ended < begun) await sleep(1)
    const result = this.#result()
    // The backlog drains with no load on top, which would flatter the rate.
    return { ...result, seconds, figures: { ...result.figures, rate: acceptedMeanwhile, offered } }
  }

  get #seconds() {
    return (performance.now() - this.#began) / 1000
  }

  #fail(error) {
    const name = typeof error.code === 'string' ? error.code : error.constructor.name
    this.#errors[name] = (this.#errors[name] ?? 0) + 1
  }

  #result() {
    const latencies = this.#latencies
    const operations = latencies.count * (this.#workload.weight ?? 1)
    const [p50, p99] = [latencies.percentile(50), latencies.percentile(99)]
    const longest = latencies.count > 0 ? latencies.max : undefined
    const seconds = this.#seconds
    return { operations, seconds, figures: { rate: operations / seconds, p50, p99, longest }, errors: this.#errors }
  }
}
