import { constants, type FileHandle, open } from 'node:fs/promises'
import type { LogFile } from './disk.ts'
import { attempt, diskError, writeAll } from './files.ts'

/** Writing and syncing in one call saves a trip to the thread pool. Elsewhere O_DSYNC may stop at the drive's cache. */
const WRITE_SYNCS = process.platform === 'linux'

export class AppendFile implements LogFile {
  readonly #path: string
  readonly #file: FileHandle
  #writing: Promise<void> | undefined
  #failure: Error | undefined

  static async open(path: string): Promise<AppendFile> {
    const file = await open(path, constants.O_WRONLY | constants.O_APPEND | (WRITE_SYNCS ? constants.O_DSYNC : 0))
    try {
      // A killed process may have left bytes that can be read but were never synced.
      await file.datasync()
    } catch (error) {
      await file.close()
      throw error
    }
    return new AppendFile(path, file)
  }

  private constructor(path: string, file: FileHandle) {
    this.#path = path
    this.#file = file
  }

  write(bytes: Buffer): Promise<void> {
    this.#writing = this.#write(bytes)
    return this.#writing
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#writing])
    await attempt('close', this.#path, () => this.#file.close())
  }

  async #write(bytes: Buffer): Promise<void> {
    // After a failed sync the system may call the next one a success without having written anything.
    if (this.#failure) throw this.#failure
    try {
      await writeAll(this.#file, bytes)
      if (!WRITE_SYNCS) await this.#file.datasync()
    } catch (error) {
      this.#failure = diskError('write', this.#path, error)
      throw this.#failure
    }
  }
}
