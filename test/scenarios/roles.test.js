// `lead` and `leader`.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { NO_FIRST_RELEASE as skip } from '../upgrade/first-release.js'
import { assertPending, drop, outcome, overhear, scenario, upTo } from './stage.js'

const IDS = ['n1', 'n2', 'n3']
const PARTS = { options: { parts: 6 } }

/** Makes these hosts candidates, and waits until the first leads. `terms` grows with each task that starts. */
async function candidates(cluster, ids = IDS, { task, ...options } = {}) {
  const terms = []
  const roles = {}
  for (const id of ids) {
    if (!cluster.host(id)) await cluster.connect(id)
    const run = (context) => {
      terms.push({ id, at: cluster.world.now, ...context })
      return task?.(context, id)
    }
    roles[id] = cluster.host(id).process.app.lead('cron', run, { value: `at ${id}`, ...options })
    await cluster.until(() => terms.length > 0)
  }
  await cluster.sleep(500)
  const term = (index) => cluster.until(() => terms[index], { every: 5, what: `term ${index}` })
  return { terms, roles, term }
}

const fenced = (cluster, { id, lock }) => outcome(cluster.node(id).put('k', id, { ifLock: lock }))

scenario('one instance leads for as long as nothing happens, and all can tell which', PARTS, async (cluster) => {
  assert.equal(await cluster.node('n2').leader('cron'), undefined)
  const { terms } = await candidates(cluster, [...IDS, 'client'], { ttl: 1000 })
  await cluster.sleep(3000)
  assert.equal(terms[0].signal.aborted, false)
  assert.equal(terms.length, 1)
  assert.equal(await fenced(cluster, terms[0]), 'ok')
  const client = cluster.node('client')
  assert.deepEqual(await client.leader('cron'), { value: 'at n1', token: terms[0].lock.token })
  assert.deepEqual((await client.cluster.status()).leaders, [{ name: 'cron', member: 'n1', value: 'at n1' }])
  assert.equal(await client.sublevel('other').leader('cron'), undefined)
  assert.ok(await client.lock('cron', { wait: false }), 'A lock of that name is another thing')
})

for (const first of ['n1', 'client']) {
  for (const [fault, withinMs] of [
    ['crash', 200],
    ['close', 200],
    ['pause', 1500],
  ]) {
    scenario(`a standby leads soon after a ${fault} of ${first}`, async (cluster) => {
      const { terms, term } = await candidates(cluster, [first, 'n2', 'other'])
      const at = cluster.world.now
      await cluster[fault](first)
      const next = await term(1)
      assert.ok(next.at - at < withinMs, `It took ${next.at - at} ms`)
      assert.ok(next.lock.token > terms[0].lock.token)
      if (fault === 'pause') {
        cluster.resume(first)
        assert.equal(await fenced(cluster, terms[0]), 'RING_LOCK_LOST')
        assert.equal(terms[0].signal.reason.code, 'RING_LOCK_LOST')
      }
      await cluster.sleep(3000)
      assert.equal(terms.length, 2)
    })
  }
}

scenario('a leader that loses one link keeps its role', async (cluster) => {
  const { terms } = await candidates(cluster)
  cluster.cut('n1', 'n2')
  await assertPending(cluster, once(terms[0].signal, 'abort'), 5000)
  assert.equal(terms.length, 1)
})

scenario('a leader that only a standby is linked with gives way to it', async (cluster) => {
  const { terms, term } = await candidates(cluster, [...IDS, 'client'])
  cluster.cut('n1', 'n3')
  cluster.cut('n1', 'client')
  assert.equal((await term(1)).id, 'n2')
  await cluster.sleep(2000)
  assert.deepEqual(
    terms.map(({ signal }) => signal.aborted),
    [true, false],
  )
})

