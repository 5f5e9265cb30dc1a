import { randomId } from '../base/clock.ts'
import { type Change, type Check, type Key, type KeyedRecord, partOf, type Range, type Write } from '../base/data.ts'
import { invariant, messageOf, RingError } from '../base/errors.ts'
import type { Call, ClusterSnapshot, Outcome } from '../routing/data-plane.ts'
import { writeInBulk } from './bulk.ts'
import { configError } from './errors.ts'
import type { Handle } from './handle.ts'
import { Fence, fenceKeys } from './import-fence.ts'
import { IMPORT_MARKERS, type ImportScope, requireNoImport } from './import-scope.ts'
import type { Options } from './level.ts'
import { type OperationWrite, QUEUES_AND_TOPICS, undoingOf, writesAndOperations } from './messaging/transfer.ts'

const PAGE = 1024

/** The marker and the fences in one state. */
interface ImportRecords {
  hasMarker: boolean
  /** By part. */
  fences: Fence[]
  /** They hold while none of these records has changed. */
  unchanged: Check[]
}

/** This import's side of one part's fence. */
interface PartFence {
  key: Key
  stored: Buffer
  /** With the latest batch, which `stored` does not list. */
  fence: Fence
  /** Batches go one at a time, and none follows one that has failed. */
  latest: Promise<void>
}

/**
 * Makes one import's writes, behind a fence in every part and the marker that says that the data is partial. Each write
 * checks a fence, so an import that was taken for dead and started over can write no more. Any write may arrive late,
 * so nothing is deleted but what a fence shows an import to have written.
 */
export class ImportWriter {
  readonly #handle: Handle
  readonly #scope: ImportScope
  readonly #keys: Key[]
  #id = ''
  #partFences: PartFence[] = []
  #options: Options
  /** Whether the marker is, was or may yet be this import's. Before that it has changed nothing that a user sees. */
  mayHaveSetMarker = false

  constructor(handle: Handle, scope: ImportScope, parts: number, options: Options) {
    this.#scope = scope
    this.#handle = handle
    this.#keys = fenceKeys(parts, scope.fencePrefix)
    this.#options = options
  }

  /** Refuses a store in which the import cannot begin, and writes nothing. */
  inspect(): Promise<void> {
    return this.#inOneState([...this.#scope.records, ...IMPORT_MARKERS, this.#scope.data], async (snapshot) => {
      await this.#requireAlone(snapshot)
      const { hasMarker, fences } = await this.#importRecords(snapshot)
      const found = new Set<'imported' | 'other'>()
      for await (const page of this.#pages(snapshot)) {
        if (!hasMarker) throw notEmpty(this.#scope)
        for (const record of page) found.add(isImported(record, fences) ? 'imported' : 'other')
        // With other records alone it goes on, to take away a marker that stands for nothing.
        if (found.size === 2) throw notEmpty(this.#scope)
      }
    })
  }

  /** Afterwards the marker is set, and the store was empty while it was. */
  async begin(): Promise<void> {
    const found = await this.#takeFences(() => true)
    if (found?.hasMarker) {
      this.mayHaveSetMarker = true
      await this.#erase()
    } else {
      // The fences come first so that a marker which arrives late cannot land behind another import that has finished.
      await this.#requireEmpty()
      this.mayHaveSetMarker = true
      await this.#apply({ checks: this.#ownership(), writes: [plainWrite(this.#scope.marker, Buffer.from(this.#id))] })
    }
    await this.#requireEmpty()
  }

