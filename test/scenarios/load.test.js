// More work than the cluster can take, and upkeep that has to keep up with it.
import assert from 'node:assert/strict'
import { assertCopiesHold, eventsOf, fill, follow, outcome, overhear, scenario, startLoad, upTo } from './stage.js'

scenario('what cannot be done in time is refused at once, and nothing that is taken times out', async (cluster) => {
  cluster.network.latency = 55
  const db = await cluster.connect('client')
  const takeovers = eventsOf(cluster.node('n2'), 'takeover')
  const puts = []
  for (let round = 0; round < 150; round++) {
    const began = cluster.world.now
    const ended = (code, key) => ({ code, key, ms: cluster.world.now - began })
    for (const key of upTo(300).map((i) => `${round}/${i}`)) {
      puts.push(outcome(db.put(key, '', { timeout: 2000 })).then((code) => ended(code, key)))
    }
    await cluster.sleep(15)
  }
  const results = await Promise.all(puts)
  const having = (wanted) => results.filter(({ code }) => code === wanted)
  assert.deepEqual([...new Set(results.map(({ code }) => code))].sort(), ['RING_OVERLOADED', 'ok'])
  assert.ok(having('RING_OVERLOADED').every(({ ms }) => ms < 10))
  assert.deepEqual(
    await db.keys().all(),
    having('ok')
      .map(({ key }) => key)
      .sort(),
  )
  assert.deepEqual(takeovers, [])
})

scenario('a burst that can be done in time is not refused', async (cluster) => {
  const model = await fill(cluster.node('n2'), 20_000)
  await assertCopiesHold(cluster, model)
})

for (const parts of [1, 48]) {
  scenario(`a takeover is not taken for overload, with parts: ${parts}`, { options: { parts } }, async (cluster) => {
    const db = await cluster.connect('client')
    await db.ready()
    const puts = []
    for (let round = 0; round < 90; round++) {
      if (round === 10) cluster.isolate('n1')
      for (const i of upTo(250)) puts.push(outcome(db.put(`${round}/${i}`, '')))
      await cluster.sleep(10)
    }
    assert.deepEqual(new Set(await Promise.all(puts)), new Set(['ok']))
    cluster.heal()
  })
}

scenario(
  'a lost disk is rebuilt with one copy, though installing it outlasts the log that is kept for laggards',
  { limits: { tailBytes: 1000, logBytes: 5000, flushMs: 10, flushRows: 50, pageBytes: 1000, backlogBytes: 50_000 } },
  async (cluster) => {
    const db = cluster.node('n1')
    const filled = await fill(db, 3000)
    const stop = startLoad(cluster, db, { model: filled, lanes: 4, gap: 5 })
    cluster.crash('n2')
    cluster.wipe('n2')
    const installs = overhear(cluster, {
      query: 'install',
      to: 'n2',
      where: ({ query }) => query.states.some(({ part }) => part === 0),
    })
    cluster.disk('n2').latency = 10
    await cluster.start('n2')
    await cluster.healthy()
    await assertCopiesHold(cluster, await stop())
    assert.equal(installs.heard.length, 1)
  },
)

scenario(
  'a change that a wrong clock dated next year does not stop the trimming of history',
  { members: 'lone', limits: { historyBytes: 20_000, historyGraceMs: 500 } },
  async (cluster) => {
    const db = cluster.node('n1')
    cluster.setClock('n1', 365 * 86_400_000)
    await db.put('k', 'misdated')
    await cluster.sleep(500)
    cluster.setClock('n1', 0)
    const watcher = db.watch({ initial: true })
    let cursor
    for await (const event of watcher) {
      if (event.type !== 'synced') continue
      cursor = event.cursor
      break
    }
    for (const n of upTo(100)) {
      await db.put('k', `${n}`.repeat(1000))
      await cluster.sleep(100)
    }
    const resumed = follow(db, { from: cursor })
    await cluster.sleep(500)
    assert.equal(resumed.events.length, 0)
    assert.equal(await resumed.ended, 'RING_CURSOR_EXPIRED')
  },
)
