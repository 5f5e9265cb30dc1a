// What comes back from the past: a directory that was replaced, and answers meant for an earlier run.
import assert from 'node:assert/strict'
import { partOf } from '../../lib/base/data.ts'
import { assertNoAnswer, drop, outcome, overhear, scenario, untilLocal, upTo } from './stage.js'

scenario('where w = L, a directory that was swapped out neither answers nor leads', { size: 2 }, async (cluster) => {
  await cluster.node('n1').put('k', 'old')
  await cluster.close('n2')
  const unmounted = cluster.disk('n2').backUp()
  cluster.wipe('n2')
  await cluster.start('n2')
  await cluster.healthy()
  await cluster.node('n1').put('k', 'new')
  await cluster.close('n2')

  cluster.disk('n2').putBack(unmounted)
  cluster.isolate('n2')
  await assertNoAnswer(await cluster.start('n2'), 'k')
  cluster.crash('n1')
  await cluster.start('n1')
  const promises = drop(cluster, { type: 'promise' })
  cluster.heal()
  await cluster.sleep(300)
  promises.deliver()
  for (const id of ['n2', 'n1']) assert.equal(await cluster.node(id).get('k'), 'new')
})

scenario('a restarted member asks under ids that its last run did not use', async (cluster) => {
  const ids = async () => {
    const requests = overhear(cluster, { type: ['write', 'ask', 'query'], from: 'n2' })
    const db = await cluster.start('n2')
    await db.put('k', 'v')
    await db.get('k')
    await db.cluster.status()
    requests.stop()
    return requests.heard.map(({ type, id }) => `${type} ${id}`)
  }
  cluster.crash('n2')
  const first = await ids()
  cluster.crash('n2')
  const second = await ids()
  assert.ok(second.length >= 3 && second.every((id) => !first.includes(id)))
})

scenario('a master that cannot commit stops taking writes', { limits: { backlogBytes: 100_000 } }, async (cluster) => {
  drop(cluster, { type: 'accepted' })
  const put = (i) => outcome(cluster.node('n1').put(`k${i}`, 'x'.repeat(10_000), { timeout: 1000 }))
  const outcomes = await Promise.all(upTo(100).map(put))
  assert.ok(outcomes.filter((code) => code === 'RING_OUTCOME_UNKNOWN').length < 20)
})

scenario(
  'an update keeps an expiry that passes between its prepare and its commit',
  { options: { parts: 8 } },
  async (cluster) => {
    const db = await cluster.connect('client')
    await db.put('k', '1', { ttl: 500 })
    await untilLocal(cluster, 'n2', 'k', '1')
    const decides = drop(cluster, { type: 'write', command: 'decide' })
    const lock = await db.lock(['a', 'b', 'c'].find((name) => partOf(`l${name}`, 8) !== partOf('dk', 8)))
    await db.update('k', () => '2', { ifLock: lock })
    await decides.first()
    await cluster.sleep(600)
    decides.deliver()
    assert.equal(await db.get('k'), undefined)
  },
)
