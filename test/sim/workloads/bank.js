import { Violation } from '../world.js'
import { applied, keysOf, readTogether } from './shared.js'

/** Transfers keep the total at zero. An account at zero is deleted, so keys come and go under the scans. */
export function bank({ dice }) {
  const accounts = keysOf('bank', dice.int(2, 12))
  const change = (key, balance, amount) => {
    const sum = Number(balance ?? 0) + amount
    return sum === 0 ? { type: 'del', key } : { type: 'put', key, value: String(sum) }
  }

  function byTransaction(db, legs, options) {
    return db.transaction(async (tx) => {
      for (const [key, amount] of legs) {
        const { value } = change(key, await tx.get(key), amount)
        await (value ? tx.put(key, value) : tx.del(key))
      }
    }, options)
  }

  async function byBatch(db, legs, options) {
    const entries = await Promise.all(legs.map(([key]) => db.getEntry(key, options)))
    const operations = legs.map(([key, amount], i) => ({
      ...change(key, entries[i]?.value, amount),
      ifVersion: entries[i]?.version ?? 0,
    }))
    return applied(db.batch(operations, options))
  }

  function transfer(caller) {
    const [from, to] = dice.shuffle(accounts)
    const amount = dice.int(1, 2)
    const legs = Object.entries({ [from]: -amount, [to]: amount })
    const send = dice.pick([byTransaction, byBatch])
    const op = { key: 'bank', input: { f: 'transfer', from, to, amount }, calls: 2 }
    return caller.attempt(op, (options) => send(caller.db, legs, options))
  }

  async function audit(caller) {
    const { outcome, output, input } = await readTogether(caller, 'bank', accounts, (all) => all.map((n) => +(n ?? 0)))
    if (outcome === 'ok' && output.reduce((sum, balance) => sum + balance) !== 0) {
      throw new Violation(`A ${input.by} on ${caller.host.id} saw balances that do not add up: ${output}`, 'bank')
    }
  }

  return { step: (caller) => dice.pick([transfer, transfer, audit])(caller), finish: audit }
}
