import assert from 'node:assert/strict'
import { mkdtemp, rm, stat, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { AppendFile } from '../../../lib/storage/log/append-file.ts'

const MiB = 1024 * 1024

test('the filler ahead grows with the small writes since the last large one', async (t) => {
  const folder = await mkdtemp(join(tmpdir(), 'ring-append-'))
  t.after(() => rm(folder, { recursive: true }))
  const path = join(folder, 'log')
  await writeFile(path, '')
  const file = await AppendFile.open(path)
  const sizes = []
  for (const bytes of [MiB, 100, 100, 100, MiB]) {
    await file.write(Buffer.alloc(bytes))
    sizes.push((await stat(path)).size - MiB)
  }
  await file.close()
  assert.deepEqual(sizes, [0, 200, 200, 600, MiB + 300])
})
