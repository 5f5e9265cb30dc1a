// LevelDB passes over a log that it fails to read at its opening, if only for lack of file descriptors, and then
// deletes it. So each log has a second name until the opened store is seen to hold what it holds.
import { copyFile, link, readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { type DatabaseOptions, Level } from 'level'
import { syncFolder, withFile } from './files.ts'
import { batchOperations, type Operation } from './level-format.ts'
import { readJournal } from './level-journal.ts'

const KEPT = /^\d+\.kept$/
const ROWS_PER_TRIP = 4096
const AS_BYTES = { keyEncoding: 'buffer', valueEncoding: 'buffer' }

/** Whether no two batches put this key, so that its presence shows a batch to have been applied. */
type Proves = (key: Buffer) => boolean

/** `logs`: the paths of those that LevelDB is about to replay. */
export async function openLevel<K, V>(
  folder: string,
  logs: string[],
  options: DatabaseOptions<K, V>,
  proves: Proves = () => false,
) {
  for (const log of logs) await keep(log)
  if (logs.length > 0) await syncFolder(folder)
  const db = new Level<K, V>(folder, options)
  await db.open()
  try {
    // Some may be from an opening that was cut short. Nothing has been written since, but for this repair.
    const kept = (await readdir(folder))
      .filter((name) => KEPT.test(name))
      .sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10))
      .map((name) => join(folder, name))
    await repair(db, kept, proves)
    await syncFolder(folder)
    // Oldest first, and each for good: one that outlived a later write would undo it.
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

async function keep(log: string): Promise<void> {
  const kept = log.replace(/log$/, 'kept')
  await rm(kept, { force: true })
  await link(log, kept).catch(() => copyFile(log, kept))
  // A killed process may have left a last batch unsynced, which LevelDB is about to make durable.
  await withFile(kept, 'r+', (file) => file.sync())
}

async function repair<K, V>(db: Level<K, V>, logs: string[], proves: Proves): Promise<void> {
  const batches: (() => Operation[])[] = []
  for (const path of logs) await readJournal(path, (batch) => batches.push(() => batchOperations(path, batch)))
  // LevelDB takes a log's batches in order until a read fails, so the last one vouches for the rest.
  const proof =
    logs.length === 1
      ? batches
          .at(-1)?.()
          .find(({ key, value }) => value && proves(key))
      : undefined
  if (proof && (await missedOf(db, [proof])).length === 0) return

  const last = new Map<string, Operation>()
  for (const batch of batches) for (const operation of batch()) last.set(operation.key.toString('latin1'), operation)
  const missed = await missedOf(db, [...last.values()])
  await db.batch<Buffer, Buffer>(
    missed.map(({ key, value }) => (value ? { type: 'put', key, value } : { type: 'del', key })),
    { ...AS_BYTES, sync: true },
  )
}

async function missedOf<K, V>(db: Level<K, V>, operations: Operation[]): Promise<Operation[]> {
  const missed: Operation[] = []
  for (let from = 0; from < operations.length; from += ROWS_PER_TRIP) {
    const some = operations.slice(from, from + ROWS_PER_TRIP)
    const keys = some.map(({ key }) => key)
    const found: (Buffer | undefined)[] = await db.getMany<Buffer, Buffer>(keys, AS_BYTES)
    missed.push(...some.filter(({ value }, at) => (value ? !found[at]?.equals(value) : found[at] !== undefined)))
  }
  return missed
}
