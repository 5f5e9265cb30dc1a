// Export, import and clear while members fail.
import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { assertCopiesHold, fill, outcome, scenario, untilAlarm, upTo } from './stage.js'

async function exportOf(db) {
  return Buffer.concat(await db.export().toArray())
}

for (const delay of upTo(6).map((step) => 4 * step)) {
  scenario(`clear and import go on through a power cut ${delay} ms in`, { options: { parts: 6 } }, async (cluster) => {
    const db = cluster.node('n2')
    const model = await fill(db, 200)
    const [{ version }, backup] = [await db.getEntry('filled/7'), await exportOf(db)]
    const { value: synced } = await db.watch()[Symbol.asyncIterator]().next()
    for (const [victim, work] of [
      ['n1', () => db.clear()],
      ['n3', () => db.import(Readable.from([backup]))],
    ]) {
      await Promise.all([work(), cluster.sleep(delay).then(() => cluster.powerCut(victim))])
      await cluster.start(victim)
      await cluster.healthy()
    }
    await assertCopiesHold(cluster, model)
    assert.ok((await db.getEntry('filled/7')).version > version)
    const resumed = async () => {
      for await (const event of cluster.node('n3').watch({ from: synced.cursor })) assert.equal(event.type, 'synced')
    }
    assert.equal(await outcome(resumed()), 'RING_CURSOR_EXPIRED')
  })
}

scenario('an import whose caller dies is not taken for a whole one', { options: { parts: 6 } }, async (cluster) => {
  const model = await fill(cluster.node('n1'), 200)
  const backup = await exportOf(cluster.node('n1'))
  await cluster.node('n1').clear()
  const half = new Readable({ read() {} })
  half.push(backup.subarray(0, backup.length / 2))
  outcome(cluster.node('n1').import(half))
  await untilAlarm(cluster, 'n2', 'import-unfinished')
  cluster.crash('n1')
  assert.equal(await outcome(cluster.node('n2').ready()), 'RING_CONFIG')
  await cluster.node('n2').import(Readable.from([backup]))
  await cluster.start('n1')
  await assertCopiesHold(cluster, model)
})
