import { join } from 'node:path'
import { Samples } from '../report/samples.js'
import { Worker } from '../systems/processes.js'
import { processorTime } from '../systems/processor-time.js'
import { Ring } from '../systems/ring.js'

export const CALLERS = 256
/** Node takes about this long to compile what a workload runs. */
const FIRST_WARM_UP_SECONDS = 3
/** If the process has run the workload for an earlier row, as with YCSB's mixes. */
const NEXT_ROW_WARM_UP_SECONDS = 1
const WARM_UP_SECONDS = 0.25
/** Calls that follow one another run each function so seldom that Node takes this long to compile them all. */
export const SERIAL_WARM_UP_SECONDS = 8

/** By process, the workloads that it has compiled. */
const compiled = new WeakMap()

/** One row being measured: its settings, its systems, its samples, and the steps that rows share. */
export class Trial {
  samples = new Samples()
  #name
  #profiles = new Map()

  constructor(name, settings, runningSystems) {
    this.#name = name
    this.settings = settings
    this.runningSystems = runningSystems
  }

  scaled(count) {
    return Math.max(10 * CALLERS, Math.round(count * this.settings.scale))
  }

  /** Those of `subjects` that were asked for, once in each repeat, in an order that turns round each time. */
  *alternate(subjects) {
    const wanted = subjects.filter((subject) => this.settings.systems.includes(subject.split(' ')[0]))
    for (let repeat = 0; repeat < this.settings.repeats; repeat++) {
      for (const subject of repeat % 2 === 0 ? wanted : wanted.toReversed()) yield { subject, repeat }
    }
  }

  /** Readies a workload in `worker` and runs it unmeasured. Errors count all the same. */
  async warmUp(subject, worker, workload, { callers = CALLERS, repeat = 0, seed = repeat, firstSeconds, ...settings }) {
    await worker.call('prepare', workload, { ...settings, callers, seed })
    const known = compiled.get(worker) ?? new Set()
    // No other mix has scans.
    const code = settings.mix === 'e' ? 'ycsb scans' : workload
    const isFirst = repeat === 0 && (callers > 1 || firstSeconds !== undefined)
    const first = firstSeconds ?? (known.has(code) ? NEXT_ROW_WARM_UP_SECONDS : FIRST_WARM_UP_SECONDS)
    if (isFirst && callers > 1) compiled.set(worker, known.add(code))
    const seconds = (isFirst ? first : WARM_UP_SECONDS) * Math.min(1, this.settings.seconds)
    const { errors } = await worker.call('run', { workload, seconds, callers })
    this.samples.add(subject, {}, errors)
  }

  /** Resolves to the result of `work`, with `meters`: what each of the system's Node processes spent meanwhile. */
  async metered(subject, system, work, options) {
    const workers = system.processes.filter((child) => child instanceof Worker && child.alive)
    const profile = (name) => (this.settings.profile && system instanceof Ring ? this.#file(subject, name) : undefined)
    await Promise.all(workers.map((worker) => worker.call('startMeter', { ...options, profile: profile(worker.name) })))
    const result = await work()
    const meters = await Promise.all(workers.map(async (one) => ({ name: one.name, ...(await one.call('stopMeter')) })))
    return { ...result, meters }
  }

  /** Runs the prepared workload and records it. A takeover in a healthy cluster counts as an error. */
  async measure(subject, system, worker, load, options) {
    const roles = system.roles.filter(([role, child]) => role !== 'client' || child === worker)
    const cpu = {}
    const run = async () => {
      const before = roles.map(([, child]) => processorTime(child))
      const result = await worker.call('run', { seconds: this.settings.seconds, callers: CALLERS, ...load })
      for (const [at, [role, child]] of roles.entries()) {
        cpu[`cpu ${role}`] = (processorTime(child) - before[at]) / result.operations
      }
      cpu['cpu all'] = Object.values(cpu).reduce((sum, micros) => sum + micros)
      return result
    }
    const result = await this.metered(subject, system, run, options)
    const { figures, errors, meters } = result
    const takeover = worst(meters, 'takeovers')
    this.samples.add(subject, { ...figures, ...cpu }, { ...errors, takeover })
    return result
  }

  #file(subject, name) {
    const stem = `${this.#name}-${subject}-${name}`.replaceAll(/\W+/g, '-')
    this.#profiles.set(stem, (this.#profiles.get(stem) ?? 0) + 1)
    return join(this.settings.profile, `${stem}-${this.#profiles.get(stem)}.cpuprofile`)
  }
}

export function worst(meters, figure) {
  return Math.max(...meters.map((meter) => meter[figure]))
}
