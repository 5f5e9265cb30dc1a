import { counter } from '../../check/models.js'
import { keysOf, record, requireLinearizable } from './shared.js'

/** `update`: each addition is applied exactly once, and returns a count of its own. */
export function counters({ dice }) {
  const keys = keysOf('count', dice.int(1, 3))
  const history = []

  function get(caller, key) {
    const task = async (options) => Number((await caller.db.get(key, options)) ?? 0)
    return record(history, caller, { key, input: { f: 'get' } }, task)
  }

  function add(caller, key) {
    const task = async (options) => Number(await caller.db.update(key, (n) => String(Number(n ?? 0) + 1), options))
    return record(history, caller, { key, input: { f: 'add', amount: 1 } }, task)
  }

  return {
    step: (caller) => dice.pick([get, add, add])(caller, dice.pick(keys)),
    finish: (caller) => Promise.all(keys.map((key) => get(caller, key))),
    check: () => requireLinearizable(counter, history),
  }
}
