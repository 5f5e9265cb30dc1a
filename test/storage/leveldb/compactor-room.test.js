import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdtemp, rmdir } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import { Directory } from '../../../lib/storage/directory.ts'
import { readAll } from '../directories.js'

const [KiB, MiB] = [2 ** 10, 2 ** 20]
const LIMITS = { deadBytes: 64 * KiB, sliceBytes: MiB, sampleBytes: 16 * KiB, pauseMs: 2, restFactor: 0 }
const COUNT = 3000
const slow = { timeout: 120_000 }
const record = (n) => `d${String(n).padStart(5, '0')}`

test('no compaction under a reader fills the disk, and one follows once there is room', slow, async (t) => {
  const folder = await mkdtemp(join(tmpdir(), 'ring-level-disk-'))
  const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=34m', 'tmpfs', folder]).status === 0
  const disk = new Directory(join(folder, 'data'), { compaction: LIMITS })
  t.after(async () => {
    await disk.unlock()
    if (mounted) execFileSync('umount', [folder])
    await rmdir(folder)
  })
  if (!mounted) return t.skip('this user may not mount a tmpfs')

  // 24 MiB in tables, which leaves 10 MiB of room.
  const numbers = Array.from({ length: COUNT }, (_, n) => n)
  await disk.lock()
  const db = new ClassicLevel(join(folder, 'data', 'records'), { valueEncoding: 'buffer', writeBufferSize: MiB })
  for (const n of numbers) await db.put(record(n), randomBytes(8 * KiB))
  await db.compactRange('e', 'f')
  await db.close()
  const store = await disk.openRecords(false)

  const reader = store.snapshot()
  await store.write(new Map(numbers.filter((n) => n % 2 === 0).map((n) => [record(n), null])))
  // Every pass lists the tables a few times, so this many listings span several whole passes.
  const { mock } = t.mock.method(ClassicLevel.prototype, 'getProperty')
  while (mock.callCount() < 300) await sleep(2, undefined, { signal: t.signal })
  await store.write(new Map([['e', Buffer.from('small')]]))

  reader.close()
  execFileSync('mount', ['-o', 'remount,size=128m', folder])
  while ((await disk.room()) < 110 * MiB) await sleep(2, undefined, { signal: t.signal })
  assert.equal((await readAll(store)).size, COUNT / 2 + 1)
})
