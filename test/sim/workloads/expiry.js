import { register } from '../../check/models.js'
import { describe } from '../caller.js'
import { Violation } from '../world.js'
import { keysOf, record, requireLinearizable } from './shared.js'

/** A value with a `ttl` ends neither early nor late, to within the clocks' error, and never comes back. */
export function expiry({ world, dice, values, written }) {
  const keys = keysOf('ttl', dice.int(1, 4))
  const history = []

  function put(caller, key) {
    const { name, value } = values.next(dice)
    const ttl = dice.chance(0.85) ? Math.ceil(dice.scale(5, 1500)) : undefined
    const op = { key, input: { f: 'put', value: name, ttl } }
    written.push({ op, key, value })
    return record(history, caller, op, (options) => caller.db.put(key, value, { ...options, ttl }))
  }

  function get(caller, key) {
    const task = async (options) => values.nameOf(await caller.db.get(key, options))
    return record(history, caller, { key, input: { f: 'get' } }, task)
  }

  function check() {
    const slack = 2 * world.worstSkew + 2
    const puts = history.filter((op) => op.input.ttl && op.outcome !== 'failed')
    const endings = puts.map(({ key, input, start }) => ({
      key,
      input: { f: 'cas', expected: input.value, value: undefined },
      start: start + input.ttl - slack,
      end: Infinity,
      outcome: 'unknown',
    }))
    requireLinearizable(register, [...history, ...endings])
    for (const { input, end, outcome } of puts) {
      const reads = history.filter((op) => op.output === input.value)
      const writtenBy = Math.min(outcome === 'ok' ? end : Infinity, ...reads.map((read) => read.end))
      const late = reads.find((read) => read.start > writtenBy + input.ttl + slack)
      if (late) throw new Violation(`A read saw a value past its ttl of ${input.ttl}: ${describe(late)}`, late.key)
    }
  }

  return {
    step: (caller) => dice.pick([put, get, get])(caller, dice.pick(keys)),
    finish: (caller) => Promise.all(keys.map((key) => get(caller, key))),
    check,
  }
}
