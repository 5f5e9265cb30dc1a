// The Node process of a member or a client. It opens a store and does what the parent asks.

import { fill } from '../load/fill.js'
import { Run } from '../load/generator.js'
import { WORKLOADS } from '../load/workloads.js'
import { Meter } from './meter.js'

let store
let workload
let run
let meter

const commands = {
  async open(driver, options) {
    store = await (await import(driver)).open(options)
  },
  store: (method, ...args) => store[method](...args),
  fill: (what) => fill(store, what),
  async prepare(name, settings) {
    workload = await WORKLOADS[name](store, settings)
  },
  /** Without `seconds` it goes on until `stop`. */
  async run({ seconds, rate, callers, restMs }) {
    run = new Run(workload, seconds)
    const result = await (rate ? run.openLoop(rate) : run.closedLoop(callers, restMs))
    return { ...result, count: workload.count?.() }
  },
  stop: () => run.stop(),
  async startMeter(options) {
    meter = await Meter.start(store, options)
  },
  stopMeter: () => meter.stop(),
}

process.on('message', async ({ id, command, args }) => {
  try {
    process.send({ id, result: await commands[command](...args) })
  } catch (error) {
    process.send({ id, error: `${error.code ?? error.name}: ${error.message} ${error.cause?.message ?? ''}` })
  }
})
process.on('disconnect', () => process.exit())
