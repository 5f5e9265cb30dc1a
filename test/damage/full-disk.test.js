import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { appendFile, mkdtemp, readdir, rm, rmdir, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { until } from '../../docs/examples/demo/fleet.js'
import { Trio } from './trio.js'

const MiB = 1024 * 1024

test('a full disk takes its node out with an alarm, the others go on, and it returns when there is room', async (t) => {
  const disk = await mkdtemp(join(tmpdir(), 'ring-level-disk-'))
  const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=64m', 'tmpfs', disk]).status === 0
  const trio = new Trio()
  t.after(async () => {
    await trio.close()
    if (mounted) execFileSync('umount', [disk])
    await rmdir(disk)
  })
  if (!mounted) return t.skip('this user may not mount a tmpfs')

  let count = 0
  const write = (id) => trio.write(id, [[`key${count++ % 20}`, randomBytes(32 * 1024).toString('hex')]])
  const isOut = async () =>
    (await trio.alarms('n1')).some(({ kind, member }) => kind === 'disk-full' && member === 'n3')
  const ballast = join(disk, 'ballast')
  trio.directories.n3 = join(disk, 'n3')
  await trio.found()
  await write('n3')

  await assert.rejects(writeFile(ballast, Buffer.alloc(64 * MiB)), { code: 'ENOSPC' })
  await until('n3 is out', () => write('n3').then(isOut))
  for (const id of ['n1', 'n2', 'n3']) {
    await write(id)
    await trio.assertReads(id)
  }
  assert.equal((await trio.nodes.n1.call('status')).healthy, false)

  // A restart does not help, and must not keep the application from starting.
  await trio.nodes.n3.kill()
  await assert.rejects(appendFile(ballast, Buffer.alloc(64 * MiB)), { code: 'ENOSPC' })
  await trio.start('n3')
  await until('n3 is still out', () => write('n3').then(isOut))

  await rm(ballast)
  await trio.recovered()
  assert.equal(await isOut(), false)
  assert.deepEqual((await readdir(trio.directories.n3)).sort(), ['identity', 'locks', 'log', 'records'])
  await trio.nodes.n1.kill()
  await write('n3')
  await trio.assertReads('n2')
})
