// Writes that span parts, and what becomes of them when their caller or their messages are lost.
import assert from 'node:assert/strict'
import { assertHolds, drop, keyAt, outcome, overhear, scenario, twoParts, untilAlarm, upTo } from './stage.js'

const THREE_PARTS = { options: { parts: 3 } }
const FORGETFUL = { ...THREE_PARTS, limits: { callerMemoryMs: 500, agelessCallers: 0 } }

/** A part forgets its idle callers when a new one comes. */
async function forgetCallers(cluster, part) {
  await cluster.sleep(1000)
  const newcomer = await cluster.connect('newcomer')
  await newcomer.put(await keyAt(newcomer, { part }, 'other'), 'v')
}

scenario('an outcome is kept until every participant knows it', FORGETFUL, async (cluster) => {
  const { client, db, a, b, partA, partB, putBoth } = await twoParts(cluster, 'n1', 'n2')
  drop(cluster, { command: 'decide', part: partB })
  const question = drop(cluster, { command: 'resolve' })
  await putBoth(client, 'new')
  assert.equal(await db.get(a), 'new')
  cluster.crash('client')
  await cluster.sleep(15_000)
  await forgetCallers(cluster, partA)

  // At last b's part gets to ask. If a's had let the outcome go, it would answer "no" to what it has committed.
  await question.first()
  question.stop()
  assert.equal(await db.get(b), 'new')
})

scenario('a prepare from below the floor is a "no", so an aborted batch stays aborted', FORGETFUL, async (cluster) => {
  const { client, db, a, b, partB, putBoth } = await twoParts(cluster, 'n1', 'n2')
  const late = drop(cluster, { command: 'prepare', part: partB })
  const batch = outcome(putBoth(client, 'new'))
  await late.first()
  await cluster.sleep(50)
  assert.equal(await db.get(a), undefined)
  await forgetCallers(cluster, partB)

  // a's part has aborted by now. The caller holds its "yes", so one from b's part would have it announce a commit.
  const vote = overhear(cluster, { type: 'written', from: 'n2', to: 'client' })
  late.deliver()
  assert.equal((await vote.first()).result.status, 'forgotten')
  assert.equal(await batch, 'RING_OUTCOME_UNKNOWN')
  assert.deepEqual(await db.getMany([a, b]), [undefined, undefined])
})

for (const [when, lost, expected] of [
  ['with one part prepared', { command: 'prepare', to: 'n2' }, 'old'],
  ['with every part prepared', { command: 'decide' }, 'new'],
]) {
  scenario(`a caller killed ${when} blocks no key for more than two seconds`, THREE_PARTS, async (cluster) => {
    const { client, db, a, b, putBoth } = await twoParts(cluster, 'n1', 'n2')
    for (const key of [a, b]) await db.put(key, 'old')
    const message = drop(cluster, { ...lost, from: 'client' })
    const yes = overhear(cluster, { type: 'written', from: 'n1', to: 'client' })
    outcome(putBoth(client, 'new'))
    await Promise.all([message.first(), yes.first()])
    cluster.powerCut('client')

    const updates = [a, b].map((key) => db.update(key, (value) => `${value}, updated`, { timeout: 2000 }))
    assert.deepEqual(await Promise.all(updates), [`${expected}, updated`, `${expected}, updated`])
  })
}

scenario(
  '64 concurrent batches on three nodes share one key, and all finish',
  { options: { parts: 48 } },
  async (cluster) => {
    const batch = (n) => ['shared', `own/${n}`, `other/${n}`].map((key) => ({ type: 'put', key, value: `${n}` }))
    await Promise.all(upTo(64).map((n) => cluster.node(`n${1 + (n % 3)}`).batch(batch(n))))
    const last = Number(await cluster.node('n1').get('shared'))
    const model = new Map([...upTo(64), last].flatMap(batch).map(({ key, value }) => [key, value]))
    await assertHolds(cluster.node('n2'), model)
  },
)

/**
 * Both parts log "yes", and the caller is cut off before it hears. One part's master freezes, the others finish and
 * forget the transaction and its caller, and then the frozen one asks about it. At last the caller tries again.
 */
