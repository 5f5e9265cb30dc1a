// A copy to an empty replica, whose rows are not staged.
import assert from 'node:assert/strict'
import { assertCopiesHold, drop, dropIfSent, fill, overhear, repeat, scenario, upTo } from './stage.js'

const SMALL_STEPS = { limits: { flushMs: 10, flushRows: 10, pageBytes: 1000 } }

const storedKeys = (cluster, id) => cluster.disk(id).table.keys
const recordsOn = (cluster, id) => storedKeys(cluster, id).filter((key) => key.includes('filled/'))

async function fillAndWipe(cluster) {
  const model = await fill(cluster.node('n1'), 200, 100)
  cluster.crash('n2')
  cluster.wipe('n2')
  return model
}

/** Rows that an earlier attempt has left behind would bring these back. */
async function deleteSome(cluster, model) {
  const keys = [...model.keys()].filter((_, at) => at % 2 === 0)
  await cluster.node('n1').batch(keys.map((key) => ({ type: 'del', key })))
  for (const key of keys) model.delete(key)
}

scenario('a wiped member writes each record once', SMALL_STEPS, async (cluster) => {
  const model = await fillAndWipe(cluster)
  const install = drop(cluster, { query: 'install', to: 'n2', where: ({ query }) => query.states[0].part === 0 })
  await cluster.start('n2')
  await install.first()
  await cluster.sleep(200)
  const [before, { rows }] = [recordsOn(cluster, 'n2'), cluster.disk('n2').table.snapshot()]
  install.deliver()
  await assertCopiesHold(cluster, model)
  assert.deepEqual(before, recordsOn(cluster, 'n1'))
  assert.ok(before.every((key) => cluster.disk('n2').table.rows.get(key) === rows.get(key)))
})

for (const [query, delays] of Object.entries({ chunk: [10, 30], install: upTo(6) })) {
  for (const ms of delays) {
    scenario(`a rebuild outlasts a power cut ${ms} ms after its first ${query}`, SMALL_STEPS, async (cluster) => {
      const model = await fillAndWipe(cluster)
      const sent = overhear(cluster, { query, to: 'n2' })
      await cluster.start('n2')
      await sent.first()
      await cluster.sleep(ms)
      cluster.powerCut('n2')
      await deleteSome(cluster, model)
      await cluster.start('n2')
      await assertCopiesHold(cluster, model)
      assert.deepEqual(recordsOn(cluster, 'n2'), recordsOn(cluster, 'n1'))
    })
  }
}

scenario('a rebuild that loses its sender leaves no rows, and shows none meanwhile', SMALL_STEPS, async (cluster) => {
  const model = await fillAndWipe(cluster)
  const held = drop(cluster, { query: 'chunk', to: 'n2', where: ({ query }) => query.sequence > 3 })
  await cluster.start('n2')
  await held.first()
  await cluster.sleep(200)
  assert.ok(recordsOn(cluster, 'n2').length > 0)
  assert.equal((await cluster.node('n2').keys({ consistency: 'local' }).all()).length, model.size)

  cluster.crash('n1')
  await cluster.until(() => recordsOn(cluster, 'n2').length === 0, { what: 'the rows to be deleted' })
  await cluster.start('n1')
  await deleteSome(cluster, model)
  held.stop()
  await assertCopiesHold(cluster, model)
})

const MIRRORS = ['m1', 'm2']
const MIRRORED = {
  ...SMALL_STEPS,
  members: [
    ...['n1', 'n2', 'n3'].map((id) => ({ id })),
    ...MIRRORS.map((id) => ({ id, role: 'mirror', units: ['n1'] })),
  ],
}

/** Both come back empty, and n1 learns of that at one moment. */
async function wipeMirrors(cluster) {
  for (const id of MIRRORS) cluster.crash(id)
  for (const id of MIRRORS) cluster.wipe(id)
  const answers = MIRRORS.map((from) => drop(cluster, { type: 'rejected', from }))
  for (const id of MIRRORS) await cluster.start(id)
  for (const answer of answers) await answer.first()
  for (const answer of answers) answer.deliver()
}

