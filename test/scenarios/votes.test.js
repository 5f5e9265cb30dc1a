// The timestamp vote, by which a read needs no master, and what it and a takeover must do while a part moves.
import assert from 'node:assert/strict'
import {
  assertNoAnswer,
  carries,
  drop,
  dropIfSent,
  outcome,
  overhear,
  replicasOf,
  scenario,
  untilLocal,
  untilServing,
  WITH_WITNESS,
} from './stage.js'

scenario('r votes meet every write quorum: a replica that missed a write does not answer alone', async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  await untilLocal(cluster, 'n2', 'k', 'old')
  cluster.isolate('n2')
  await cluster.node('n1').put('k', 'new')
  await assertNoAnswer(cluster.node('n2'), 'k')
})

scenario('a vote waits for a write that a replica has accepted and not yet applied', async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  for (const id of ['n2', 'n3']) await untilLocal(cluster, id, 'k', 'old')
  // Only the master learns that the put has committed.
  drop(cluster, { type: 'append', from: 'n1', where: ({ entries }) => entries.length === 0 })
  await cluster.node('n1').put('k', 'new')
  cluster.powerCut('n1')
  assert.equal(await cluster.node('n2').get('k'), 'new')
})

scenario('a witness never wins a vote, even with the newest timestamp', { members: WITH_WITNESS }, async (cluster) => {
  // n2 holds the put and never hears that it has committed. So the witness may trim it, and is ahead of n2.
  drop(cluster, { type: 'append', from: 'n1', to: 'n2', where: ({ entries }) => entries.length === 0 })
  await cluster.node('n1').put('k', 'v')
  await cluster.sleep(1000)
  const ballot = overhear(cluster, { type: 'answer', from: 'w', where: ({ ballot }) => ballot !== null })
  cluster.powerCut('n1')
  const reads = Promise.all(['n2', 'w'].map((id) => cluster.node(id).get('k')))
  assert.equal((await ballot.first()).ballot.pending.index, 0)
  assert.deepEqual(await reads, ['v', 'v'])
})

scenario(
  "a unit that missed a write does not win with the witness's vote",
  { members: WITH_WITNESS },
  async (cluster) => {
    await cluster.node('n1').put('k', 'old')
    await untilLocal(cluster, 'n2', 'k', 'old')
    drop(cluster, { type: 'append', from: 'n1', to: 'n2' })
    await cluster.node('n1').put('k', 'new')
    await cluster.sleep(1000)
    cluster.powerCut('n1')
    assert.equal(await cluster.node('n2').get('k'), 'new')
  },
)

scenario('a target that nobody reaches goes to the master, whose empty entry settles it', async (cluster) => {
  // While n1 sleeps, n3 takes over, leaves a put with n2, and dies. n1 gets to hear none of this.
  const news = drop(cluster, { type: ['hello', 'stand', 'append', 'superseded'], to: ['n1', undefined] })
  cluster.pause('n1')
  await untilServing(cluster, 'n3')
  await cluster.node('n3').put('other', 'v')
  const accepted = drop(cluster, { type: 'accepted', part: 0, from: 'n2' })
  const sent = overhear(cluster, { type: 'append', to: 'n2', where: carries('write') })
  outcome(cluster.node('n3').put('k', 'left hanging'))
  await sent.first()
  await cluster.sleep(20)
  cluster.crash('n3')
  accepted.stop()

  const settle = overhear(cluster, { type: 'ask', to: 'n1', settle: true })
  const empty = overhear(cluster, { type: 'append', part: 0, from: 'n1', where: carries('empty') })
  cluster.resume('n1')
  const read = cluster.node('n2').get('k')
  const { target } = await settle.first()
  assert.ok((await empty.first()).epoch < target.epoch)
  news.stop()
  assert.equal(await read, 'left hanging')
})

/**
 * Moves the part from {n1, n2, n4} to {n1, n3, n4} behind n4's back, and has n1 and n3 write 'new'.
 * n2 and n4 are then a quorum of the old set, and both hold 'old'. All that n2 has is the change of the set:
 * `pending`, as an entry that it has accepted, or `applied`.
 */
async function moveBehindTheBackOfN4(cluster, change) {
  const db = cluster.node('n1')
  await db.put('k', 'old')
  for (const id of ['n2', 'n4']) await untilLocal(cluster, id, 'k', 'old')
  drop(cluster, { type: 'append', part: 0, from: 'n1', to: 'n4' })
  drop(cluster, { type: 'dismiss', part: 0 })
  let joint = Infinity
  const afterJoint = (append) => {
    if (carries('reconfigure')(append)) joint = Math.min(joint, append.previous.index + append.entries.length)
    return change === 'pending' ? append.commit >= joint : carries('write')(append)
  }
  dropIfSent(cluster, { type: 'append', part: 0, from: 'n1', to: 'n2', where: afterJoint })

  outcome(db.cluster.remove('n2'))
  await cluster.until(async () => String(await replicasOf(db)) === 'n1,n3,n4')
  await db.put('k', 'new')
}

for (const [change, rule] of [
  ['pending', 'a pending change of the replica set counts as a write to every key'],
  ['applied', 'a vote whose winner has another replica set than the one asked is held again'],
]) {
  // n4 misses some hellos, and is slow to suspect anyone.
  scenario(rule, { size: 4, options: { suspectAfter: 5000 } }, async (cluster) => {
    const hellos = drop(cluster, { type: 'hello', to: 'n4' })
    await moveBehindTheBackOfN4(cluster, change)
    const master = drop(cluster, { type: 'answer', from: 'n1' })
    const answer = overhear(cluster, { type: 'answer', from: 'n2', to: 'n4' })
    await assertNoAnswer(cluster.node('n4'), 'k', 1000)
    assert.notEqual((await answer.first()).ballot, null)

    hellos.stop()
    master.stop()
    assert.equal(await cluster.node('n4').get('k'), 'new')
  })
}

scenario(
  'a candidate that adopts a log needs r votes in each replica set in force there',
  { size: 4 },
  async (cluster) => {
    await moveBehindTheBackOfN4(cluster, 'pending')
    const promise = drop(cluster, { type: 'promise', part: 0, from: 'n3' })
    const adopted = overhear(cluster, { type: 'fetched', part: 0, from: 'n2', to: 'n4' })
    const appends = overhear(cluster, { type: 'append', part: 0, from: 'n4' })
    cluster.crash('n1')

    // n2's promise would do in the set that n4 knew. The log that comes with it names n3 as well.
    await adopted.first()
    await promise.first()
    await cluster.sleep(300)
    assert.deepEqual(appends.heard, [])
    promise.stop()
    await untilServing(cluster, 'n4')
    await untilLocal(cluster, 'n4', 'k', 'new')
  },
)

scenario("a replica keeps its data and its vote until the part's own set excludes it", { size: 4 }, async (cluster) => {
  const db = cluster.node('n4')
  await db.put('k', 'before')
  const copy = drop(cluster, { query: 'offer', to: 'n3' })
  const removal = db.cluster.remove('n2', { timeout: 60_000 })
  await copy.first()
  await cluster.sleep(1000)
  assert.equal((await db.cluster.status()).members[1].state, 'leaving')

  // The map has given n2's seat to n3, which holds nothing yet. Without n2 there would be no quorum.
  cluster.crash('n1')
  assert.equal(await db.get('k'), 'before')
  await db.put('k', 'after')

  copy.stop()
  await cluster.start('n1')
  await removal
  assert.deepEqual(await replicasOf(db), ['n1', 'n3', 'n4'])
  await untilLocal(cluster, 'n3', 'k', 'after')
})
