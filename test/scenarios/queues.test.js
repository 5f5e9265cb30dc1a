import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { assertPending, drop, outcome, overhear, retire, scenario, upTo } from './stage.js'

const NONE = { waiting: 0, delayed: 0, active: 0, failed: 0 }
const never = () => new Promise(() => {})
const addAll = (queue, values, options) => Promise.all(values.map((value) => queue.add(value, options)))

function untilCounts(cluster, queue, counts, within) {
  let last
  const reached = async () => {
    const { queues } = await cluster.members.find(({ state }) => state === 'open').db.cluster.status()
    last = { completed: queues?.[0]?.completed, ...(await queue.counts()) }
    return Object.entries({ ...NONE, completed: 0, ...counts }).every(([name, count]) => last[name] === count)
  }
  return cluster.until(reached, {
    within,
    every: 20,
    what: () => `${JSON.stringify(last)} to be ${JSON.stringify(counts)}`,
  })
}

/** A worker that notes its jobs and ends each when the scenario says so. */
function holding(queue, options) {
  const jobs = []
  const worker = queue.process((job) => new Promise((resolve, reject) => jobs.push({ job, resolve, reject })), options)
  return { jobs, worker }
}

scenario(
  'an idle worker sends nothing, is given a job by the entry that adds it, and renews only meanwhile',
  async (cluster) => {
    const client = await cluster.connect('client')
    const { jobs } = holding(client.queue('q'))
    await cluster.sleep(500)
    const sent = [{ type: ['ask', 'write'] }, { query: ['rows', 'history'] }].map((pattern) =>
      overhear(cluster, { ...pattern, from: 'client' }),
    )
    const linked = overhear(cluster, { query: 'linked' })
    await cluster.sleep(25_000)
    await cluster.node('n2').queue('q').add('work')
    await cluster.sleep(10)
    assert.deepEqual([jobs.length, ...sent.map(({ heard }) => heard.length)], [1, 0, 0])
    await cluster.sleep(31_000)
    assert.deepEqual([jobs.length, jobs[0].job.signal.aborted, sent[0].heard.length], [1, false, 9])
    jobs[0].resolve()
    await cluster.sleep(15_000)
    assert.deepEqual([sent[0].heard.length, linked.heard.length], [10, 0])
  },
)

scenario('workers share the jobs in order, within their concurrency, and in batches', async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  await addAll(queue, upTo(1000))
  const writes = overhear(cluster, { type: 'write' })
  const workers = [cluster.node('n3'), await cluster.connect('client')].map((db) => {
    const seen = { value: [], running: 0, most: 0 }
    const handler = async ({ value }) => {
      seen.value.push(value)
      seen.most = Math.max(seen.most, ++seen.running)
      await cluster.sleep(20)
      seen.running--
    }
    db.queue('q').process(handler, { concurrency: 50 })
    return seen
  })
  await untilCounts(cluster, queue, { completed: 1000 })
  const ascending = (list) => list.toSorted((a, b) => a - b)
  assert.deepEqual(ascending(workers.flatMap(({ value }) => value)), upTo(1000))
  for (const { value, most } of workers) assert.deepEqual([value, most], [ascending(value), 50])
  assert.ok(writes.heard.length < 100, `${writes.heard.length} writes`)
})

scenario('a job waits for its delay, and for a backoff that doubles, and then is among the failed', async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  const began = cluster.world.now
  const seconds = []
  queue.process(({ attempt }) => {
    seconds.push(Math.floor((cluster.world.now - began) / 1000))
    throw new TypeError(`attempt ${attempt}`)
  })
  const id = await queue.add('x', { delay: 3000, attempts: 3, backoff: 2000 })
  const { state, dueAt, addedAt } = await queue.get(id)
  assert.deepEqual([state, Math.round((dueAt - addedAt) / 10)], ['delayed', 300])
  await untilCounts(cluster, queue, { failed: 1 })
  assert.deepEqual(seconds, [3, 5, 9])
  const failed = { id, state: 'failed', value: 'x', attemptsMade: 3, error: 'TypeError: attempt 3', addedAt }
  assert.deepEqual([await Readable.from(queue.failed()).toArray(), await queue.get(id)], [[failed], failed])
})

