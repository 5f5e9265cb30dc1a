import { register } from '../../check/models.js'
import { Violation } from '../world.js'
import { keysOf, readTogether, record, requireLinearizable } from './shared.js'

/** Batches without conditions write one value to several keys, which must then behave as one register. */
export function batches({ dice, values, written }) {
  const keys = keysOf('batch', dice.int(2, 5))
  const history = []

  async function write(caller) {
    const { name, value } = dice.chance(0.25) ? {} : values.next(dice)
    const operations = dice.shuffle(keys).map((key) => (name ? { type: 'put', key, value } : { type: 'del', key }))
    const op = { key: 'batch', input: { f: 'put', value: name } }
    if (name) written.push(...keys.map((key) => ({ op, key, value })))
    await record(history, caller, op, (options) => caller.db.batch(operations, options))
    if (op.error?.code === 'RING_CONFLICT') throw new Violation('A batch without conditions met a conflict', 'batch')
  }

  function getOne(caller) {
    const key = dice.pick(keys)
    const task = async (options) => values.nameOf(await caller.db.get(key, options))
    return record(history, caller, { key: 'batch', input: { f: 'get', key } }, task)
  }

  async function getAll(caller) {
    // Values that differ make an output that no write can explain.
    const digest = (all) => (all.every((value) => value === all[0]) ? values.nameOf(all[0]) : mixture(all))
    const mixture = (all) => all.map((value) => values.nameOf(value) ?? 'absent').join(' and ')
    history.push(await readTogether(caller, 'batch', keys, digest))
  }

  return {
    step: (caller) => dice.pick([write, write, getOne, getAll])(caller),
    finish: getAll,
    check: () => requireLinearizable(register, history),
  }
}
