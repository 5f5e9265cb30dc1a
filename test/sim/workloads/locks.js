import { fence } from '../../check/models.js'
import { describe } from '../caller.js'
import { Violation } from '../world.js'
import { record, requireLinearizable } from './shared.js'

/** Holders write under `ifLock`. Tokens grow, no write gets past a newer token, and no lock is taken early. */
export function locks({ world, dice }) {
  const history = []
  const holds = []

  async function hold(caller) {
    const { db, process } = caller
    const ttl = dice.int(300, 2000)
    let lock
    const taking = await caller.attempt({ key: 'lock', input: { f: 'lock', ttl }, calls: 3 }, async (options) => {
      // Waiting is bounded by the holders ahead, not by the cluster, so only impatient callers wait.
      lock = await db.lock('lock', { ttl, wait: Boolean(options.timeout ?? options.signal), ...options })
      return lock?.token
    })
    if (!lock) return
    history.push(taking)
    holds.push(taking)
    lock.signal.addEventListener('abort', () => {
      taking.released = world.now
    })
    world.trace.count('locks held')
    for (let writes = dice.int(1, 3); writes > 0; writes--) {
      await process.sleep(dice.scale(1, 400))
      const op = { key: 'lock', input: { f: 'write', token: lock.token } }
      await record(history, caller, op, (options) => db.put('fenced/0', `${lock.token}`, { ...options, ifLock: lock }))
      if (op.error?.code === 'RING_LOCK_LOST') world.trace.count('fenced writes')
    }
    await lock.release()
  }

  function check() {
    requireLinearizable(fence, history)
    holds.sort((a, b) => a.output - b.output)
    holds.slice(1).forEach((next, i) => {
      const { start, input, released = Infinity } = holds[i]
      if (next.end >= Math.min(released, start + input.ttl - world.ttlSlack)) return
      throw new Violation(`A lock was taken while held:\n${describe(holds[i])}\n${describe(next)}`, 'lock')
    })
  }

  return { step: hold, check }
}
