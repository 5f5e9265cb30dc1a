import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { mkdtemp, readdir, rm, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { LevelStore } from '../../lib/storage/level-store.ts'
import { effectsKey } from '../../lib/storage/row-format.ts'

const MiB = 2 ** 20

test('trimmed history gives its room back, and the rest stays', async (t) => {
  const folder = await mkdtemp(join(tmpdir(), 'ring-level-'))
  t.after(() => rm(folder, { recursive: true }))
  const [written, kept] = [480, 128]
  const row = randomBytes(MiB)
  const key = (n) => effectsKey(n, 0, n)
  let store = await LevelStore.open(folder, true)
  for (let n = 0; n < written; n++)
    await store.write(new Map([[key(n), row], ...(n < kept ? [] : [[key(n - kept), null]])]))
  await store.close()

  const sizes = await Promise.all((await readdir(folder)).map(async (name) => (await stat(join(folder, name))).size))
  const used = sizes.reduce((sum, size) => sum + size) / MiB
  t.diagnostic(`${Math.round(used)} MiB on the disk`)
  assert.ok(used < 2 * kept)
  store = await LevelStore.open(folder, false)
  for (let n = 0; n < written; n++) assert.equal(store.get(key(n))?.equals(row), n < written - kept ? undefined : true)
  await store.close()
})