for (const victim of ['n1', 'n3', 'client']) {
  scenario(`the jobs of a worker on ${victim} move soon after it dies, long before its ttl`, async (cluster) => {
    await cluster.connect('client')
    const queue = cluster.node('n2').queue('q')
    const dying = holding(cluster.node(victim).queue('q'), { concurrency: 3 })
    await addAll(queue, upTo(3))
    await cluster.until(() => dying.jobs.length === 3)
    const other = holding(queue, { concurrency: 3 })
    await cluster.sleep(500)
    cluster.crash(victim)
    await cluster.until(() => other.jobs.length === 3, { within: 1500 })
    assert.deepEqual(
      other.jobs.map(({ job }) => [job.value, job.attempt]),
      upTo(3).map((n) => [n, 2]),
    )
  })
}

scenario('the loss of a worker uses an attempt, also where no other worker sees it', async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  const { jobs } = holding((await cluster.connect('client')).queue('q'), { concurrency: 2 })
  const [once] = await Promise.all([queue.add('once', { attempts: 1 }), queue.add('twice', { attempts: 2 })])
  await cluster.until(() => jobs.length === 2)
  cluster.crash('client')
  await untilCounts(cluster, queue, { failed: 1, waiting: 1 }, 1000)
  assert.match((await queue.get(once)).error, /worker died/)
})

for (const [members, victim] of [
  [3, 'n1'],
  [3, 'client'],
  ['lone', 'n1'],
]) {
  scenario(
    `an idle worker that has died on ${victim} of ${members} costs no job an attempt`,
    { members },
    async (cluster) => {
      if (victim === 'client') await cluster.connect('client')
      holding(cluster.node(victim).queue('q'))
      await cluster.sleep(500)
      cluster.crash(victim)
      if (victim === 'client') await cluster.sleep(300)
      const queue = (members === 'lone' ? await cluster.start('n1') : cluster.node('n2')).queue('q')
      await queue.add('x', { attempts: 1 })
      const { jobs } = holding(queue)
      await cluster.until(() => jobs.length === 1, { within: 1000 })
      assert.equal(jobs[0].job.attempt, 1)
    },
  )
}

for (const [what, begin, end] of [
  ['loses its link with the master', (cluster) => cluster.cut('n1', 'n2'), (cluster) => cluster.heal()],
  ['has its master cut off', (cluster) => cluster.isolate('n1'), (cluster) => cluster.heal()],
  ['has its master frozen', (cluster) => cluster.pause('n1'), (cluster) => cluster.resume('n1')],
  ['has its master restarted', (cluster) => cluster.crash('n1'), (cluster) => cluster.start('n1')],
]) {
  scenario(`a worker that ${what} keeps its job`, async (cluster) => {
    const queue = cluster.node('n2').queue('q')
    const workers = [holding(queue), holding((await cluster.connect('client')).queue('q'))]
    await queue.addMany([1, 2])
    await cluster.sleep(500)
    begin(cluster)
    await cluster.sleep(3000)
    await end(cluster)
    await cluster.sleep(4000)
    assert.deepEqual(
      [workers.flatMap(({ jobs }) => jobs.map(({ job }) => job.signal.aborted)), await queue.counts()],
      [[false, false], { ...NONE, active: 2 }],
    )
  })
}

scenario("a client's worker keeps its job through a restart of every member", async (cluster) => {
  const queue = (await cluster.connect('client')).queue('q')
  const { jobs } = holding(queue)
  await queue.add('x')
  await cluster.until(() => jobs.length === 1)
  for (const id of ['n1', 'n2', 'n3']) cluster.crash(id)
  await cluster.sleep(2000)
  await Promise.all(['n1', 'n2', 'n3'].map((id) => cluster.start(id)))
  await cluster.sleep(4000)
  assert.deepEqual([jobs[0].job.signal.aborted, await queue.counts()], [false, { ...NONE, active: 1 }])
})

scenario('a worker that is closed in an outage leaves its queue afterwards', async (cluster) => {
  const queue = (await cluster.connect('client')).queue('q')
  const { jobs, worker } = holding(queue)
  await queue.add('done')
  await cluster.until(() => jobs.length === 1)
  const writes = drop(cluster, { from: 'client', type: 'write' })
  jobs[0].resolve()
  await worker.close()
  writes.stop()
  await cluster.sleep(4000)
  await queue.add('next')
  await untilCounts(cluster, queue, { waiting: 1, completed: 1 }, 100)
})