async function retryAfterLateResolve(cluster, write) {
  const parts = await twoParts(cluster, 'n1', 'n2')
  const { db, a, b, partA, putBoth } = parts
  await putBoth(db, '0')
  await cluster.sleep(1000)
  const answers = drop(cluster, { type: 'written', to: 'client' })
  const result = outcome(write(parts))
  await cluster.until(() => answers.caught.length === 2, { every: 1 })
  await cluster.sleep(200)
  cluster.isolate('client')
  answers.stop()
  cluster.pause('n2')
  cluster.isolate('n2')
  await cluster.sleep(9000)
  await (await cluster.connect('passer-by')).put(await keyAt(db, { part: partA }, 'other'), 'v')

  const resolves = overhear(cluster, { command: 'resolve' })
  cluster.resume('n2')
  await cluster.sleep(200)
  for (const id of ['n1', 'n3']) cluster.heal('n2', id)
  await resolves.first()
  await cluster.sleep(1000)
  cluster.heal()
  return { result: await result, values: await db.getMany([a, b]) }
}

const SHORT_MEMORY = { options: { parts: 3 }, limits: { callerMemoryMs: 3000, agelessCallers: 0 } }

scenario(
  'a transaction that a thawed master resolves after it was forgotten is applied once',
  SHORT_MEMORY,
  async (cluster) => {
    const increment = ({ client, a, b }) =>
      client.transaction(
        async (tx) => {
          for (const key of [a, b]) tx.put(key, String(Number(await tx.get(key)) + 1))
        },
        { timeout: 60_000 },
      )
    assert.deepEqual(await retryAfterLateResolve(cluster, increment), {
      result: 'RING_OUTCOME_UNKNOWN',
      values: ['1', '1'],
    })
  },
)

scenario('a batch that was applied and forgotten is not reported as a conflict', SHORT_MEMORY, async (cluster) => {
  const replace = async ({ client, a, b }) => {
    const put = async (key) => ({ type: 'put', key, value: 'new', ifVersion: (await client.getEntry(key)).version })
    return client.batch([await put(a), await put(b)], { timeout: 60_000 })
  }
  assert.deepEqual(await retryAfterLateResolve(cluster, replace), {
    result: 'RING_OUTCOME_UNKNOWN',
    values: ['new', 'new'],
  })
})

scenario(
  'a key that a transaction with a dead part has locked names that part',
  { size: 6, options: { parts: 6 } },
  async (cluster) => {
    const { client, a, partA, partB, putBoth } = await twoParts(cluster, 'n1', 'n4')
    await client.put(a, 'old')
    for (const id of ['n4', 'n5']) cluster.powerCut(id)
    // For all that a's part can tell, b's has logged "yes" and the caller has been told so.
    assert.equal(await outcome(putBoth(client, 'new')), 'RING_OUTCOME_UNKNOWN')

    const cause = new RegExp(`part ${partA} are locked by a transaction that waits for part ${partB} .*"n4", "n5"`)
    for (const db of [cluster.node('n1'), cluster.node('n2'), client]) {
      await assert.rejects(db.get(a, { timeout: 500 }), { code: 'RING_TIMEOUT', message: cause })
      await assert.rejects(db.put(a, 'x', { timeout: 500, ifVersion: 0 }), { message: cause })
    }
    const alarm = await untilAlarm(cluster, 'n2', 'transaction-blocked')
    assert.equal(alarm.member, 'n1')
    assert.match(alarm.message, cause)
    await client.put(await keyAt(client, { part: partA }, 'other'), 'the rest of the part is served')

    await cluster.start('n5')
    assert.equal(await client.get(a), 'old')
    await cluster.start('n4')
    assert.deepEqual((await cluster.healthy()).alarms, [])
  },
)

for (const count of [20, 600]) {
  scenario(
    `a transaction between sound parts is finished while ${count} others wait for a part that is down`,
    { size: 6, options: { parts: 6, healAfter: Infinity } },
    async (cluster) => {
      const { client, a, partA, partB, putBoth, db } = await twoParts(cluster, 'n1', 'n2')
      const partDown = (await client.cluster.locate(await keyAt(client, { owner: 'n4' }))).part
      const pairs = []
      for (const n of upTo(count)) {
        pairs.push([await keyAt(db, { part: partA }, `a${n}/`), await keyAt(db, { part: partDown }, `d${n}/`)])
      }
      // Every one of these transactions is prepared in a's part alone when its caller dies.
      drop(cluster, { command: 'prepare', part: [partB, partDown] })
      for (const keys of pairs) outcome(client.batch(keys.map((key) => ({ type: 'put', key, value: 'v' }))))
      await cluster.sleep(100)
      outcome(putBoth(client, 'v'))
      await cluster.sleep(100)
      for (const id of ['client', 'n4', 'n5']) cluster.crash(id)
      assert.equal(await outcome(db.get(a, { timeout: 5000 })), 'ok')
    },
  )
}
