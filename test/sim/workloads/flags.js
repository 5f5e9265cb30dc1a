import { ILLEGAL } from '../../check/models.js'
import { keysOf, readTogether, record, requireLinearizable } from './shared.js'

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

  function write(caller, f, index) {
    const task = (options) =>
      f === 'put' ? caller.db.put(keys[index], '', options) : caller.db.del(keys[index], options)
    return record(history, caller, { key: 'flag', input: { f, bit: 1 << index } }, task)
  }

  async function pass(caller) {
    const [from, to] = dice.shuffle([...keys.keys()])
    await write(caller, 'put', to)
    await write(caller, 'del', from)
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
