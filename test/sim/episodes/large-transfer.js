import { Violation } from '../world.js'
import { ownersServe } from './slow-member.js'

const KEY = 'large'

/**
 * With no other fault, a client on a narrow wire puts a large value and gets it back. Each must end in little more than
 * its time on the wire and cross it once, while the client's small reads stay quick.
 */
export async function largeTransfer({ cluster, dice, plan, world }) {
  // A write is rightly sent again if its part changes hands, which an earlier fault may yet cause.
  await cluster.sleep(1000)
  await cluster.until(() => ownersServe(cluster), { every: 200, within: 60_000, what: 'every owner to serve' })
  const host = cluster.makeHost('narrow', { addresses: cluster.addresses() })
  await host.start()
  const { db } = host
  await db.ready()
  const wire = cluster.network.wireOf(host.id)
  const wireMs = dice.between(1200, 2500)
  wire.bytesPerMs = dice.scale(400, 1000)
  const value = 'x'.repeat(wireMs * wire.bytesPerMs)
  const slackMs = 500 + 20 * (plan.networkLatency + plan.diskLatency)

  async function within(limitMs, what, task) {
    const start = world.now
    await task()
    const ms = world.now - start
    if (ms > limitMs) throw new Violation(`${what} took ${Math.round(ms)} ms, and may take ${Math.round(limitMs)}`)
  }

  async function crossOnce(what, direction, task) {
    const before = direction.bytes
    const small = cluster.sleep(dice.between(0, wireMs / 4)).then(() => {
      return within(slackMs, `A small get beside ${what}`, () => db.get('absent'))
    })
    await Promise.all([within(1.2 * wireMs + slackMs, what, task), small])
    await cluster.sleep(300)
    const times = (direction.bytes - before) / value.length
    if (times > 1.1) throw new Violation(`${what} crossed the wire ${times.toFixed(2)} times`)
  }

  await crossOnce('a large put', wire.sent, () => db.put(KEY, value))
  await crossOnce('a large get', wire.received, async () => {
    if ((await db.get(KEY)) !== value) throw new Violation('A large value came back altered')
  })
  await db.del(KEY)
  await host.close()
  world.trace.count('large transfers')
}
