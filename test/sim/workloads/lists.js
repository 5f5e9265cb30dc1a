import { checkStrictlySerializable } from '../../check/serializable.js'
import { describe } from '../caller.js'
import { Violation } from '../world.js'
import { keysOf, readTogether, record } from './shared.js'

const parse = (value) => value?.split(',') ?? []

/** Transactions that read lists and append to them, checked for strict serializability. */
export function lists({ dice }) {
  const keys = keysOf('list', dice.int(2, 6))
  const history = []
  let elements = 0

  function transact(caller) {
    const plan = Array.from({ length: dice.int(1, 4) }, () => ({
      key: dice.pick(keys),
      ...(dice.chance(0.6) && { append: String(++elements) }),
    }))
    const op = { key: 'list', input: { f: 'transaction', plan }, steps: plan.filter((step) => step.append) }
    const body = async (tx) => {
      const steps = []
      for (const { key, append } of plan) {
        const read = parse(await tx.get(key))
        steps.push({ key, read })
        if (!append) continue
        await tx.put(key, [...read, append].join())
        steps.push({ key, append })
      }
      return steps
    }
    return record(history, caller, op, async (options) => {
      op.steps = await caller.db.transaction(body, options)
    })
  }

  function getOne(caller) {
    const key = dice.pick(keys)
    const op = { key: 'list', input: { f: 'get', key }, steps: [] }
    return record(history, caller, op, async (options) => {
      op.steps = [{ key, read: parse(await caller.db.get(key, options)) }]
    })
  }

  async function getAll(caller) {
    const op = await readTogether(caller, 'list', keys, (all) => all.map((v, i) => ({ key: keys[i], read: parse(v) })))
    history.push({ ...op, steps: op.output ?? [] })
  }

  return {
    step: (caller) => dice.pick([transact, transact, transact, getOne, getAll])(caller),
    finish: getAll,
    check() {
      const { ok, anomaly, key, transactions, edges } = checkStrictlySerializable(history)
      if (ok) return
      const lines = transactions.map((tx, i) => `${describe(tx)}${edges ? `\n    precedes, by ${edges[i]},` : ''}`)
      throw new Violation([`Not strictly serializable: ${anomaly} ${key ?? ''}`, ...lines].join('\n  '))
    },
  }
}