scenario('a leader that is cut off stops long before its ttl, and is a standby afterwards', async (cluster) => {
  const { terms, term, roles } = await candidates(cluster, ['n1', 'n2'])
  cluster.isolate('n1')
  await cluster.sleep(1000)
  assert.ok(terms[0].signal.aborted)
  assert.equal((await term(1)).id, 'n2')
  cluster.heal()
  await cluster.sleep(2000)
  assert.equal(terms.length, 2)
  await roles.n2.close()
  assert.equal((await term(2)).id, 'n1')
})

const FIVE = { members: upTo(5).map((i) => ({ id: `n${i + 1}` })) }
scenario('a leader on the small side of a split is told as soon as one that is alone', FIVE, async (cluster) => {
  const { terms, term } = await candidates(cluster, ['n3', 'n1'])
  cluster.isolate('n3', 'n4')
  assert.equal((await term(1)).id, 'n1')
  await cluster.until(() => terms[0].signal.aborted, { within: 200 })
})

scenario('a leader keeps its role while the master of its record dies or freezes', FIVE, async (cluster) => {
  const { terms } = await candidates(cluster, ['n3', 'n4'])
  cluster.pause('n1')
  await cluster.sleep(2000)
  cluster.resume('n1')
  await cluster.healthy()
  cluster.crash('n1')
  await assertPending(cluster, once(terms[0].signal, 'abort'), 2000)
  assert.equal(terms.length, 1)
})

scenario('status() tells who leads without a quorum, and waits for no part that is down', FIVE, async (cluster) => {
  await candidates(cluster, ['n3'])
  const status = async () => {
    await cluster.sleep(1000)
    const at = cluster.world.now
    const { leaders } = await cluster.node('n3').cluster.status()
    assert.ok(cluster.world.now - at < 100)
    return leaders
  }
  for (const id of ['n1', 'n2']) cluster.crash(id)
  assert.deepEqual(await status(), [{ name: 'cron', member: 'n3', value: 'at n3' }])
  cluster.crash('n5')
  assert.equal(await status(), undefined)
})

scenario('at version 1 tasks wait, and they start when it rises', { skip, startsOld: ['n3'] }, async (cluster) => {
  const db = cluster.node('n1')
  const started = []
  await db.put('job', '')
  db.lead('cron', () => started.push('lead'))
  db.supervise('jobs', () => started.push('supervise'))
  await db.lead('closed', () => started.push('closed')).close()
  await cluster.sleep(15_000)
  assert.deepEqual([started, await db.leader('cron'), cluster.host('n1').errors], [[], undefined, []])
  await cluster.close('n3')
  cluster.host('n3').old = false
  await cluster.start('n3')
  await cluster.until(() => started.length === 2, { within: 3000 })
  assert.deepEqual(started.sort(), ['lead', 'supervise'])
})

scenario('after an outage of all links somebody leads without waiting for the ttl', async (cluster) => {
  const { term } = await candidates(cluster, IDS, { ttl: 60_000 })
  for (const id of IDS) cluster.isolate(id)
  await cluster.sleep(3000)
  cluster.heal()
  const at = cluster.world.now
  assert.ok((await term(1)).at - at < 2000)
})

scenario('an application that hangs loses its role with its ttl, though its member is well', async (cluster) => {
  const { terms, term } = await candidates(cluster, IDS, { ttl: 3000 })
  const { app } = cluster.host('n1').process
  app.hang()
  await cluster.sleep(1500)
  app.resume()
  await cluster.sleep(500)
  assert.equal(terms.length, 1, 'One that is merely busy keeps it')
  app.hang()
  const at = cluster.world.now
  assert.ok((await term(1)).at - at < 3500)
  assert.ok((await cluster.node('n2').cluster.status()).healthy)
  app.resume()
  assert.equal(await fenced(cluster, terms[0]), 'RING_LOCK_LOST')
})

