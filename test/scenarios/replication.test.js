// The rules of the replicated log. In each scenario the rule named is all that stands between the caller and a loss.
import assert from 'node:assert/strict'
import {
  assertNoAnswer,
  assertPending,
  carries,
  drop,
  dropIfSent,
  keyAt,
  outcome,
  overhear,
  scenario,
  untilLocal,
  untilServing,
} from './stage.js'

scenario('a write is acknowledged only once w votes have synced it', async (cluster) => {
  for (const id of ['n2', 'n3']) cluster.disk(id).stall()
  const put = outcome(cluster.node('n1').put('k', 'v'))
  await assertPending(cluster, put, 500)
  cluster.disk('n2').unstall()
  assert.equal(await put, 'ok')
})

scenario('a standby that lags adopts the newest log before it serves', async (cluster) => {
  drop(cluster, { type: 'append', from: 'n1', to: 'n3' })
  await cluster.node('n1').put('k', 'on n1 and n2')
  cluster.crash('n1')
  await untilServing(cluster, 'n3')
  await cluster.node('n3').put('other', 'v')
  assert.equal(await cluster.node('n3').get('k'), 'on n1 and n2')
})

scenario(
  'a restarted master takes a new epoch, so what it forgot is not taken for what it writes next',
  async (cluster) => {
    // n2 alone has the entry: the master sends it before its own disk has it.
    const appends = drop(cluster, { type: 'append', to: 'n3' })
    const accepted = overhear(cluster, { type: 'accepted', from: 'n2', part: 0 })
    cluster.disk('n1').stall()
    outcome(cluster.node('n1').put('k', 'forgotten'))
    const before = await accepted.first()
    cluster.isolate('n2')
    cluster.crash('n1')
    cluster.disk('n1').unstall()
    appends.stop()

    const next = overhear(cluster, { type: 'append', from: 'n1', part: 0 })
    await (await cluster.start('n1')).put('other', 'v')
    assert.ok((await next.first()).epoch > before.epoch)
    cluster.heal()
    await untilLocal(cluster, 'n2', 'other', 'v')
    assert.equal(await cluster.node('n2').get('k', { consistency: 'local' }), undefined)
  },
)

scenario("votes for an older epoch's entry do not commit it", async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  // n1 alone logs a put, so large that it will later travel without the entry after it.
  const rival = drop(cluster, { type: 'append', part: 0, from: ['n3', undefined] })
  cluster.isolate('n1')
  await outcome(cluster.node('n1').put('k', 'x'.repeat(1_100_000), { timeout: 100 }))
  cluster.powerCut('n1')

  // n3 takes over, and logs its empty entry at the same index. That stays with it too.
  await rival.first()
  cluster.heal()
  await cluster.start('n1')
  await cluster.sleep(1000)
  cluster.crash('n3')
  rival.stop()

  // n1 is master again, and brings the put to n2, but no entry of its new epoch.
  const probed = overhear(cluster, { type: 'rejected', from: 'n2', part: 0 })
  const ownEpoch = (append) => probed.heard.length > 0 && carries('empty')(append)
  const empty = drop(cluster, { type: 'append', from: 'n1', part: 0, where: ownEpoch })
  await empty.first()
  assert.equal(await outcome(cluster.node('n1').get('k', { timeout: 1000 })), 'RING_TIMEOUT')

  // Two of three hold the put, and still n3's log is the newest.
  cluster.crash('n1')
  assert.equal(await (await cluster.start('n3')).get('k'), 'old')
})

scenario(
  'a duplicate that comes after its part has forgotten the caller is not applied',
  { limits: { callerMemoryMs: 1000, agelessCallers: 0 } },
  async (cluster) => {
    let attempts = 0
    const delayed = drop(cluster, { type: 'write', from: 'n2', where: () => ++attempts === 1 })
    await cluster.node('n2').put('k', 'first')
    await cluster.sleep(1500)
    await cluster.node('n3').put('k', 'second')

    const answer = overhear(cluster, { type: 'written', to: 'n2' })
    delayed.deliver()
    assert.equal((await answer.first()).result.status, 'forgotten')
    assert.equal(await cluster.node('n2').get('k'), 'second')
  },
)

scenario(
  'a caller whose retry comes after its part has forgotten it is told "unknown"',
  { limits: { callerMemoryMs: 300, agelessCallers: 0 } },
  async (cluster) => {
    const reply = drop(cluster, { type: 'written', to: 'n2' })
    const put = outcome(cluster.node('n2').put('k', 'first'))
    await reply.first()
    reply.stop()
    await cluster.sleep(500)
    await cluster.node('n3').put('k', 'second')
    assert.equal(await put, 'RING_OUTCOME_UNKNOWN')
    assert.equal(await cluster.node('n2').get('k'), 'second')
  },
)

