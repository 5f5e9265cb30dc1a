import type { Range } from '../base/data.ts'

/**
 * A node's directory: a few flat files and one record store. The simulator passes in its own.
 * Damage is reported as `LEVEL_CORRUPTION`, and any other failure as `LEVEL_IO_ERROR`.
 */
export interface Disk {
  /**
   * Creates the directory if need be and takes it for this handle alone, or fails with `LEVEL_LOCKED`.
   * A plain `level` directory is refused untouched, with `RING_CONFIG`.
   */
  lock(): Promise<void>
  unlock(): Promise<void>
  /** Works without the lock and creates nothing. `undefined` if there is no such file. */
  read(name: string): Promise<Buffer | undefined>
  /** Atomic, and durable once it resolves. */
  replace(name: string, bytes: readonly Buffer[]): Promise<void>
  /** Opens a file that exists, to write at its end. After a crash, `FILLER` may follow what was written. */
  append(name: string): Promise<LogFile>
  /**
   * Checks the record store's files and opens it. Without `create`, a missing store is damage.
   * Sound files with an unsupported compression are refused untouched, with `RING_CONFIG`.
   */
  openRecords(create: boolean): Promise<RecordStore>
  /** Whether there are any files of a record store, sound or not. */
  hasRecords(): Promise<boolean>
  /** Durably moves these files and the closed record store, where present, to a new folder, and names it. */
  setAside(names: readonly string[]): Promise<string>
  /** Deletes a folder that `setAside` has named, if it is still there. */
  discard(folder: string): Promise<void>
  /** Bytes that can still be written. */
  room(): Promise<number>
}

/** Not zero, since a zeroed block is what damage often looks like. */
export const FILLER = 0x5a

export interface LogFile {
  /** Durable once it resolves. One call at a time, and none after a failure. */
  write(bytes: Buffer): Promise<void>
  /** After a failed write, cuts the file back to what had been written before, if the disk lets it. Never fails. */
  rollBack(): Promise<void>
  close(): Promise<void>
}

export type Row = [key: string, bytes: Buffer]
/** A row that may come as the text whose UTF-8 its bytes are, which spares a buffer. */
export type RawRow = [key: string, bytes: Buffer | string]

export const toRow = ([key, bytes]: RawRow): Row => [key, typeof bytes === 'string' ? Buffer.from(bytes) : bytes]

export interface Scan {
  range: Range
  reverse: boolean
  limit: number
  maxBytes: number
}

/** Ordered rows. Keys are strings of characters below U+0100. Nothing that it returns is trusted unchecked. */
export interface RecordStore {
  /** `isLarge` bears only on speed. */
  get(key: string, isLarge?: boolean): Buffer | undefined
  getMany(keys: string[]): Promise<(Buffer | undefined)[]>
  /** Atomic, and durable once it resolves. `null` deletes. One call at a time, and none after a failure. */
  write(rows: ReadonlyMap<string, Buffer | null>): Promise<void>
  /** It is giving back room, and a write waits for that through no fault of the disk. */
  readonly compacting?: boolean
  snapshot(): RecordSnapshot
  /** Checks the store's files in the background, without holding up the event loop. */
  verify(): Promise<void>
  /** Waits for reads and writes under way, ends `verify` and closes every snapshot. Later calls fail. */
  close(): Promise<void>
}

export interface RecordSnapshot {
  getMany(keys: string[]): Promise<(Buffer | undefined)[]>
  /** Up to `limit` rows, stopping early only at the end, or once they pass `maxBytes` with their keys. */
  scan(range: Range, reverse: boolean, limit: number, maxBytes: number): Promise<Row[]>
  /** The same, where a text counts by its length. */
  scanRaw(range: Range, reverse: boolean, limit: number, maxBytes: number): Promise<RawRow[]>
  /** Lets reads under way finish. Never fails. */
  close(): void
}
