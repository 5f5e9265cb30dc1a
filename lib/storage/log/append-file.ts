import { constants } from 'node:fs/promises'
import { FILLER, type LogFile } from '../disk.ts'
import { attempt, diskError, type Files, POOLED_FILES, type WritableFile, writeAll } from '../files.ts'

/** Writing and syncing in one call saves a trip to another thread. Elsewhere O_DSYNC may stop at the drive's cache. */
const WRITE_SYNCS = process.platform === 'linux'

/** A sync that does not grow the file has no metadata to write. So small writes lay filler ahead, more each time. */
const SMALL_BYTES = 64 * 1024
const MAX_AHEAD = 1024 * 1024

export class AppendFile implements LogFile {
  readonly #path: string
  readonly #file: WritableFile
  /** Where the written bytes end, and where the filler after them does. */
  #end: number
  #size: number
  /** Where the last large write ended that grew the file. Between large writes, much filler would be written in vain. */
  #largeEnd = 0
  #writing: Promise<void> | undefined
  #failure: Error | undefined

  static async open(path: string, files: Files = POOLED_FILES): Promise<AppendFile> {
    const file = await files.open(path, constants.O_WRONLY | (WRITE_SYNCS ? constants.O_DSYNC : 0))
    try {
      // A killed process may have left bytes that can be read but were never synced.
      await file.datasync()
      return new AppendFile(path, file, (await file.stat()).size)
    } catch (error) {
      await file.close()
      throw error
    }
  }

  private constructor(path: string, file: WritableFile, size: number) {
    this.#end = size
    this.#size = size
    this.#path = path
    this.#file = file
  }

  write(bytes: Buffer): Promise<void> {
    this.#writing = this.#write(bytes)
    return this.#writing
  }

  async rollBack(): Promise<void> {
    await Promise.allSettled([this.#file.truncate(this.#end).then(() => this.#file.datasync())])
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#writing])
    if (!this.#failure) await Promise.allSettled([this.#file.truncate(this.#end)])
    await attempt('close', this.#path, () => this.#file.close())
  }

  async #write(bytes: Buffer): Promise<void> {
    // After a failed sync the system may call the next one a success without having written anything.
    if (this.#failure) throw this.#failure
    try {
      const end = this.#end + bytes.length
      if (end > this.#size && bytes.length >= SMALL_BYTES) this.#largeEnd = end
      const ahead = end > this.#size ? Math.min(end - this.#largeEnd, MAX_AHEAD) : 0
      await writeAll(this.#file, ahead > 0 ? Buffer.concat([bytes, Buffer.alloc(ahead, FILLER)]) : bytes, this.#end)
      if (!WRITE_SYNCS) await this.#file.datasync()
      this.#end = end
      this.#size = Math.max(this.#size, end + ahead)
    } catch (error) {
      this.#failure = diskError('write', this.#path, error)
      throw this.#failure
    }
  }
}
