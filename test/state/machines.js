// A real state machine over rows in memory, and the commands to apply to it.
import { LIMITS } from '../../lib/base/limits.ts'
import { packParties } from '../../lib/protocol/commands.ts'
import { initialState } from '../../lib/protocol/part-state.ts'
import { StateMachine } from '../../lib/state/state-machine.ts'
import { expiryOfRow } from '../../lib/storage/rows/format.ts'
import { RowView } from '../../lib/storage/rows/view.ts'

export const SETS = [{ voters: [{ node: 1, incarnation: 1, votes: 1, role: 'unit' }], w: 1 }]

export class MemoryRows {
  stored = new Map()
  touched = false
  openCheckpoints = 0

  get = (key) => this.stored.get(key)
  expiryOf = (key) => (this.stored.has(key) ? expiryOfRow(this.stored.get(key)) : null)
  mayHoldOwners = true
  set = (key, row) => void (row ? this.stored.set(key, row) : this.stored.delete(key))
  replace = (key, _header, row) => this.set(key, row)
  delete = (key) => this.set(key, null)
  deleteRecord = this.delete

  touch() {
    this.touched = true
  }

  async snapshot(atFlush) {
    atFlush?.()
    return this.storeSnapshot()
  }

  view() {
    return new RowView(this.storeSnapshot(), new Map())
  }

  storeSnapshot() {
    const rows = new Map(this.stored)
    this.openCheckpoints++
    async function scan({ gte, lt }, reverse, limit) {
      const keys = [...rows.keys()].filter((key) => key >= gte && key < lt).sort()
      return (reverse ? keys.reverse() : keys).slice(0, limit).map((key) => [key, rows.get(key)])
    }
    return {
      getMany: async (keys) => keys.map((key) => rows.get(key)),
      scan,
      scanRaw: scan,
      close: () => this.openCheckpoints--,
    }
  }
}

/** `apply(command, time)` applies the next entry, and `value(key)` reads a record as text. */
export function newMachine({ part = 0, rows = new MemoryRows(), state = initialState(1, SETS, false), limits } = {}) {
  const machine = new StateMachine(part, state, rows, { ...LIMITS, ...limits })
  const apply = (command, time = 0) => machine.apply({ epoch: 1, time, command })
  const value = (key) => machine.records.get(key)?.value.toString()
  return { machine, rows, apply, value }
}

export const put = (key, text, expiry) => ({ key, value: Buffer.from(text), ttl: 0, expiresAt: 0, ...expiry })
export const del = (key) => ({ key, value: null, ttl: 0, expiresAt: 0 })
export const atVersion = (key, version) => ({ key, version, value: null })
export const hasValue = (key, text) => ({ key, version: 0, value: Buffer.from(text) })

export const id = (sequence, caller = 1) => ({ caller, sequence })

export function write(sequence, writes, checks = []) {
  return { type: 'write', ...id(sequence), lowest: 0, since: 0, checks, writes }
}

export function prepare(sequence, writes, checks = [], parties = [{ part: 0, sequence }]) {
  return { ...write(sequence, writes, checks), type: 'prepare', age: 0, parties: packParties(parties) }
}

export const decide = (sequence, commit) => ({ type: 'decide', ...id(sequence), commit })
export const resolve = (sequence) => ({ type: 'resolve', ...id(sequence) })
export const forget = (sequence) => ({ type: 'forget', requests: [id(sequence)] })
export const expire = (key, expiresAt) => ({ type: 'expire', due: [{ key, expiresAt }] })

export const having = (request, ...operations) => ({ ...request, operations })
export const touch = (key, expiresAt) => ({ type: 'touch', key, ttl: 0, expiresAt })
