// LevelDB passes over a log that it fails to read at its opening, if only for lack of file descriptors, and then
// deletes it. So each log has a second name until the opened store is seen to hold what it holds.
import { copyFile, link, readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel, type DatabaseOptions } from 'classic-level'
import { inRange } from '../../base/data.ts'
import { syncFolder, withFile } from '../files.ts'
import { CHECKPOINTS, END_KEY } from '../rows/format.ts'
import { batchOperations, type Operation } from './format.ts'
import { readJournal } from './journal.ts'

const KEPT = /^\d+\.kept$/
const ROWS_PER_TRIP = 4096
const AS_BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

/** Each is parsed only if it is needed. */
type Batches = (() => Operation[])[]

/**
 * `logs`: the paths of those that LevelDB is about to replay. `holds` tells that the opened store lacks nothing of the
 * batches. Without it, or if it cannot tell, every row is compared.
 */
export async function openLevel<K, V>(
  folder: string,
  logs: string[],
  options: DatabaseOptions<K, V>,
  holds?: (db: ClassicLevel<K, V>, batches: Batches) => Promise<boolean>,
): Promise<ClassicLevel<K, V>> {
  for (const log of logs) await keep(log)
  if (logs.length > 0) await syncFolder(folder)
  const db = new ClassicLevel<K, V>(folder, options)
  await db.open()
  try {
    // Some may be from an opening that was cut short.
    const kept = (await readdir(folder))
      .filter((name) => KEPT.test(name))
      .sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10))
      .map((name) => join(folder, name))
    const batches: Batches = []
    for (const path of kept) await readJournal(path, (batch) => batches.push(() => batchOperations(path, batch)))
    if (batches.length > 0 && !(await holds?.(db, batches))) await repair(db, batches)
    await syncFolder(folder)
    // Oldest first, and each for good: one that outlived a later log would be replayed without it.
    for (const path of kept) {
      await rm(path)
      await syncFolder(folder)
    }
  } catch (error) {
    await db.close()
    throw error
  }
  return db
}

/**
 * Each flush deletes the checkpoint before its own, and the first writes `END_KEY`, so no batch goes missing unseen. A
 * store that is ahead of the batches is left alone: they are stale, and would undo later writes.
 */
export async function holdsLogs(db: ClassicLevel, batches: Batches): Promise<boolean> {
  const [checkpoint, another] = await db.keys({ ...CHECKPOINTS, limit: 2 }).all()
  if (checkpoint === undefined || another !== undefined || !(await db.has(END_KEY))) return false
  for (const batch of batches.toReversed()) {
    const last = batch().findLast(({ key, value }) => value && inRange(CHECKPOINTS, key.toString()))
    if (last) return checkpoint >= last.key.toString()
  }
  return true
}

async function keep(log: string): Promise<void> {
  const kept = log.replace(/log$/, 'kept')
  await rm(kept, { force: true })
  await link(log, kept).catch(() => copyFile(log, kept))
  // A killed process may have left a last batch unsynced, which LevelDB is about to make durable.
  await withFile(kept, 'r+', (file) => file.sync())
}

async function repair<K, V>(db: ClassicLevel<K, V>, batches: Batches): Promise<void> {
  const last = new Map<string, Operation>()
  for (const batch of batches) for (const operation of batch()) last.set(operation.key.toString('latin1'), operation)
  const missed = await missedOf(db, [...last.values()])
  await db.batch<Buffer, Buffer>(
    missed.map(({ key, value }) => (value ? { type: 'put', key, value } : { type: 'del', key })),
    { ...AS_BYTES, sync: true },
  )
}

async function missedOf<K, V>(db: ClassicLevel<K, V>, operations: Operation[]): Promise<Operation[]> {
  const missed: Operation[] = []
  for (let from = 0; from < operations.length; from += ROWS_PER_TRIP) {
    const some = operations.slice(from, from + ROWS_PER_TRIP)
    const keys = some.map(({ key }) => key)
    const found: (Buffer | undefined)[] = await db.getMany<Buffer, Buffer>(keys, AS_BYTES)
    missed.push(...some.filter(({ value }, at) => (value ? !found[at]?.equals(value) : found[at] !== undefined)))
  }
  return missed
}