scenario('in an orderly close the task can save its state, and the next starts after it', async (cluster) => {
  const task = async ({ signal, lock }, id) => {
    await once(signal, 'abort')
    await cluster.sleep(2500)
    await cluster.node(id).put('saved', id, { ifLock: lock })
  }
  const { terms, term, roles } = await candidates(cluster, ['n1'], { task, ttl: 3000 })
  const seen = new Promise((resolve) => cluster.node('n2').lead('cron', () => resolve(cluster.node('n2').get('saved'))))
  await roles.n1.close()
  assert.equal(await seen, 'n1')
  assert.equal(await fenced(cluster, await term(0)), 'RING_LOCK_LOST')
  assert.equal(terms.length, 1)
})

scenario('close() waits for a task until its timeout or signal, and then hands over without it', async (cluster) => {
  const { roles, terms, term } = await candidates(cluster, IDS, { task: () => new Promise(() => {}), ttl: 1000 })
  const closing = outcome(roles.n1.close({ timeout: 4000 }))
  await assertPending(cluster, closing, 3900)
  assert.equal(await fenced(cluster, terms[0]), 'ok')
  assert.equal(await closing, 'ok')
  const controller = new AbortController()
  const aborted = outcome(roles[(await term(1)).id].close({ signal: controller.signal }))
  controller.abort()
  assert.equal(await aborted, 'ok')
  const { id } = await term(2)
  assert.equal(await fenced(cluster, terms[1]), 'RING_LOCK_LOST')
  const at = cluster.world.now
  await cluster.close(id)
  assert.ok(cluster.world.now - at < 2000, 'A database that closes waits a second')
})

scenario('a task that throws is logged, and started again ever more seldom with a lock of its own', async (cluster) => {
  const task = () => assert.ok(cluster.host('n1').errors.length === 5, 'broken')
  const { terms, term } = await candidates(cluster, IDS, { task })
  await term(5)
  await cluster.sleep(5000)
  assert.deepEqual(
    cluster.host('n1').errors,
    Array(5).fill({ message: 'A task has failed', name: 'cron', error: 'broken' }),
  )
  assert.deepEqual(
    terms.slice(1).map(({ at }, index) => Math.round((at - terms[index].at) / 100)),
    [1, 2, 4, 8, 16],
  )
  assert.ok(terms.slice(0, 5).every(({ signal, lock }) => signal.aborted && lock.signal.aborted))
  assert.deepEqual([await fenced(cluster, terms[4]), await fenced(cluster, terms[5])], ['RING_LOCK_LOST', 'ok'])
})

scenario('close() with a signal that has aborted already hands over all the same', async (cluster) => {
  const { roles, term } = await candidates(cluster, IDS, { task: () => new Promise(() => {}) })
  assert.equal(await outcome(roles.n1.close({ signal: AbortSignal.abort() })), 'ok')
  await term(1)
})

scenario('a write that a failed task left in doubt is not applied once the next has started', async (cluster) => {
  const db = cluster.node('n2')
  const task = (context) => {
    if (!late) {
      late = drop(cluster, { type: 'write', where: ({ command }) => command.writes?.[0]?.key === 'dk' })
      return db.put('k', 'late', { ifLock: context.lock, timeout: 100 })
    }
  }
  let late
  const { term } = await candidates(cluster, ['n2'], { task })
  await term(1)
  const seen = await db.get('k')
  late.deliver()
  await cluster.sleep(500)
  assert.equal(await db.get('k'), seen)
})

scenario('standbys write nothing', async (cluster) => {
  await candidates(cluster, ['n1', 'n2', 'client'])
  const { heard } = overhear(cluster, { type: 'write' })
  await cluster.sleep(8000)
  assert.deepEqual(heard, [])
})

scenario('a lone store leads, at once also after a crash', { members: 'lone' }, async (cluster) => {
  await candidates(cluster, ['n1'])
  cluster.crash('n1')
  await cluster.start('n1')
  let signal
  cluster.node('n1').lead('cron', (context) => ({ signal } = context))
  await cluster.until(() => signal, { within: 500 })
  await cluster.close('n1')
  assert.ok(signal.aborted)
})