scenario("a worker's steps that cannot be applied do not hold up closing", async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  const { jobs } = holding(queue)
  await queue.add('done')
  await cluster.until(() => jobs.length === 1)
  cluster.isolate('n2')
  jobs[0].resolve()
  await cluster.sleep(100)
  const closing = cluster.close('n2').then(() => 'closed')
  assert.equal(await Promise.race([closing, cluster.sleep(6000)]), 'closed')
})

scenario('jobs start in the order in which they fell due', async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  await Promise.all([...'zyx'].map((id) => queue.add(id, { id, delay: 500 })))
  for (const n of upTo(20)) {
    await queue.add(`delayed ${n}`, { delay: 1000 })
    await cluster.sleep(7)
  }
  const dueAt = new Map()
  await cluster.sleep(800)
  for (const n of upTo(20)) {
    await queue.add(`fresh ${n}`)
    await cluster.sleep(11)
  }
  await cluster.sleep(500)
  queue.process(({ value, addedAt }) => dueAt.set(value, addedAt + ({ d: 1001, f: 0 }[value[0]] ?? 501)))
  await untilCounts(cluster, queue, { completed: 43 })
  const moments = [...dueAt.values()]
  assert.deepEqual([...dueAt.keys()].slice(0, 3), [...'zyx'])
  // A delay counts from the next whole millisecond.
  assert.deepEqual(
    moments.filter((moment, at) => moment + 1 < moments[at - 1]),
    [],
  )
})

scenario('a job that completes itself can add its successor under its own id', async (cluster) => {
  const db = cluster.node('n2')
  const queue = db.queue('q')
  await queue.add(0, { id: 'daily' })
  queue.process((job) =>
    db.transaction((tx) => {
      if (job.value < 2) tx.enqueue(queue, job.value + 1, { id: 'daily' })
      tx.complete(job)
    }),
  )
  await untilCounts(cluster, queue, { completed: 3 }, 1000)
})

scenario('jobs and workers follow their part to other members', async (cluster) => {
  const client = await cluster.connect('client')
  const queue = client.queue('q')
  const { jobs } = holding(queue)
  await Promise.all([queue.addMany(['active', 'waiting']), queue.add('delayed', { delay: 1000 })])
  for (const [old, fresh] of [
    ['n1', 'n4'],
    ['n2', 'n5'],
    ['n3', 'n6'],
  ]) {
    await cluster.join(fresh)
    await retire(cluster, old, fresh)
  }
  assert.deepEqual([jobs.length, jobs[0].job.signal.aborted], [1, false])
  const done = []
  const heir = cluster.node('n4').queue('q')
  heir.process(({ value, attempt }) => done.push(`${value} ${attempt}`))
  await cluster.until(() => done.length === 2)
  cluster.crash('client')
  await untilCounts(cluster, heir, { completed: 3 }, 1000)
  assert.deepEqual(done, ['waiting 1', 'delayed 1', 'active 2'])
})

scenario('a worker that is cut off is told, cannot complete its job any more, and joins again', async (cluster) => {
  const client = await cluster.connect('client')
  const queue = cluster.node('n2').queue('q')
  const cut = holding(client.queue('q'), { ttl: 2000 })
  await queue.add('x')
  await cluster.until(() => cut.jobs.length === 1)
  const [{ job, resolve }] = cut.jobs
  const renewals = drop(cluster, { from: 'client', type: 'write' })
  const other = holding(queue)
  await cluster.until(() => other.jobs.length === 1, { within: 2500 })
  assert.equal(job.signal.reason.code, 'RING_LOCK_LOST')
  renewals.stop()
  const complete = (db, job) =>
    db.transaction((tx) => {
      tx.put(`by/${job.attempt}`, '')
      tx.complete(job)
    })
  assert.equal(await outcome(complete(client, job)), 'RING_LOCK_LOST')
  await complete(cluster.node('n2'), other.jobs[0].job)
  assert.equal(await outcome(complete(cluster.node('n2'), other.jobs[0].job)), 'RING_LOCK_LOST')
  assert.deepEqual(await client.keys().all(), ['by/2'])

  // Both handlers still run, so neither worker has room.
  await queue.add('y')
  await cluster.sleep(3000)
  assert.deepEqual(await queue.counts(), { ...NONE, waiting: 1 })
  resolve()
  await cluster.until(() => cut.jobs.length === 2)
})