scenario(
  'a put that its own master has truncated can still commit, so its caller is told "unknown"',
  { size: 9, options: { parts: 18, layout: { grid: { columns: 3 } } } },
  async (cluster) => {
    // The line is n5, n4, n6, n2, n8, and any three are a quorum.
    const key = await keyAt(cluster.node('n5'), { owner: 'n5', half: 'DCL' })
    const { part } = await cluster.node('n5').cluster.locate(key)
    drop(cluster, { type: 'append', part, from: 'n5', to: ['n4', 'n6', 'n2'] })
    drop(cluster, { type: 'append', part, from: 'n4', to: ['n6', 'n2', 'n8'] })
    drop(cluster, { type: 'append', part, from: undefined })
    cluster.isolate('n5', 'n8')
    assert.equal(await outcome(cluster.node('n8').put(key, 'v', { timeout: 2000 })), 'RING_OUTCOME_UNKNOWN')

    // n4 has taken over without the put, and its empty entry replaces the put on n5.
    const truncated = overhear(cluster, { type: 'accepted', part, from: 'n5', to: 'n4' })
    dropIfSent(cluster, { type: 'handover', part })
    cluster.heal()
    await truncated.first()

    cluster.crash('n4')
    cluster.crash('n5')
    assert.equal(await cluster.node('n8').get(key), 'v')
  },
)

scenario('conditions are judged as entries are applied: of two in flight on one version, one wins', async (cluster) => {
  await cluster.node('n1').put('k', 'start')
  const { version } = await cluster.node('n1').getEntry('k')
  const votes = drop(cluster, { type: 'accepted' })
  const puts = Promise.all(['n2', 'n3'].map((id) => outcome(cluster.node(id).put('k', id, { ifVersion: version }))))
  await assertPending(cluster, puts, 200)
  votes.stop()
  cluster.crash('n1')

  const outcomes = await puts
  assert.deepEqual(outcomes.toSorted(), ['RING_CONFLICT', 'ok'])
  assert.equal(await cluster.node('n2').get('k'), outcomes[0] === 'ok' ? 'n2' : 'n3')
})

scenario('a deposed master refuses no condition on the strength of its stale copy', async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  cluster.pause('n1')
  cluster.isolate('n1')
  await untilServing(cluster, 'n3')
  await cluster.node('n3').del('k')

  cluster.resume('n1')
  const create = outcome(cluster.node('n1').put('k', 'new', { ifVersion: 0 }))
  await assertPending(cluster, create, 1000)
  cluster.heal()
  assert.equal(await create, 'ok')
})

scenario('expiry is a logged entry, and a reader that finds a record overdue waits for it', async (cluster) => {
  // Too little for the other clocks to outvote it.
  cluster.setClock('n3', -950)
  await cluster.node('n1').put('k', 'mortal', { ttl: 1000 })
  await untilLocal(cluster, 'n2', 'k', 'mortal')
  const expiry = drop(cluster, { type: 'append', from: 'n1', where: carries('expire') })
  await expiry.first()
  drop(cluster, { type: 'answer', from: 'n1' })
  await assertNoAnswer(cluster.node('n2'), 'k', 300)

  // Had n2 said "absent", the record would now rise again: by the new master's clock it has half a second to go.
  cluster.crash('n1')
  assert.equal(await cluster.node('n3').get('k'), 'mortal')
  assert.equal(await cluster.node('n2').get('k'), 'mortal')
  cluster.setClock('n3', 0)
  assert.equal(await cluster.node('n2').get('k'), undefined)
})

const FIVE_VOTES = ['n1', 'n2', 'n3', 'm1', 'm2'].map((id) =>
  id[0] === 'n' ? { id } : { id, role: 'mirror', units: ['n1'] },
)

scenario(
  'a candidate passes over a newer log that disagrees with what it knows committed',
  { members: FIVE_VOTES },
  async (cluster) => {
    // n1 logs a write alone. It is so large that it travels without the entry after it.
    const large = 'x'.repeat(1_100_000)
    cluster.crash('n3')
    cluster.isolate('n1')
    const unsent = drop(cluster, { type: 'append', from: 'n2' })
    await outcome(cluster.node('n1').put('k', large, { timeout: 200 }))
    cluster.crash('n1')
    // n2 is elected, and logs its first entry alone, at the same index and in a later epoch.
    await cluster.until(() => unsent.caught.some(({ message }) => message.part === 0))
    await cluster.sleep(100)
    cluster.crash('n2')
    unsent.stop()
    cluster.heal()
    // n1 is elected again and commits its write. n3 gets that, and nothing of n1's new epoch.
    await cluster.start('n1')
    await untilServing(cluster, 'n1')
    await cluster.sleep(500)
    const rest = drop(cluster, { type: 'append', to: 'n3', where: carries('empty') })
    await cluster.start('n3')
    await untilLocal(cluster, 'n3', 'k', large)
    // n3 stands, and n2's promise is the first to come.
    const slow = drop(cluster, { type: 'promise', from: ['m1', 'm2'] })
    cluster.crash('n1')
    rest.stop()
    await cluster.start('n2')
    await cluster.sleep(1000)
    slow.deliver()
    await untilServing(cluster, 'n3')
    assert.ok((await cluster.node('n3').get('k')) === large)
  },
)
