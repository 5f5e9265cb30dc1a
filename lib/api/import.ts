import { randomId } from '../base/clock.ts'
import { type Check, IMPORT_KEY, type Key, partOf, type Write } from '../base/data.ts'
import { codeOf, invariant, messageOf, RingError } from '../base/errors.ts'
import type { Call } from '../routing/data-plane.ts'
import { writeInBulk } from './bulk.ts'
import { ALL_DATA } from './bytes.ts'
import { deletions } from './clear.ts'
import { configError } from './errors.ts'
import type { Handle } from './handle.ts'
import type { Source } from './import-source.ts'
import type { Options } from './level.ts'

/** Resolves to the number of records written. `timeout` bounds each step and not the whole. */
export async function importInto(handle: Handle, source: Source, options: Options): Promise<number> {
  const { signal } = handle.call(options)
  const nextPage = () => handle.within(source.pages.next(), { deadline: Infinity, signal }, 'the source')
  // Read first, so that the wrong file leaves the store untouched.
  const first = await nextPage()
  const { parts } = await handle.data.identity(handle.call(options))
  const job = new Import(handle, parts, options)
  let count = 0

  async function* unexpired(): AsyncGenerator<Write[]> {
    for (let page = first; !page.done; page = await nextPage()) {
      const now = handle.clock.wall()
      const writes = page.value.filter(({ expiresAt }) => expiresAt === 0 || expiresAt > now)
      count += writes.length
      yield writes
    }
  }

  const abandoned = await job.inspect()
  let begun = false
  try {
    await job.begin(abandoned)
    begun = true
    if (abandoned !== 0) await job.erase()
    await handle.data.rebase(source.highestVersion(), handle.call(options))
    await job.write(unexpired())
  } catch (error) {
    const undone = await job.undo()
    throw undone || !begun ? error : leftBehind(error)
  }
  await job.finish().catch((error: unknown) => Promise.reject(leftBehind(error)))
  return count
}

/** Every other code would say that nothing was written. An import that takes over erases what this one wrote. */
function leftBehind(cause: unknown): unknown {
  if (codeOf(cause) === 'RING_CONFLICT') return cause
  const message = `import() stopped and may have left records. If ready() says so, import again. ${messageOf(cause)}`
  return new RingError('RING_OUTCOME_UNKNOWN', message, { cause })
}

/**
 * One import's hold on the store: the marker, and a fence in every part, all holding its random id. Each batch checks
 * its own part's fence, so an import that was taken for dead and started over can write no more.
 */
class Import {
  readonly #handle: Handle
  readonly #parts: number
  #id: Buffer
  readonly #fences: Key[]
  #options: Options

  constructor(handle: Handle, parts: number, options: Options) {
    this.#handle = handle
    this.#parts = parts
    this.#id = Buffer.from(String(randomId(handle.random)))
    this.#fences = fenceKeys(parts)
    this.#options = options
  }

  /** The version of an unfinished import's marker or, if the store is empty, 0. */
  async inspect(): Promise<number> {
    const { data } = this.#handle
    const marker = await data.get(IMPORT_KEY, this.#step())
    if (marker) return marker.version
    const cut = data.cut([ALL_DATA], this.#step(), false)
    try {
      const records = await cut.scan(ALL_DATA, false, false).next(1, this.#step())
      if (records.length > 0)
        throw configError('import() needs an empty store, and this one holds data. Clear it first.')
      return 0
    } finally {
      cut.release()
    }
  }

  begin(markerVersion: number): Promise<void> {
    return this.#apply({ key: IMPORT_KEY, version: markerVersion, value: null }, this.#marks(this.#id))
  }

  write(pages: AsyncIterable<Write[]>): Promise<void> {
    return writeInBulk(pages, this.#parts, async (writes, part) => {
      const fence = this.#fences[part]
      invariant(fence !== undefined, 'every part has a fence')
      await this.#apply(this.#owns(fence), writes)
    })
  }

  async erase(): Promise<void> {
    const cut = this.#handle.data.cut([ALL_DATA], this.#step(), false)
    try {
      await this.write(deletions(cut.scan(ALL_DATA, false, false), Infinity, () => this.#step()))
    } finally {
      cut.release()
    }
  }

  finish(): Promise<void> {
    return this.#apply(this.#owns(IMPORT_KEY), this.#marks(null))
  }

  /** False where it cannot clean up. Then the marker stays and says so. */
  async undo(): Promise<boolean> {
    this.#options = { timeout: this.#options.timeout }
    try {
      // A new id shuts out our own batches whose outcome is unknown, which could else land behind the erasing.
      const owned = this.#owns(IMPORT_KEY)
      this.#id = Buffer.from(String(randomId(this.#handle.random)))
      await this.#apply(owned, this.#marks(this.#id))
      await this.erase()
      await this.finish()
      return true
    } catch (error) {
      this.#handle.logger.warn({ error: messageOf(error) }, 'A failed import could not be cleared away')
      return false
    }
  }

  async #apply(check: Check, writes: Write[]): Promise<void> {
    const outcome = await this.#handle.write({ checks: [check], writes }, this.#step())
    if (!outcome.applied) throw new RingError('RING_CONFLICT', 'Another import has taken over this store. Let it end.')
  }

  #owns(key: Key): Check {
    return { key, version: 0, value: this.#id }
  }

  #marks(value: Buffer | null): Write[] {
    return [IMPORT_KEY, ...this.#fences].map((key) => ({ key, value, ttl: 0, expiresAt: 0 }))
  }

  #step(): Call {
    return this.#handle.call(this.#options)
  }
}

/** For each part, the first key after the marker's pattern that hashes to it. */
function fenceKeys(parts: number): Key[] {
  const keys: Key[] = new Array(parts)
  for (let suffix = 0, found = 0; found < parts; suffix++) {
    const key = IMPORT_KEY + suffix
    const part = partOf(key, parts)
    if (keys[part] === undefined) found++
    keys[part] ??= key
  }
  return keys
}
