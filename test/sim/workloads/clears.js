import { register } from '../../check/models.js'
import { describe } from '../caller.js'
import { Violation } from '../world.js'
import { record, requireLinearizable } from './shared.js'

/** Some lie just outside the ranges. */
const KEYS = ['a', 'a/', 'a/1', 'a/2', 'a0', 'b/1', 'b/2', 'c'].map((name) => `clear/${name}`)
const RANGES = [
  { prefix: 'clear/a/' },
  { prefix: 'clear/b' },
  { prefix: 'clear/a', gt: 'clear/a/1' },
  { gte: 'clear/a/2', lt: 'clear/b/2' },
  { gt: 'clear/a', lte: 'clear/a0', reverse: true },
]

function covers({ prefix = '', gt = '', gte = '', lt = '~', lte = '~' }, key) {
  return key.startsWith(prefix) && key > gt && key >= gte && key < lt && key <= lte
}

/**
 * `clear` amid writes. It need not be atomic, but to each key of its range it is a delete at some moment of its call,
 * or a read that finds nothing to delete. To any other key it is nothing.
 */
export function clears({ dice, values, written }) {
  const keys = dice.some(KEYS, 3, 6)
  const history = []
  const clearings = []

  function put(caller, key = dice.pick(keys)) {
    const { name, value } = values.next(dice)
    const op = { key, input: { f: 'put', value: name } }
    written.push({ op, key, value })
    return record(history, caller, op, (options) => caller.db.put(key, value, options))
  }

  function get(caller, key = dice.pick(keys)) {
    const task = async (options) => values.nameOf(await caller.db.get(key, options))
    return record(history, caller, { key, input: { f: 'get' } }, task)
  }

  async function clear(caller) {
    const range = dice.pick(RANGES)
    // Its timeout bounds each step: the map, two pages, the deletes, and a page of ephemeral keys.
    const op = { key: 'clear', input: { f: 'clear', range }, calls: 6 }
    await record(clearings, caller, op, (options) => caller.db.clear({ ...range, ...options }))
    if (op.error?.code === 'RING_CONFLICT') throw new Violation(`A clear met a conflict: ${describe(op)}`, 'clear')
  }

  function check() {
    const deletes = clearings.flatMap((op) =>
      keys
        .filter((key) => covers(op.input.range, key))
        .map((key) => ({ ...op, key, input: { f: 'put', value: undefined, by: 'clear' } })),
    )
    requireLinearizable(register, [...history, ...deletes])
  }

  return {
    step: (caller) => dice.pick([put, put, put, get, get, get, clear])(caller),
    finish: (caller) => Promise.all(keys.map((key) => get(caller, key))),
    check,
  }
}
