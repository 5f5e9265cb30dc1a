import { randomBytes } from 'node:crypto'
import { readdir, realpath, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { ignore } from '../base/async.ts'
import { codeOf, RingError } from '../base/errors.ts'
import { levelCause, unlessMissing } from './files.ts'

export type Release = () => Promise<void>

/** Opening a LevelDB writes a little. This much is kept aside for it, so that a node can start on a full disk. */
const SPARE_BYTES = 64 * 1024

const HELD: unique symbol = Symbol.for('ring-level.locked-directories')
const shared: typeof globalThis & { [HELD]?: Set<string> } = globalThis

/**
 * Node has no file locks, so this borrows those of empty LevelDBs, which end with the process.
 * A refused open of a LevelDB drops the lock that the same process holds on it against others. So only the one
 * handle that has got past `threads`, where LevelDB keeps out the rest of this process, ever tries `processes`.
 */
export async function lockDirectory(location: string): Promise<Release> {
  // LevelDB knows a folder by its path, and only within one copy of its library. This set covers the rest.
  shared[HELD] ??= new Set()
  const held = shared[HELD]
  const path = await realpath(location)
  const { dev, ino } = await stat(path, { bigint: true })
  const key = `${dev}:${ino}`
  if (held.has(key)) throw locked(location)
  held.add(key)

  const spare = join(path, 'locks', 'spare')
  const lockHolders: ClassicLevel[] = []
  async function release(): Promise<void> {
    try {
      for (const lockHolder of lockHolders.splice(0).reverse()) await lockHolder.close()
    } finally {
      held.delete(key)
    }
  }
  try {
    for (const name of ['threads', 'processes'])
      lockHolders.push(await openLockHolder(join(path, 'locks', name), spare))
  } catch (error) {
    await release()
    throw isLocked(error) ? locked(location, { cause: levelCause(error) }) : error
  }
  await keepSpare(spare).catch(ignore)
  return release
}

/** Random, or a file system that compresses would keep no room. */
async function keepSpare(path: string): Promise<void> {
  if ((await unlessMissing(stat(path)))?.size !== SPARE_BYTES) await writeFile(path, randomBytes(SPARE_BYTES))
}

async function openLockHolder(path: string, spare: string): Promise<ClassicLevel> {
  const lockHolder = new ClassicLevel(path)
  try {
    await lockHolder.open()
  } catch (error) {
    if (isLocked(error)) throw error
    await rm(spare, { force: true })
    // It holds no data, so damage is cleared away. LOCK stays: another process may have taken it by now.
    for (const name of await readdir(path).catch(() => [])) {
      if (name !== 'LOCK') await rm(join(path, name), { force: true })
    }
    await lockHolder.open()
  }
  return lockHolder
}

function isLocked(error: unknown): boolean {
  return codeOf(levelCause(error)) === 'LEVEL_LOCKED'
}

function locked(location: string, options?: ErrorOptions): RingError {
  const next = 'Close the other one first, or give each node a directory of its own.'
  return new RingError('LEVEL_LOCKED', `${location} is open in another process or handle. ${next}`, options)
}
