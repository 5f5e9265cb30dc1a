import { mkdir, readdir, readFile, rm } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import { invariant, RingError } from '../base/errors.ts'
import { lockDirectory, type Release } from './directory-lock.ts'
import type { Disk, LogFile, RecordStore } from './disk.ts'
import { attempt, type Files, POOLED_FILES, replaceThrough, syncFolder, unlessMissing, writeAll } from './files.ts'
import { COMPACTION_LIMITS, type CompactionLimits } from './leveldb/compactor.ts'
import { LevelStore } from './leveldb/store.ts'
import { AppendFile } from './log/append-file.ts'
import { freeBytesAt, renameWhenFree } from './platform.ts'

export const RECORDS_FOLDER = 'records'
const LEVEL_FILE = /^(CURRENT|MANIFEST-\d+|\d+\.(ldb|sst|log))$/

export interface DirectoryOptions {
  compaction?: CompactionLimits
  /** Carries out the writes that acknowledgements wait for. */
  files?: Files
  /** Another thread of this process holds the lock, for as long as this one runs. */
  lockedAlready?: boolean
}

/** A node's directory on a real disk. */
export class Directory implements Disk {
  readonly #location: string
  readonly #compaction: CompactionLimits
  readonly #files: Files
  readonly #lockedAlready: boolean
  #release: Release | undefined
  #records: LevelStore | undefined

  constructor(location: string, options: DirectoryOptions = {}) {
    this.#compaction = options.compaction ?? COMPACTION_LIMITS
    this.#files = options.files ?? POOLED_FILES
    this.#lockedAlready = options.lockedAlready ?? false
    this.#location = resolve(location)
  }

  lock(): Promise<void> {
    return attempt('open', this.#location, async () => {
      await makeFolder(this.#location)
      const names = await readdir(this.#location)
      if (!names.includes('identity') && names.some((name) => LEVEL_FILE.test(name))) {
        const next = 'Open a new directory, and copy the data into it with import().'
        throw new RingError('RING_CONFIG', `${this.#location} holds a plain level database. ${next}`)
      }
      const release = this.#lockedAlready ? async () => {} : await lockDirectory(this.#location)
      try {
        // A killed process may have renamed a file and not synced that.
        await syncFolder(this.#location)
      } catch (error) {
        await release()
        throw error
      }
      this.#release = release
    })
  }

  unlock(): Promise<void> {
    const release = this.#release
    this.#release = undefined
    return attempt('unlock', this.#location, () => this.#closeRecords().finally(release))
  }

  read(name: string): Promise<Buffer | undefined> {
    const path = join(this.#location, name)
    return attempt('read', path, () => unlessMissing(readFile(path)))
  }

  replace(name: string, bytes: readonly Buffer[]): Promise<void> {
    return this.#change('write', name, async (path) => {
      await replaceThrough(this.#files, `${path}.tmp`, 'w', path, async (file) => {
        for (const chunk of bytes) await writeAll(file, chunk)
      })
      await syncFolder(this.#location, this.#files)
    })
  }

  append(name: string): Promise<LogFile> {
    return this.#change('open', name, (path) => AppendFile.open(path, this.#files))
  }

  /** A store that this handle opened earlier is closed first. */
  openRecords(create: boolean): Promise<RecordStore> {
    return this.#change('open', RECORDS_FOLDER, async (path) => {
      await this.#closeRecords()
      this.#records = await LevelStore.open(path, create, this.#compaction, this.#files)
      return this.#records
    })
  }

  hasRecords(): Promise<boolean> {
    const path = join(this.#location, RECORDS_FOLDER)
    return attempt('read', path, async () => ((await unlessMissing(readdir(path))) ?? []).length > 0)
  }

  /** The records go first, then the files in the order given, so that a crash leaves the last of them in place. */
  setAside(names: readonly string[]): Promise<string> {
    return this.#change('set aside the files of', '.', async () => {
      await this.#closeRecords()
      const present = await readdir(this.#location)
      let count = 1
      while (present.includes(`damaged-${count}`)) count++
      const folder = join(this.#location, `damaged-${count}`)
      await makeFolder(folder)
      for (const name of [RECORDS_FOLDER, ...names]) {
        await unlessMissing(renameWhenFree(join(this.#location, name), join(folder, name)))
        await syncFolder(folder)
        await syncFolder(this.#location)
      }
      return folder
    })
  }

  /** It goes by the folder's own name, since the directory may have been moved or copied. */
  discard(folder: string): Promise<void> {
    return this.#change('delete', basename(folder), (path) => {
      invariant(/^damaged-\d+$/.test(basename(folder)), 'only files that were set aside are deleted')
      return rm(path, { recursive: true, force: true })
    })
  }

  room(): Promise<number> {
    return attempt('measure the room in', this.#location, () => freeBytesAt(this.#location))
  }

  #change<T>(action: string, name: string, task: (path: string) => Promise<T>): Promise<T> {
    const path = join(this.#location, name)
    return attempt(action, path, () => {
      invariant(this.#release, 'a directory is changed only under its lock')
      return task(path)
    })
  }

  async #closeRecords(): Promise<void> {
    await this.#records?.close()
    this.#records = undefined
  }
}

/** Durably, with any parents that it lacks. */
async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true })
  if (first === undefined) return
  for (let made = path; made.length >= first.length; made = dirname(made)) await syncFolder(dirname(made))
}
