import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { upTo } from '../base/collections.ts'
import { RECORDS_FOLDER } from '../storage/directory.ts'
import type { RecordStore } from '../storage/disk.ts'
import { attempt, unlessMissing } from '../storage/files.ts'
import type { Operation } from '../storage/leveldb/format.ts'
import { LevelStore } from '../storage/leveldb/store.ts'
import { bodyAt, decodeGroup, type Group, HEADER_BYTES } from '../storage/log/format.ts'
import { type RecoveredLog, replayGroups } from '../storage/log/recovery.ts'
import { LOG_FILE } from '../storage/log/writer.ts'
import { isIntact } from '../storage/rows/format.ts'
import type { Defer } from './clean-up.ts'
import { journalOperations, tableOperations } from './salvage-level.ts'
import { scratchFolder } from './scratch.ts'
import { type Contents, type Progress, readContents } from './stopped.ts'

const FLUSH_BYTES = 4 * 1024 * 1024

/** A scratch store with, for each key, the newest row in any file that passes its checksums. */
export async function salvageRecords(directory: string, defer: Defer, progress: Progress): Promise<Contents> {
  const folder = join(directory, RECORDS_FOLDER)
  const names = ((await unlessMissing(readdir(folder))) ?? []).filter((name) => /^\d+\.(ldb|log|kept)$/.test(name))
  const store = await LevelStore.open(join(await scratchFolder(defer), RECORDS_FOLDER), true)
  defer(() => store.close())
  const newest = new NewestRows(store)
  for (const [done, name] of names.entries()) {
    progress(`Salvaging the files of ${directory}`, done, names.length)
    const file = await attempt('read', join(folder, name), () => readFile(join(folder, name)))
    for (const operations of name.endsWith('.ldb') ? tableOperations(file) : journalOperations(file)) {
      for (const operation of operations) newest.offer(operation)
      if (newest.bytes > FLUSH_BYTES) await newest.flush()
    }
  }
  await newest.flush()
  return readContents(store, (done, total) => progress(`Reading ${directory}`, done, total))
}

/** Keeps each key's sequence in the store too, under a key that sorts before every row. */
class NewestRows {
  readonly #store: RecordStore
  #changes = new Map<string, Buffer | null>()
  bytes = 0

  constructor(store: RecordStore) {
    this.#store = store
  }

  offer({ key: bytes, value, sequence }: Operation): void {
    const key = bytes.toString()
    const sequenceKey = `!${key}`
    const known = this.#changes.get(sequenceKey) ?? this.#store.get(sequenceKey)
    if ((known && Number(known.toString()) > sequence) || (value && !isIntact(key, value))) return
    this.#changes.set(sequenceKey, Buffer.from(String(sequence))).set(key, value)
    this.bytes += 64 + 2 * key.length + (value?.length ?? 0)
  }

  async flush(): Promise<void> {
    await this.#store.write(this.#changes)
    this.#changes = new Map()
    this.bytes = 0
  }
}

/** A log for each unbroken run of good groups. Entries name their predecessor, so runs that fit are joined later. */
export async function salvageLog(directory: string): Promise<RecoveredLog[]> {
  const file = (await unlessMissing(readFile(join(directory, LOG_FILE)))) ?? Buffer.alloc(0)
  const runs: Group[][] = [[]]
  let marker = file.subarray(0, 4)
  for (let at = 0; at !== -1 && at + HEADER_BYTES < file.length; ) {
    // The file's first marker may be what is damaged, so each group goes by its own.
    const body = bodyAt(file, at, at)
    const statedEnd = at + HEADER_BYTES + file.readUInt32LE(at + 4)
    if (body) {
      marker = file.subarray(at, at + 4)
      runs.at(-1)?.push(decodeGroup(body, at))
    } else {
      runs.push([])
    }
    at = body || bodyAt(file, statedEnd, statedEnd) ? statedEnd : file.indexOf(marker, at + 1)
  }
  return runs.filter((groups) => groups.length > 0).map(logOf)
}

/** The promises may have been in a lost group. Nothing needs them but the reader, so blank ones stand in. */
function logOf(groups: Group[]): RecoveredLog {
  const records = groups.flatMap((group) => group.records)
  const parts = 1 + records.reduce((highest, { part }) => Math.max(highest, part), -1)
  const blank = upTo(parts).map((part) => ({ type: 'promise', part, incarnation: 0, promised: 0, torn: true }) as const)
  return replayGroups({ groups: [{ logPosition: 0, checkpoint: 0, records: [...blank, ...records] }], torn: false })
}