scenario('a job that is given to a worker which has given itself up uses no attempt', async (cluster) => {
  const queue = cluster.node('n1').queue('q', { attempts: 1 })
  const { jobs } = holding(queue, { concurrency: 2, ttl: 2000 })
  await queue.addMany(['done', 'lost', 'next'])
  await cluster.until(() => jobs.length === 2)
  for (const id of ['n2', 'n3']) cluster.pause(id)
  jobs[0].resolve()
  await cluster.until(() => jobs[1].job.signal.aborted)
  for (const id of ['n2', 'n3']) cluster.resume(id)
  await untilCounts(cluster, queue, { completed: 1, failed: 1, active: 1 }, 5000)
  await cluster.until(() => jobs.length === 3)
  assert.deepEqual([jobs[2].job.value, jobs[2].job.attempt], ['next', 1])
})

scenario('an idle worker does not hold up the closing of the last member', async (cluster) => {
  holding(cluster.node('n1').queue('q'))
  await cluster.sleep(500)
  for (const id of ['n2', 'n3']) await cluster.close(id)
  const began = cluster.world.now
  await cluster.close('n1')
  assert.ok(cluster.world.now - began < 500, `${cluster.world.now - began} ms`)
})

scenario('a job that kills each worker fails, and those that ran beside it do not', async (cluster) => {
  const queue = cluster.node('n2').queue('q')
  await addAll(queue, ['a', 'poison', 'b', 'c'])
  const done = []
  for (const n of upTo(6)) {
    const handler = async ({ value }) => {
      await cluster.sleep(value === 'poison' ? 20 : 50)
      if (cluster.host(`c${n}`).state !== 'open') return never()
      if (value === 'poison') cluster.crash(`c${n}`)
      else done.push(value)
    }
    ;(await cluster.connect(`c${n}`)).queue('q').process(handler, { concurrency: 10, ttl: 500 })
    await cluster.sleep(1500)
  }
  await untilCounts(cluster, queue, { failed: 1, completed: 3 })
  const [{ value, error, attemptsMade }] = await Readable.from(queue.failed()).toArray()
  assert.deepEqual([done, value, attemptsMade], [['a', 'b', 'c'], 'poison', 5])
  assert.match(error, /worker died/)
})

scenario(
  'a job that kills its lone store at each start fails, and the next one runs',
  { members: 'lone' },
  async (cluster) => {
    await cluster.node('n1').queue('q').addMany(['poison', 'next'], { attempts: 3 })
    const runs = []
    const handler = ({ value, attempt }) => {
      runs.push(`${value} ${attempt}`)
      return (
        value === 'poison' &&
        cluster
          .sleep(1)
          .then(() => cluster.crash('n1'))
          .then(never)
      )
    }
    for (const _ of upTo(4)) {
      const db = cluster.host('n1').state === 'open' ? cluster.node('n1') : await cluster.start('n1')
      db.queue('q').process(handler)
      await cluster.sleep(1000)
    }
    await untilCounts(cluster, cluster.node('n1').queue('q'), { failed: 1, completed: 1 }, 1000)
    assert.deepEqual(runs.sort(), ['next 1', 'poison 1', 'poison 2', 'poison 3'])
  },
)

