import { type FileHandle, open, rename, rm } from 'node:fs/promises'
import { codeOf, messageOf, RingError } from '../base/errors.ts'
import { damage } from './damage.ts'

export function fileDamage(path: string, finding: string, options?: ErrorOptions): RingError {
  return damage(finding, options?.cause, path)
}

/** Gives an error of the system or of LevelDB one of the disk's two codes. */
export function diskError(action: string, path: string, error: unknown): RingError {
  if (error instanceof RingError) return error
  const cause = levelCause(error)
  if (codeOf(cause) === 'LEVEL_CORRUPTION') return fileDamage(path, messageOf(cause), { cause })
  const next = 'Check the disk, its free space and its permissions.'
  return new RingError('LEVEL_IO_ERROR', `Could not ${action} ${path}: ${messageOf(cause)}. ${next}`, { cause })
}

/** Level wraps the reason why it could not open. */
export function levelCause(error: unknown): unknown {
  return error instanceof Error && codeOf(error) === 'LEVEL_DATABASE_NOT_OPEN' ? (error.cause ?? error) : error
}

export async function attempt<T>(action: string, path: string, task: () => Promise<T>): Promise<T> {
  try {
    return await task()
  } catch (error) {
    throw diskError(action, path, error)
  }
}

export async function unlessMissing<T>(task: Promise<T>): Promise<T | undefined> {
  try {
    return await task
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw error
  }
}

export async function withFile<T>(path: string, flags: string, task: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, flags)
  try {
    return await task(file)
  } finally {
    await file.close()
  }
}

export async function writeAll(file: FileHandle, bytes: Buffer, position?: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    const { bytesWritten } = await file.write(
      bytes,
      done,
      bytes.length - done,
      position === undefined ? null : position + done,
    )
    if (bytesWritten === 0) throw new Error('the disk takes no more bytes')
    done += bytesWritten
  }
}

/** Writes and syncs a file at `draft`, then renames it over `target`. The caller syncs the folder. */
export async function replaceThrough(
  draft: string,
  flags: string,
  target: string,
  write: (file: FileHandle) => Promise<void>,
): Promise<void> {
  try {
    await withFile(draft, flags, (file) => write(file).then(() => file.sync()))
    await rename(draft, target)
  } catch (error) {
    // On a full disk the draft takes the room that is needed. The first error is the one to report.
    await Promise.allSettled([rm(draft)])
    throw error
  }
}

/** Fills `buffer` from `position`, and returns the part of it that the file had bytes for. */
export async function readAt(file: FileHandle, buffer: Buffer, position: number): Promise<Buffer> {
  let done = 0
  while (done < buffer.length) {
    const { bytesRead } = await file.read(buffer, done, buffer.length - done, position + done)
    if (bytesRead === 0) break
    done += bytesRead
  }
  return buffer.subarray(0, done)
}

/** Makes a folder's entries durable. Windows and some network file systems have no way to. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return
  try {
    await withFile(path, 'r', (folder) => folder.sync())
  } catch (error) {
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error
  }
}
