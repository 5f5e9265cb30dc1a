import { describe } from '../caller.js'
import { Violation } from '../world.js'
import { isAlive } from './shared.js'

const LONGEST_TTL = 1500
const MOST_KEYS = 12
/** A clock that has been this far off may have ended the memory of a key's owner. */
const WEEK_MS = 7 * 86_400_000

/**
 * In the end the ephemeral keys are those of the handles that are still open, whatever outages these have been through,
 * less those that anyone has deleted, cleared or replaced. None of those is ever seen again.
 */
export function ephemerals({ world, dice }) {
  const keys = []

  async function put(caller) {
    if (keys.filter((one) => isAlive(one.caller) && !one.ending).length >= MOST_KEYS) return
    const one = { caller, key: `present/${keys.length}`, ttl: dice.int(600, LONGEST_TTL) }
    keys.push(one)
    one.put = await caller.attempt({ key: one.key, input: { f: 'put', ttl: one.ttl } }, (options) =>
      caller.db.put(one.key, 'ephemeral', { ...options, ephemeral: true, ttl: one.ttl }),
    )
  }

  function end(caller) {
    const one = dice.shuffle(keys.filter((one) => one.put?.outcome === 'ok' && !one.ending))[0]
    if (!one) return undefined
    const { db } = caller
    const f = dice.pick(['del', 'clear', 'replace'])
    one.ending = { key: one.key, input: { f }, calls: f === 'clear' ? 6 : 1 }
    const { key } = one
    if (f === 'clear') return caller.attempt(one.ending, (options) => db.clear({ ...options, gte: key, lte: key }))
    return caller.attempt(one.ending, (options) =>
      f === 'del' ? db.del(one.key, options) : db.put(one.key, 'brief', { ...options, ttl: 50 }),
    )
  }

  async function look(caller) {
    const one = dice.shuffle(keys.filter(({ ending }) => ending?.outcome === 'ok'))[0]
    if (!one) return
    const read = await caller.attempt({ key: one.key, input: { f: 'get' } }, (options) =>
      caller.db.get(one.key, options),
    )
    if (read.output === 'ephemeral') throw new Violation(`A key has come back after ${describe(one.ending)}`, one.key)
  }

  /** `undefined` where either is right. */
  function isExpected({ caller, put, ending }) {
    if (isAlive(caller) && put?.outcome === 'unknown') return undefined
    if (!isAlive(caller) || put?.outcome !== 'ok' || ending?.outcome === 'ok') return false
    return ending?.outcome === 'unknown' || world.ttlSlack >= WEEK_MS ? undefined : true
  }

  async function finish({ db }) {
    await world.sleep(LONGEST_TTL)
    const deadline = world.now + 10_000 + world.ttlSlack
    for (;;) {
      const stored = new Set(await db.keys({ prefix: 'present/' }).all())
      const wrong = keys.find((one) => (isExpected(one) ?? stored.has(one.key)) !== stored.has(one.key))
      if (!wrong) break
      const fate = stored.has(wrong.key) ? 'lives on' : 'is gone'
      if (world.now > deadline) throw new Violation(`${wrong.key} of ${wrong.caller.host.id} ${fate}`, wrong.key)
      await world.sleep(500)
    }
    world.trace.count('ephemeral keys kept', keys.filter(isExpected).length)
    // The copies are compared next, by local reads. To a member whose clock is ahead these keys may always look expired.
    await Promise.all(keys.filter(({ caller }) => isAlive(caller)).map(({ caller, key }) => caller.db.del(key)))
  }

  return { step: (caller) => dice.pick([put, put, put, end, look])(caller), finish }
}
