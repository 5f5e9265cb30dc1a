import { MAX_BASE_VERSION, type Write } from '../base/data.ts'
import { codeOf, messageOf, RingError } from '../base/errors.ts'
import { versionAfterRestore } from '../base/restored-version.ts'
import { refuseOptions } from './call-options.ts'
import type { Handle } from './handle.ts'
import type { OpenedSource } from './import-source.ts'
import { ImportWriter } from './import-writer.ts'
import type { Options } from './level.ts'
import { BOUNDS, refuseForeignInRange, refuseForeignInWrite } from './option-names.ts'

const OWN_EXPIRY = 'Each record keeps the expiry that it has in the source.'
const REFUSED = {
  ...Object.fromEntries([...BOUNDS, 'limit'].map((name) => [name, 'Give export() the range, and import that.'])),
  ifLock: 'An import shuts out the one before it by itself. To end it with a lock, pass { signal: lock.signal }.',
  ttl: OWN_EXPIRY,
  expiresAt: OWN_EXPIRY,
  sublevel: 'It fills the whole store.',
}

/** Resolves to the number of records written. `timeout` bounds each step and not the whole. */
export async function importInto(handle: Handle, source: OpenedSource, options: Options): Promise<number> {
  refuseOptions(options, 'import', REFUSED)
  refuseForeignInRange(options)
  refuseForeignInWrite(options, false)
  const { signal } = handle.call(options)
  const nextPage = () => handle.within(source.pages.next(), { deadline: Infinity, signal }, 'the source')
  // Read first, so that the wrong file leaves the store untouched.
  const first = await nextPage()
  const { parts } = await handle.data.identity(handle.call(options))
  const writer = new ImportWriter(handle, parts, options)
  let count = 0

  async function* unexpired(): AsyncGenerator<Write[]> {
    for (let page = first; !page.done; page = await nextPage()) {
      const now = await handle.data.wall(handle.call(options))
      const writes = page.value.filter(({ expiresAt }) => expiresAt === 0 || expiresAt > now)
      count += writes.length
      yield writes
    }
  }

  await writer.inspect()
  try {
    await writer.begin()
    await rebase(handle, source.highestVersion(), options)
    await writer.write(unexpired())
  } catch (error) {
    const undone = await writer.undo()
    throw undone || !writer.mayHaveSetMarker ? error : leftBehind(error)
  }
  await writer.finish().catch((error: unknown) => Promise.reject(leftBehind(error)))
  return count
}

async function rebase(handle: Handle, highestVersion: number, options: Options): Promise<void> {
  const now = await handle.data.wall(handle.call(options))
  const version = Math.min(versionAfterRestore(highestVersion, now), MAX_BASE_VERSION)
  // To refuse such an export would leave its data with no way back into a store.
  if (version <= highestVersion) {
    handle.logger.warn({ highestVersion, version }, "The export's versions leave no room to grow, so they start lower")
  }
  await handle.data.rebase(version, handle.call(options))
}

/** Every other code would say that nothing was written. An import that takes over erases what this one wrote. */
function leftBehind(cause: unknown): unknown {
  if (codeOf(cause) === 'RING_CONFLICT') return cause
  const message = `import() stopped and may have left records. If ready() says so, import again. ${messageOf(cause)}`
  return new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
}
