// Files that the user names, outside any store's directory.
import { randomBytes } from 'node:crypto'
import { realpath, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { codeOf, messageOf, RingError } from '../base/errors.ts'
import { POOLED_FILES, replaceThrough, syncFolder, unlessMissing, withFile, writeAll } from './files.ts'

const REASONS: Record<string, string> = {
  ENOENT: 'There is no such file or directory.',
  EISDIR: 'It is a directory, and a file is needed.',
  EACCES: 'Permission is denied.',
}

/** Readers see the old file or the whole new one, which keeps the old one's permissions. */
export async function replaceFile(path: string, chunks: AsyncIterable<Buffer> | Buffer[]): Promise<void> {
  const old = await unlessMissing(stat(path))
  // A pipe or a device is written to, never replaced.
  if (old && !old.isFile()) {
    return withFile(path, 'w', async (file) => {
      for await (const chunk of chunks) await writeAll(file, chunk)
    })
  }
  const target = old ? await realpath(path) : path
  const draft = `${target}.${randomBytes(4).toString('hex')}.tmp`
  await replaceThrough(POOLED_FILES, draft, 'wx', target, async (file) => {
    if (old) await Promise.allSettled([file.chown(old.uid, old.gid)])
    if (old) await file.chmod(old.mode & 0o777)
    for await (const chunk of chunks) await writeAll(file, chunk)
  })
  await syncFolder(dirname(target))
}

export function fileError(path: string, cause: unknown): RingError {
  if (cause instanceof RingError) return new RingError(cause.code, `${path}: ${cause.message}`, { cause })
  const reason = REASONS[String(codeOf(cause))]
  return new RingError(reason ? 'RING_CONFIG' : 'LEVEL_IO_ERROR', `${path}: ${reason ?? messageOf(cause)}`, { cause })
}
