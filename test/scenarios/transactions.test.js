// Writes that span parts, and what becomes of them when their caller or their messages are lost.
import assert from 'node:assert/strict'
import { assertHolds, drop, keyAt, outcome, overhear, scenario, twoParts, upTo } from './stage.js'

const THREE_PARTS = { options: { parts: 3 } }
const FORGETFUL = { ...THREE_PARTS, limits: { sessionMs: 500, agelessSessions: 0 } }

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
