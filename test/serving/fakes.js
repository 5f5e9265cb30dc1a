// Builds pieces of a host over fakes. This is the only place that knows their constructors.

import { SnapshotHolder } from '../../lib/serving/snapshot-holder.ts'
import { TransactionResolver } from '../../lib/serving/upkeep/transaction-resolver.ts'
import { newTime, SUSPECT_MS } from '../routing/time.js'
import { MemoryRows, newMachine } from '../state/machines.js'

export const SELF = 1
export const HELLO_MS = 20

/** Two parts that this node serves, with real state machines. `apply(part, command)` applies an entry to one. */
function newHost(limits) {
  const time = newTime(5000)
  const rows = new MemoryRows()
  const parts = new Map()
  for (const number of [0, 1]) {
    const contention = { holds: { pauses: new Map(), hinderedAt: -Infinity }, isClear: () => true }
    const replica = { log: { lastIndex: 0 }, master: { established: true } }
    parts.set(number, {
      number,
      machine: newMachine({ part: number, rows }).machine,
      replica,
      proposer: { contention },
    })
  }
  const { clock, waits } = time
  const settings = { suspectAfter: SUSPECT_MS, helloInterval: HELLO_MS, limits }
  const context = { ...settings, clock, waits, rows, parts, mesh: { self: SELF } }
  const apply = (part, command) => {
    parts.get(part).machine.apply({ epoch: 1, time: clock.wall(), command })
    waits.wake()
  }
  return { ...time, rows, parts, context, apply }
}

export function newPins(limits = { pageBytes: 1_000_000 }) {
  const host = newHost(limits)
  const sweeps = { count: 0 }
  return { ...host, sweeps, holder: new SnapshotHolder(host.context, () => sweeps.count++) }
}

/** What the janitor asks of the writer and the coordinator waits in `calls` for the test to answer. */
export function newJanitor() {
  const host = newHost()
  const calls = []
  const note = (what) => new Promise((resolve, reject) => calls.push({ what, resolve, reject }))
  const router = {
    waits: host.waits,
    writer: { command: (part, command) => note({ part, ...command }) },
    coordinator: { finish: (caller, parties) => note({ type: 'finish', caller, parties }) },
  }
  return { ...host, calls, resolver: new TransactionResolver({ ...host.context, router }) }
}