scenario('one reading of the store serves the copies to two members', MIRRORED, async (cluster) => {
  const model = await fill(cluster.node('n1'), 200, 100)
  await cluster.sleep(1000)
  const { table } = cluster.disk('n1')
  const [snapshot, read] = [table.snapshot.bind(table), []]
  table.snapshot = () => {
    const { keys, rows } = snapshot()
    return { keys, rows: { get: (key) => read.push(key) && rows.get(key) } }
  }
  const timesRead = () => read.filter((key) => key === 'dfilled/99').length
  await cluster.node('n1').keys({ consistency: 'local' }).all()
  const once = timesRead()
  await wipeMirrors(cluster)
  await cluster.healthy()
  assert.equal(timesRead(), 2 * once)
  await assertCopiesHold(cluster, model)
})

scenario(
  'a copy that is stuck does not stop the other of its pass, and goes on by itself',
  MIRRORED,
  async (cluster) => {
    const model = await fill(cluster.node('n1'), 200, 100)
    await cluster.sleep(1000)
    const held = drop(cluster, { query: 'chunk', to: 'm1', where: ({ query }) => query.sequence > 1 })
    const offers = overhear(cluster, { query: 'offer', to: 'm1' })
    const install = overhear(cluster, { query: 'install', to: 'm2' })
    await wipeMirrors(cluster)
    await install.first()
    held.deliver()
    await assertCopiesHold(cluster, model)
    assert.equal(
      new Set(offers.heard.filter(({ query }) => query.parts[0].part === 0).map(({ query }) => query.token)).size,
      1,
    )
  },
)

scenario(
  'a copy that is slow at every page does not set the pace for the other of its pass',
  { ...MIRRORED, limits: { ...MIRRORED.limits, pageBytes: 200 } },
  async (cluster) => {
    const model = await fill(cluster.node('n1'), 200, 100)
    await cluster.sleep(1000)
    const install = overhear(cluster, { query: 'install', to: 'm2' })
    const delayChunks = async () => {
      const held = dropIfSent(cluster, { query: 'chunk', to: 'm1' })
      await cluster.sleep(500)
      held.deliver()
    }
    const stop = repeat(cluster, delayChunks, { gap: 0 })
    await wipeMirrors(cluster)
    await cluster.until(() => install.heard[0], { within: 5000, what: "m2's copy to end" })
    assert.ok(recordsOn(cluster, 'm1').length < model.size / 2)
    await stop()
    await assertCopiesHold(cluster, model)
  },
)

scenario('a receiver that restarts amid a pass gets a whole copy, and so does the other', MIRRORED, async (cluster) => {
  const model = await fill(cluster.node('n1'), 200, 100)
  await cluster.sleep(1000)
  const held = drop(cluster, { query: 'chunk', to: 'm1', where: ({ query }) => query.sequence > 3 })
  await wipeMirrors(cluster)
  await held.first()
  await cluster.sleep(100)
  cluster.powerCut('m1')
  held.stop()
  await deleteSome(cluster, model)
  await cluster.start('m1')
  await assertCopiesHold(cluster, model)
  for (const id of MIRRORS) assert.deepEqual(recordsOn(cluster, id), recordsOn(cluster, 'n1'))
})

const withByte = (at) => (row) => Buffer.from(row).fill(row.at(at) ^ 1, at, at + 1)

for (const [what, harm] of [
  ['a flipped bit in its value', withByte(50)],
  ["another part's number", withByte(5)],
  ['vanished', () => null],
]) {
  scenario(`no copy is installed from a store in which a row has ${what}`, MIRRORED, async (cluster) => {
    const model = await fill(cluster.node('n1'), 200, 100)
    await cluster.sleep(1000)
    const { table } = cluster.injure('n1')
    const row = table.rows.get('dfilled/7')
    table.write([['dfilled/7', harm(row)]])
    const chunks = overhear(cluster, { query: 'chunk', to: 'm1' })
    cluster.crash('m1')
    cluster.wipe('m1')
    await cluster.start('m1')
    await assertCopiesHold(cluster, model)
    const sent = chunks.heard.flatMap(({ query }) => query.rows).filter(({ key }) => key === 'dfilled/7')
    assert.ok(sent.length > 0 && sent.every((one) => one.row.equals(row)))
  })
}