scenario(
  'a completion that is prepared commits once, though its job moves on meanwhile',
  { options: { parts: 3, suspectAfter: 3000 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const db = cluster.node('n2')
    const first = holding(client.queue('q'), { ttl: 300 })
    await db.queue('q').add('x')
    await cluster.until(() => first.jobs.length === 1)
    const second = holding(db.queue('q'))
    const complete = (db, { job }) =>
      db.transaction((tx) => {
        for (const n of upTo(10)) tx.put(`k${n}/${job.attempt}`, '')
        tx.complete(job)
      })
    const held = drop(cluster, { from: 'client', command: ['decide', 'write'] })
    await complete(client, first.jobs[0])
    const counts = db.queue('q').counts()
    await cluster.until(() => second.jobs.length === 1)
    const again = outcome(complete(db, second.jobs[0]))
    await assertPending(cluster, Promise.race([again, counts]), 100)
    held.stop()
    assert.deepEqual([await again, await counts], ['RING_LOCK_LOST', { ...NONE }])
    assert.equal((await db.keys().all()).length, 10)
  },
)

scenario('closing waits for the handlers, or else gives their jobs back with no attempt counted', async (cluster) => {
  const queue = cluster.node('n2').queue('q', { attempts: 1 })
  await addAll(queue, upTo(3))
  const { jobs, worker } = holding(queue, { concurrency: 2 })
  await cluster.until(() => jobs.length === 2)
  const closed = worker.close({ timeout: 1000 })
  jobs[0].resolve()
  jobs[1].job.signal.addEventListener('abort', jobs[1].reject)
  await assertPending(cluster, closed, 900)
  await closed
  assert.deepEqual([jobs.length, await queue.counts()], [2, { ...NONE, waiting: 2 }])

  const next = holding(cluster.node('n3').queue('q'))
  await cluster.until(() => next.jobs.length === 1)
  await cluster.close('n3')
  const [{ job }] = next.jobs
  assert.deepEqual([job.value, job.attempt, job.signal.reason.code], [1, 1, 'LEVEL_DATABASE_NOT_OPEN'])
  assert.deepEqual([(await queue.get(job.id)).state, (await queue.get(job.id)).attemptsMade], ['waiting', 0])
})

scenario(
  'large jobs, and jobs behind thousands that were removed, are handed out over several entries',
  { members: 'lone' },
  async (cluster) => {
    const [{ db }] = cluster.members
    const queue = db.queue('q', { valueEncoding: 'utf8' })
    const removed = await addAll(queue, Array(4200).fill('removed'))
    await addAll(queue, Array(5).fill('x'.repeat(2 ** 20)))
    await Promise.all(removed.map((id) => queue.remove(id)))
    const { jobs } = holding(queue, { concurrency: 10 })
    await untilCounts(cluster, queue, { active: 5 }, 2000)
    await cluster.until(() => jobs.length === 5)
  },
)

scenario('jobs outlast a power cut of every member', async (cluster) => {
  const queue = () => cluster.node('n2').queue('q')
  const { jobs } = holding(queue())
  await addAll(queue(), ['active', 'waiting'])
  await queue().add('delayed', { delay: 2000 })
  await cluster.until(() => jobs.length === 1)
  for (const id of ['n1', 'n2', 'n3']) cluster.powerCut(id)
  await Promise.all(['n1', 'n2', 'n3'].map((id) => cluster.start(id)))
  const done = []
  queue().process(({ value }) => done.push(value))
  await untilCounts(cluster, queue(), { completed: 3 }, 5000)
  assert.deepEqual(done.sort(), ['active', 'delayed', 'waiting'])
})

scenario('a join that is delayed past its leave brings no worker back', async (cluster) => {
  const client = await cluster.connect('client')
  // While an earlier request is open, the part cannot tell that a later one has been given up.
  const earlier = drop(cluster, { type: 'write', where: ({ command }) => command.writes?.length > 0 })
  void outcome(client.put('k', 'v', { timeout: Infinity }))
  await earlier.first()
  const joins = drop(cluster, {
    type: 'write',
    where: ({ command }) => command.operations?.[0].steps[0].type === 'join',
  })
  const worker = client.queue('q').process(never)
  await cluster.sleep(12_000)
  joins.stop()
  await cluster.sleep(5000)
  await worker.close()
  joins.deliver()
  await cluster.sleep(100)
  const queue = cluster.node('n2').queue('q')
  await queue.add('work', { attempts: 1 })
  await cluster.sleep(12_000)
  assert.deepEqual(await queue.counts(), { ...NONE, waiting: 1 })
})

scenario('a queue that has been idle for ten minutes is no longer listed, and works again', async (cluster) => {
  const db = cluster.node('n2')
  const [idle, busy] = [db.queue('idle'), db.queue('busy')]
  const listed = async () => (await db.cluster.status()).queues.map(({ name }) => name).join()
  const runOne = async () => {
    const { jobs, worker } = holding(idle)
    await idle.add(1, { id: 'same' })
    const { job, resolve } = await cluster.until(() => jobs[0])
    return { job, end: () => Promise.all([resolve(), worker.close()]) }
  }
  await busy.add(1)
  const first = await runOne()
  await first.end()
  assert.equal(await listed(), 'busy,idle')
  for (const { id } of cluster.members) cluster.setClock(id, 601_000)
  await cluster.until(async () => (await listed()) === 'busy', { every: 500, within: 30_000 })
  const second = await runOne()
  assert.equal(await outcome(db.transaction((tx) => tx.complete(first.job))), 'RING_LOCK_LOST')
  await db.transaction((tx) => tx.complete(second.job))
  await second.end()
  assert.equal(await listed(), 'busy,idle')
})
