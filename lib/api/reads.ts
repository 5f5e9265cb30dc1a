import { types } from 'node:util'
import { ignore } from '../base/async.ts'
import { type Key, pointRange, type Range, type StoredRecord } from '../base/data.ts'
import type { Call, ClusterSnapshot, OwnRecord } from '../routing/data-plane.ts'
import { ALL_DATA } from './bytes.ts'
import { isLocal } from './call-options.ts'
import { configError } from './errors.ts'
import type { Handle } from './handle.ts'
import { AbstractSnapshot, kHandle, type Level, type Options } from './level.ts'
import { OwnSnapshot } from './own-snapshot.ts'
import { Scope } from './scope.ts'
import type { Entry } from './types/store.ts'

export type Found = StoredRecord | undefined

export class Snapshot extends AbstractSnapshot {
  readonly #handle: Handle
  readonly #pinned: ClusterSnapshot

  constructor(handle: Handle, options: Options) {
    // First, so that bad options leave no resource attached.
    const pinned = handle.data.snapshot([ALL_DATA], handle.call(options), isLocal(options))
    super(options)
    this.#handle = handle
    this.#pinned = pinned
  }

  /** The one that `options` name, if any. */
  static of(handle: Handle, { snapshot }: Options): Snapshot | undefined {
    if (snapshot === undefined || snapshot === null) return undefined
    if (snapshot instanceof Snapshot && snapshot.#handle === handle) return snapshot
    throw configError('The option "snapshot" must come from snapshot() on this same database.')
  }

  get pinned(): ClusterSnapshot {
    return this.#pinned
  }

  async getMany(keys: Key[], call: Call): Promise<Found[]> {
    this.ref()
    try {
      return await this.#pinned.getMany(keys, call)
    } finally {
      this.unref()
    }
  }

  async _close(): Promise<void> {
    this.#pinned.release()
  }
}

/** The state to scan: the caller's snapshot, which `release` leaves alone, or else one fixed now. */
export function stateOf(handle: Handle, range: Range, options: Options): { pinned: ClusterSnapshot; release(): void } {
  const call = handle.call(options)
  const local = isLocal(options)
  const snapshot = Snapshot.of(handle, options)
  if (snapshot) return { pinned: snapshot.pinned, release: ignore }
  const pinned = handle.data.snapshot([range], call, local)
  return { pinned, release: () => pinned.release() }
}

/** Not `async`: a local read in the node's own thread costs no promise. */
export function readOne(handle: Handle, key: Key, options: Options): Found | Promise<Found> {
  const call = handle.call(options)
  const local = isLocal(options)
  const snapshot = Snapshot.of(handle, options)
  if (snapshot) return snapshot.getMany([key], call).then(([record]) => record)
  if (!local) return handle.get(key, call)
  const orElsewhere = ([own]: OwnRecord[]) => (own === null ? handle.get(key, call) : own)
  const found = handle.data.getLocal([key], call)
  return types.isPromise(found) ? found.then(orElsewhere) : orElsewhere(found)
}

export async function readMany(handle: Handle, keys: Key[], options: Options): Promise<Found[]> {
  const call = handle.call(options)
  const local = isLocal(options)
  const snapshot = Snapshot.of(handle, options)
  if (snapshot) return snapshot.getMany(keys, call)
  if (!local) return readTogether(handle, keys, call)

  const found = handle.data.getLocal(keys, call)
  const own = types.isPromise(found) ? await found : found
  const elsewhere = keys.filter((_, index) => own[index] === null)
  const fetched = await readTogether(handle, elsewhere, call)
  let next = 0
  return own.map((record) => (record === null ? fetched[next++] : record))
}

function readTogether(handle: Handle, keys: Key[], call: Call): Promise<Found[]> {
  if (keys.length < 2) return Promise.all(keys.map((key) => handle.get(key, call)))
  return new OwnSnapshot(handle, keys.map(pointRange), () => call).readAndRelease((pinned) =>
    pinned.getMany(keys, call),
  )
}

/** For local reads. Level's own `get` copies its options at every sublevel, which costs more than such a read. */
export async function getValue(handle: Handle, db: Level, key: unknown, options: Options): Promise<unknown> {
  const scope = new Scope(db, options)
  const found = readOne(handle, scope.encodeKey(key), options)
  const record = types.isPromise(found) ? await found : found
  return record && scope.decodeValue(record.value)
}

export async function getEntry(db: Level, key: unknown, options: Options): Promise<Entry<unknown> | undefined> {
  const scope = new Scope(db, options)
  const record = await readOne(db[kHandle], scope.encodeKey(key), options)
  return record && entryOf(scope, record)
}

export function entryOf(scope: Scope, record: StoredRecord): Entry<unknown> {
  const { version, expiresAt } = record
  const value = scope.decodeValue(record.value)
  return expiresAt === 0 ? { value, version } : { value, version, expiresAt }
}
