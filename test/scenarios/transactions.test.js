// Writes and reads that span parts: batches, and the one consistent state that a scan sees.
import assert from 'node:assert/strict'
import { assertHolds, drop, fill, keyAt, outcome, overhear, repeat, scenario, upTo } from './stage.js'

const THREE_PARTS = { options: { parts: 3 } }
const FORGETFUL = { ...THREE_PARTS, limits: { sessionMs: 500, agelessSessions: 0 } }

/** A client, a key `a` in a part that n1 serves, and a key `b` in one that n2 serves. */
async function twoParts(cluster) {
  const client = await cluster.connect('client')
  const [a, b] = [await keyAt(client, { owner: 'n1' }), await keyAt(client, { owner: 'n2' })]
  const [partA, partB] = [(await client.cluster.locate(a)).part, (await client.cluster.locate(b)).part]
  const putBoth = (db, value) => db.batch([a, b].map((key) => ({ type: 'put', key, value })))
  return { client, a, b, partA, partB, putBoth, db: cluster.node('n3') }
}

/** A part forgets its idle callers when a new one comes. */
async function forgetCallers(cluster, part) {
  await cluster.sleep(1000)
  const newcomer = await cluster.connect('newcomer')
  await newcomer.put(await keyAt(newcomer, { part }, 'other'), 'v')
}

scenario('an outcome is kept until every participant knows it', FORGETFUL, async (cluster) => {
  const { client, db, a, b, partA, partB, putBoth } = await twoParts(cluster)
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
  const { client, db, a, b, partB, putBoth } = await twoParts(cluster)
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
    const { client, db, a, b, putBoth } = await twoParts(cluster)
    await putBoth(db, 'old')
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

scenario(
  'a scan notices a key that is created and deleted again between its pin and its vote',
  THREE_PARTS,
  async (cluster) => {
    // At every moment a or b exists. Each part is looked at twice, both times while its own key is absent.
    const { client, db, a, b } = await twoParts(cluster)
    await db.put(b, 'v')
    const pinOfB = drop(cluster, { query: 'pin', to: 'n2' })
    const secondLookAtA = drop(cluster, { query: 'confirm', to: 'n1' })
    const scan = client.keys().all()
    await pinOfB.first()
    await cluster.sleep(20)
    await db.put(a, 'v')
    await db.del(b)

    pinOfB.deliver()
    await secondLookAtA.first()
    await cluster.sleep(20)
    await db.put(b, 'v')
    await db.del(a)
    secondLookAtA.deliver()
    assert.deepEqual(await scan, [b])
  },
)

scenario(
  'a scan notices a create that is only prepared in one part and applied in another',
  THREE_PARTS,
  async (cluster) => {
    const { client, db, a, b, partB, putBoth } = await twoParts(cluster)
    drop(cluster, { command: 'decide', part: partB })
    await putBoth(db, 'new')
    assert.equal(await client.get(a), 'new')
    assert.deepEqual(await client.keys().all(), [a, b].sort())
  },
)

/** Keeps a and b so busy that the client's scan asks for a pause. Its pin of b's part is then held up. */
async function scanThatPauses(cluster) {
  const parts = await twoParts(cluster)
  const { client, db, putBoth } = parts
  const progress = { batches: 0 }
  const write = (n, lane) => putBoth(db, `${lane}/${n}`).then(() => progress.batches++)
  const stop = repeat(cluster, write, { lanes: 2, gap: 0 })
  await cluster.until(() => progress.batches > 0)
  const pin = drop(cluster, { query: 'pin', to: 'n2', where: ({ query }) => query.paused })
  const turnedAway = overhear(cluster, { type: 'declined', reason: 'paused' })
  const scan = client.values().all()
  await pin.first()
  return { scan, pin, turnedAway, progress, stop }
}

scenario('a pause turns fresh prepares away, and their batches go through after it', THREE_PARTS, async (cluster) => {
  const { scan, pin, turnedAway, stop } = await scanThatPauses(cluster)
  await turnedAway.first()
  pin.deliver()
  const [a, b] = await scan
  assert.equal(a, b)
  await stop()
})

scenario('a pause is timed: writes go on after the scanner has died', THREE_PARTS, async (cluster) => {
  const { progress, stop } = await scanThatPauses(cluster)
  cluster.powerCut('client')
  const enough = progress.batches + 10
  await cluster.until(() => progress.batches > enough, { within: 1000 })
  await stop()
})

scenario(
  'a pause that runs out between two pins does not stand in for the second vote',
  THREE_PARTS,
  async (cluster) => {
    const { scan, pin, progress, stop } = await scanThatPauses(cluster)
    const enough = progress.batches + 5
    await cluster.until(() => progress.batches > enough)
    await stop()
    pin.deliver()
    const [a, b] = await scan
    assert.equal(a, b)
  },
)

scenario(
  'a full scan finishes under full write load, and sees one state',
  { size: 5, options: { parts: 10 } },
  async (cluster) => {
    const accounts = upTo(24).map((n) => `account/${n}`)
    await cluster.node('n1').batch(accounts.map((key) => ({ type: 'put', key, value: '100' })))
    let transfers = 0
    const transfer = async (n, lane) => {
      const [from, to] = [accounts[(lane * 5 + n) % 24], accounts[(lane * 5 + n + 1 + lane) % 24]]
      await cluster.node(`n${1 + (lane % 5)}`).transaction(async (tx) => {
        tx.put(from, `${Number(await tx.get(from)) - 1}`)
        tx.put(to, `${Number(await tx.get(to)) + 1}`)
      })
      transfers++
    }
    const stopTransfers = repeat(cluster, transfer, { lanes: 5, gap: 0 })
    const stopPuts = repeat(
      cluster,
      (n, lane) => cluster.node(`n${1 + (lane % 5)}`).put(`zero/${lane}/${n % 9}`, '0'),
      { lanes: 10, gap: 0 },
    )
    for (const { db } of cluster.members) {
      const enough = transfers + 10
      await cluster.until(() => transfers > enough, { every: 5 })
      const values = await db.values().all()
      assert.equal(
        values.reduce((sum, value) => sum + Number(value), 0),
        2400,
      )
    }
    await Promise.all([stopTransfers(), stopPuts()])
  },
)

scenario(
  'a scan whose node dies fails clearly and never ends short',
  { ...THREE_PARTS, limits: { pageBytes: 500 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const model = await fill(client, 200, 50)
    const iterator = client.iterator()
    await iterator.nextv(10)
    cluster.crash('n2')
    await assert.rejects(iterator.all(), { code: 'RING_TIMEOUT', message: /"n2", and is lost/ })
    await assertHolds(client, model)
  },
)

scenario(
  'a scan goes on, in its old state, when its node was only cut off for a while',
  { ...THREE_PARTS, limits: { pageBytes: 500 } },
  async (cluster) => {
    const client = await cluster.connect('client')
    const model = await fill(client, 200, 50)
    const iterator = client.iterator()
    const first = await iterator.nextv(10)
    cluster.isolate('n2')
    const rest = iterator.all()
    await cluster.node('n1').clear()
    cluster.heal()
    assert.deepEqual(new Map([...first, ...(await rest)]), model)
  },
)