  write(pages: AsyncIterable<Write[]>): Promise<void> {
    return writeInBulk(pages, this.#keys.length, (writes, part) => {
      const partFence = this.#partFence(part)
      partFence.latest = partFence.latest.then(async () => {
        const { value } = partFence.fence
        const version = await this.#apply(changeOf(partFence, [...writes, plainWrite(partFence.key, value)]))
        partFence.stored = value
        partFence.fence = partFence.fence.with(version)
      })
      return partFence.latest
    })
  }

  finish(): Promise<void> {
    const { receipt } = this.#scope
    return this.#end(receipt ? [plainWrite(receipt, Buffer.alloc(0))] : [])
  }

  /** False where it cannot clean up. Then the marker stays and says so, or another import has it. */
  async undo(): Promise<boolean> {
    this.#options = { timeout: this.#options.timeout }
    const id = this.#id
    try {
      // A new id shuts out our own writes whose outcome is unknown, which could else land behind the erasing.
      const found = await this.#takeFences(({ fences }) => id !== '' && fences.every((fence) => fence.id === id))
      if (found === undefined) return false
      if (found.hasMarker) await this.#erase()
      await this.#end([])
      return true
    } catch (error) {
      this.#handle.logger.warn({ error: messageOf(error) }, 'A failed import could not be cleared away')
      return false
    }
  }

  async #end(others: Write[]): Promise<void> {
    const writes = [this.#scope.marker, ...this.#keys].map((key) => plainWrite(key, null))
    await this.#apply({ checks: this.#ownership(), writes: [...writes, ...others] })
  }

  /** Puts a new id in every fence, and gives the records that it has replaced; or nothing, if it may not. */
  async #takeFences(mayTake: (found: ImportRecords) => boolean): Promise<ImportRecords | undefined> {
    const id = String(randomId(this.#handle.random))
    for (;;) {
      const found = await this.#inOneState(this.#scope.records, (snapshot) => this.#importRecords(snapshot))
      if (!mayTake(found)) return undefined
      this.#id = id
      this.#partFences = this.#keys.map((key, part) => {
        const fence = (found.hasMarker && found.fences[part]?.heldBy(id)) || new Fence(id)
        return { key, stored: fence.value, fence, latest: Promise.resolve() }
      })
      const writes = this.#partFences.map(({ key, stored }) => plainWrite(key, stored))
      if (found.hasMarker) writes.push(plainWrite(this.#scope.marker, Buffer.from(id)))
      const { receipt } = this.#scope
      // A batch that has landed since the reading would be missing from the new fence.
      const checks = receipt ? [...found.unchanged, { key: receipt, version: 0, value: null }] : found.unchanged
      const outcome = await this.#write({ checks, writes })
      if (outcome.applied) return found
      if (outcome.key === receipt) throw takenOver()
    }
  }

  async #erase(): Promise<void> {
    const fences = this.#partFences.map(({ fence }) => fence)
    const versions = new WeakMap<Write, number>()

    async function* deletions(pages: AsyncIterable<KeyedRecord[]>): AsyncGenerator<Write[]> {
      for await (const page of pages) {
        yield page
          .filter((record) => isImported(record, fences))
          .map(({ key, version }) => {
            const write = plainWrite(key, null)
            versions.set(write, version)
            return write
          })
      }
    }

    await this.#inOneState(QUEUES_AND_TOPICS, (snapshot) => {
      const undoing = undoingOf(
        this.#scope.prefix,
        (record) => isImported(record, fences),
        snapshot,
        () => this.#handle.call(this.#options),
      )
      // A topic gives up its messages only in order.
      let latest: Promise<unknown> = Promise.resolve()
      return writeInBulk(undoing, fences.length, async (writes, part) => {
        latest = latest.then(() => this.#apply(changeOf(this.#partFence(part), writes)))
        await latest
      })
    })
    await this.#inOneState([this.#scope.data], (snapshot) =>
      writeInBulk(deletions(this.#pages(snapshot)), fences.length, async (all, part) => {
        const partFence = this.#partFence(part)
        for (let writes = all; writes.length > 0; ) {
          const checks = writes.map((write) => ({ key: write.key, version: versions.get(write) ?? 0, value: null }))
          const outcome = await this.#write({ checks: [owns(partFence), ...checks], writes })
          if (outcome.applied) return
          if (outcome.key === partFence.key) throw takenOver()
          // Someone else has written this key since the scan.
          writes = writes.filter(({ key }) => key !== outcome.key)
        }
      }),
    )
  }

  async #requireEmpty(): Promise<void> {
    const { data } = this.#scope
    const records = await this.#inOneState([...IMPORT_MARKERS, data], async (snapshot) => {
      await this.#requireAlone(snapshot)
      return this.#step((call) => snapshot.scan(data, false, false).next(1, call))
    })
    if (records.length > 0) throw notEmpty(this.#scope)
  }

  /** Each of two imports whose scopes overlap looks once it has set its own marker, so at most one goes on. */
  #requireAlone(snapshot: ClusterSnapshot): Promise<void> {
    return this.#step((call) => requireNoImport(snapshot, this.#scope.data, call, this.#scope))
  }

  async #importRecords(snapshot: ClusterSnapshot): Promise<ImportRecords> {
    const keys = [this.#scope.marker, ...this.#keys]
    const records = await this.#step((call) => snapshot.getMany(keys, call))
    return {
      hasMarker: records[0] !== undefined,
      fences: records.slice(1).map(Fence.read),
      unchanged: keys.map((key, index) => ({ key, version: records[index]?.version ?? 0, value: null })),
    }
  }

  async *#pages(snapshot: ClusterSnapshot): AsyncGenerator<KeyedRecord[]> {
    const scan = snapshot.scan(this.#scope.data, false, false)
    const nextPage = () => this.#step((call) => scan.next(PAGE, call))
    for (let page = await nextPage(); page.length > 0; page = await nextPage()) yield page
  }

  async #inOneState<Result>(ranges: Range[], read: (snapshot: ClusterSnapshot) => Promise<Result>): Promise<Result> {
    const snapshot = this.#handle.data.snapshot(ranges, this.#handle.call(this.#options), false)
    try {
      return await read(snapshot)
    } finally {
      snapshot.release()
    }
  }

  /** Resolves to the version written, if the change lay in one part. */
  async #apply(change: Change): Promise<number> {
    const outcome = await this.#write(change)
    if (!outcome.applied) throw takenOver()
    return outcome.version
  }

  /** The fences change hands together, so one speaks for all. */
  #ownership(): Check[] {
    return [owns(this.#partFence(partOf(this.#scope.marker, this.#keys.length)))]
  }

  #partFence(part: number): PartFence {
    const partFence = this.#partFences[part]
    invariant(partFence !== undefined, 'every part has a fence')
    return partFence
  }

  #write(change: Change): Promise<Outcome> {
    return this.#step((call) => this.#handle.write(change, call))
  }

  #step<Result>(step: (call: Call) => Promise<Result>): Promise<Result> {
    return this.#handle.untilAdmitted(this.#handle.call(this.#options), step)
  }
}

function isImported({ key, version }: KeyedRecord, fences: Fence[]): boolean {
  return fences[partOf(key, fences.length)]?.covers(version) === true
}

function changeOf(partFence: PartFence, all: OperationWrite[]): Change {
  return { checks: [owns(partFence)], ...writesAndOperations(all) }
}

function owns({ key, stored }: PartFence): Check {
  return { key, version: 0, value: stored }
}

function plainWrite(key: Key, value: Buffer | null): Write {
  return { key, value, ttl: 0, expiresAt: 0 }
}

function notEmpty({ prefix }: ImportScope): RingError {
  return configError(
    `import() needs an empty ${prefix ? 'sublevel' : 'store'}, and this one holds data. Clear it first.`,
  )
}

function takenOver(): RingError {
  return new RingError('RING_CONFLICT', 'Another import has taken over this store. Let it end.')
}
