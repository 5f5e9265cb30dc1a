import { storm } from '../storm.js'
import { rangeOf } from '../workloads/shared.js'
import { Violation } from '../world.js'

const DURATION = 3000

/**
 * In a storm, one handle is given puts and scans faster than it can serve them, and some disks may read slowly. A put that
 * was refused must not be applied, and a scan that was accepted must hold every put from before it.
 */
export async function flood(run) {
  const { cluster, dice, world, load } = run
  const { id } = dice.pick([...cluster.hosts.values()])
  const media = dice.some(cluster.members).map(({ medium }) => medium)
  const gap = dice.scale(3, 8)
  const scanShare = dice.pick([0.1, 0.5, 0.9])
  const puts = []

  function put(caller) {
    const op = { key: `flood/${String(puts.length).padStart(4, '0')}`, input: { f: 'put' } }
    puts.push(op)
    return caller.attempt(op, (options) => caller.db.put(op.key, '', options))
  }

  async function scan(caller) {
    const latest = puts.findLast(({ outcome }) => outcome === 'ok')?.key
    const task = (options) =>
      caller.db.keys({ ...rangeOf('flood'), gte: latest ?? 'flood/', limit: 3, ...options }).all()
    const { outcome, output } = await caller.attempt({ key: 'flood', input: { f: 'scan' }, calls: 3 }, task)
    if (outcome === 'ok' && latest && output[0] !== latest) throw new Violation(`A scan missed ${latest}`, latest)
  }

  for (const medium of media) medium.readLatency = dice.pick([0, 50, 1200])
  const storming = storm(run, { duration: DURATION })
  for (const end = world.now + DURATION; world.now < end; await world.sleep(gap)) {
    if (cluster.host(id).state === 'open') load.run(cluster.host(id), dice.chance(scanShare) ? scan : put)
  }
  for (const medium of media) medium.readLatency = 0
  await storming
  await cluster.healthy()

  const read = () => cluster.host(id).db.keys(rangeOf('flood')).all()
  const acknowledged = puts.filter(({ outcome }) => outcome === 'ok')
  const refused = puts.filter(({ error }) => error?.code === 'RING_OVERLOADED')
  const stored = new Set(
    await cluster.until(() => read().catch(() => undefined), {
      every: 200,
      within: 30_000,
      what: 'a scan after the flood',
    }),
  )
  const wrong = acknowledged.find(({ key }) => !stored.has(key)) ?? refused.find(({ key }) => stored.has(key))
  if (wrong) throw new Violation(`${wrong.key} was ${wrong.error ? 'refused, and is there' : 'lost'}`, wrong.key)
  world.trace.count('puts refused in a flood', refused.length)
}
