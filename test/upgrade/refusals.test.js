import assert from 'node:assert/strict'
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { join, relative } from 'node:path'
import { test } from 'node:test'
import { freeAddress, until } from '../../docs/examples/demo/fleet.js'
import { NO_FIRST_RELEASE as skip } from './first-release.js'
import { NEW, OLD, withFounders } from './mixed-cluster.js'

/** Every file's bytes, but for those in `locks/`, which any open touches. */
function contentsOf(directory) {
  return readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(directory, join(entry.parentPath, entry.name)))
    .filter((name) => !name.startsWith('locks'))
    .sort()
    .map((name) => [name, readFileSync(join(directory, name))])
}

/** Starts a member of the first release, and ends it once it has been told why it is refused. */
async function assertRefused({ processes, load }, id, options) {
  const child = await processes.start(id, { ...OLD, ...options })
  const alarm = await until(`${id} is refused`, async () => {
    return (await child.call('status')).alarms.find(({ kind }) => kind === 'refused')
  })
  assert.match(alarm.message, /upgraded/)
  await load.advance()
  await child.kill()
}

test('an upgraded cluster has no way in for a member of the first release', { skip }, (t) =>
  withFounders([NEW, NEW, OLD], async (cluster) => {
    const { processes } = cluster
    await cluster.restart('n3', NEW)
    await cluster.untilRisen()

    await t.test('one that tries to join is told why, and does not enter the map', async () => {
      const seeds = processes.members.map(({ address }) => address)
      await assertRefused(cluster, 'n4', { seeds: undefined, id: 'n4', address: await freeAddress(), join: seeds })
      const { members } = await processes.node('n1').call('status')
      assert.deepEqual(
        members.map(({ id }) => id),
        processes.ids,
      )
    })

    await t.test('the first release refuses an upgraded directory, and leaves it as it was', async () => {
      await cluster.kill('n3')
      const before = contentsOf(processes.directory('n3'))
      await assert.rejects(processes.start('n3', OLD), /has format 2.*open it with a newer version/)
      assert.deepEqual(contentsOf(processes.directory('n3')), before)
      await cluster.start('n3', NEW)
      await processes.healthy()
    })

    await t.test('one that comes back on an empty directory is told why, and gets in once it is upgraded', async () => {
      await cluster.kill('n3')
      rmSync(processes.directory('n3'), { recursive: true })
      await assertRefused(cluster, 'n3')
      await cluster.start('n3', NEW)
      await cluster.untilRisen()
    })
  }),
)
