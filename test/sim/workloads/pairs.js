import { register } from '../../check/models.js'
import { Violation } from '../world.js'
import { applied, keysOf, readTogether, record, requireLinearizable } from './shared.js'

/** One caller writes several pairs of keys in one turn, so that they share a transaction. Each pair is one register. */
export function pairs({ dice, values, written }) {
  const names = keysOf('pair', dice.int(3, 8))
  const history = []

  function write(caller, pair, isDoomed) {
    const { name, value } = values.next(dice)
    const keys = keysOf(pair, 2)
    const operations = keys.map((key) => ({ type: 'put', key, value }))
    if (isDoomed) return refuse(caller, pair, operations)
    const op = { key: pair, input: { f: 'put', value: name } }
    written.push(...keys.map((key) => ({ op, key, value })))
    return record(history, caller, op, (options) => caller.db.batch(operations, options)).then(({ error }) => {
      if (error?.code === 'RING_CONFLICT') throw new Violation("A batch was told of another's conflict", pair)
    })
  }

  /** Its value is in no history, so a read that shows it fails the check. */
  async function refuse(caller, pair, operations) {
    operations[1].ifVersion = Number.MAX_SAFE_INTEGER
    const task = (options) => applied(caller.db.batch(operations, options))
    const { output } = await caller.attempt({ key: pair, input: { f: 'refused' } }, task)
    if (output) throw new Violation('A batch was applied against its condition', pair)
  }

  function writeSeveral(caller) {
    const chosen = Array.from({ length: dice.int(2, 5) }, () => dice.pick(names))
    return Promise.all(chosen.map((pair) => write(caller, pair, dice.chance(0.03))))
  }

  async function read(caller, pair = dice.pick(names)) {
    // Values that differ make an output that no write can explain.
    const digest = ([a, b]) => (a === b ? values.nameOf(a) : `${values.nameOf(a)} and ${values.nameOf(b)}`)
    history.push(await readTogether(caller, pair, keysOf(pair, 2), digest))
  }

  return {
    step: (caller) => dice.pick([writeSeveral, read, read])(caller),
    async finish(caller) {
      for (const pair of names) await read(caller, pair)
    },
    check: () => requireLinearizable(register, history),
  }
}
