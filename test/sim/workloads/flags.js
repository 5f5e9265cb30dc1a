import { ILLEGAL } from '../../check/models.js'
import { keysOf, readTogether, record, requireLinearizable } from './shared.js'

/** With more writes overlapping, nearly any read is legal, and the checker needs millions of steps to say so. */
const MOST_PASSES = 16

/** The state has a bit for each key that is present. */
const bits = {
  initial: 0,
  isQuery: ({ input }) => input.f === 'get',
  step(state, { input, output }) {
    if (input.f === 'get') return output === state ? state : ILLEGAL
    return input.f === 'put' ? state | input.bit : state & ~input.bit
  },
}

/** Plain puts and deletes in quick succession under scans, which must not miss a key that came and went. */
export function flags({ dice }) {
  const keys = keysOf('flag', dice.int(2, 4))
  const history = []
  const passing = new Set()

  function write(caller, f, index) {
    const task = (options) =>
      f === 'put' ? caller.db.put(keys[index], '', options) : caller.db.del(keys[index], options)
    return record(history, caller, { key: 'flag', input: { f, bit: 1 << index } }, task)
  }

  async function pass(caller) {
    for (const other of passing) if (other.process.dead) passing.delete(other)
    if (passing.size >= MOST_PASSES) return read(caller)
    const [from, to] = dice.shuffle([...keys.keys()])
    passing.add(caller)
    await write(caller, 'put', to)
    await write(caller, 'del', from)
    passing.delete(caller)
  }

  async function read(caller) {
    const digest = (all) => all.reduce((state, value, index) => (value === undefined ? state : state | (1 << index)), 0)
    history.push(await readTogether(caller, 'flag', keys, digest))
  }

  return {
    step: (caller) => dice.pick([pass, read])(caller),
    finish: read,
    check: () => requireLinearizable(bits, history),
  }
}
