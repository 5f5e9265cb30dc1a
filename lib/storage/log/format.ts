import { crc32 } from 'node:zlib'
import { decode, encode, flag, list, number, struct, type TypeOf, union } from '../../base/schema.ts'
import { entry } from '../../protocol/commands.ts'
import { OLDEST_VERSION, versionOfCommand } from '../../protocol/versions.ts'
import { timestamp } from '../../quorum/timestamp.ts'
import { damage } from '../damage.ts'
import { FILLER } from '../disk.ts'

/**
 * The log file is a run of groups, one to each sync: marker, length, checksum, body. The marker is drawn at random for
 * each file and the checksum covers the group's offset, so no user's value can pass for a group.
 */
export const HEADER_BYTES = 12

const logRecord = union({
  promise: { part: number, incarnation: number, promised: number, torn: flag },
  /** In place of any entries after `previous`. */
  entries: { part: number, previous: timestamp, entries: list(entry) },
  drop: { part: number },
})

export const group = struct({
  /** How many groups with records this directory has ever synced. Peers remember it, to notice a directory put back. */
  logPosition: number,
  /** The record store had synced this checkpoint. */
  checkpoint: number,
  records: list(logRecord),
})

export type LogRecord = TypeOf<typeof logRecord>
export type Group = TypeOf<typeof group>

/** The oldest version that can read them all. */
export function versionOfRecords(records: LogRecord[]): number {
  const entries = records.flatMap((record) => (record.type === 'entries' ? record.entries : []))
  return entries.reduce((version, { command }) => Math.max(version, versionOfCommand(command)), OLDEST_VERSION)
}

export function encodeGroup(value: Group, marker: number, offset: number): Buffer {
  const bytes = encode(group, value, HEADER_BYTES)
  const body = bytes.subarray(HEADER_BYTES)
  bytes.writeUInt32LE(marker, 0)
  bytes.writeUInt32LE(body.length, 4)
  bytes.writeUInt32LE(crc32(body, (marker ^ offset) >>> 0), 8)
  return bytes
}

/** `torn`: the last group is bad. A power cut may have torn it, or it may have been acknowledged and then damaged. */
export function decodeGroups(file: Buffer): { groups: Group[]; torn: boolean } {
  const groups: Group[] = []
  let offset = 0
  for (let body = bodyAt(file, 0); body; body = bodyAt(file, offset)) {
    groups.push(decodeGroup(body, offset))
    offset += HEADER_BYTES + body.length
  }
  // The first group arrives with the file, by a rename, so it is never torn.
  if (offset === 0) throw damage("the log's first group fails its checksum")
  const marker = file.subarray(0, 4)
  for (let at = file.indexOf(marker, offset + 1); at !== -1; at = file.indexOf(marker, at + 1)) {
    if (bodyAt(file, at)) throw damage(`the log's group at byte ${offset} fails its checksum, and is not the last`)
  }
  return { groups, torn: file.subarray(offset).some((byte) => byte !== FILLER) }
}

export function decodeGroup(body: Buffer, offset: number): Group {
  try {
    return decode(group, body)
  } catch (error) {
    throw damage(`the log's group at byte ${offset} cannot be read`, error)
  }
}

/** The body of a group that begins with the marker at `markerAt` and passes its checksum. */
export function bodyAt(file: Buffer, offset: number, markerAt = 0): Buffer | undefined {
  const start = offset + HEADER_BYTES
  if (start > file.length) return undefined
  const marker = file.readUInt32LE(offset)
  const end = start + file.readUInt32LE(offset + 4)
  if (marker !== file.readUInt32LE(markerAt) || end === start || end > file.length) return undefined
  const body = file.subarray(start, end)
  return crc32(body, (marker ^ offset) >>> 0) === file.readUInt32LE(offset + 8) ? body : undefined
}
