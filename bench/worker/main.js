// The Node process of a member or a client. It opens a store and does what the parent asks.

import { fill } from '../load/fill.js'
import { Run } from '../load/generator.js'
import { WORKLOADS } from '../load/workloads.js'
import { blockLoop, fillPool } from './busy-app.js'
import { Meter } from './meter.js'

let store
const workloads = new Map()
let lastPrepared
let run
let meter

const commands = {
  async open(driver, options) {
    store = await (await import(driver)).open(options)
  },
  store: (method, ...args) => store[method](...args),
  fill: (what) => fill(store, what),
  async prepare(name, settings) {
    workloads.set(name, await WORKLOADS[name](store, settings))
    lastPrepared = name
  },
  /** Without `seconds` it goes on until `stop`. Several may go on side by side, and `stop` ends the last. */
  async run({ workload: name = lastPrepared, seconds, rate, callers, restMs }) {
    const workload = workloads.get(name)
    run = new Run(workload, seconds)
    const result = await (rate ? run.openLoop(rate) : run.closedLoop(callers, restMs))
    return { ...result, count: workload.count?.() }
  },
  runOnce: (name) => new Run(workloads.get(name)).once(),
  stop: () => run.stop(),
  blockLoop,
  fillPool,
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
