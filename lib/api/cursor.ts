import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import varint from 'varint'
import type { Position } from '../base/data.ts'
import { RingError } from '../base/errors.ts'

// base64url of: kind, a hash of the cluster's id, varints, CRC-32.
// The varints: the number of parts, the lowest version, each part's version above it, then (part, seen) pairs.
const RESUMABLE = 1
const MID_INITIAL = 2
const CLUSTER_HASH_BYTES = 8
const HEAD_BYTES = 1 + CLUSTER_HASH_BYTES
const CHECKSUM_BYTES = 4
const MAX_VARINT_BYTES = 8

/** Writes and reads the cursors of one cluster. */
export class Cursors {
  /** For the entries that `initial` lists. There is no going on from the middle of them. */
  readonly midInitial: string
  readonly #clusterHash: Buffer
  readonly #parts: number
  readonly #scratch: Buffer

  constructor({ cluster, parts }: { cluster: string; parts: number }) {
    this.#clusterHash = createHash('sha256').update(cluster).digest().subarray(0, CLUSTER_HASH_BYTES)
    this.#parts = parts
    this.#scratch = Buffer.alloc(HEAD_BYTES + (2 + 3 * parts) * MAX_VARINT_BYTES + CHECKSUM_BYTES)
    this.#clusterHash.copy(this.#scratch, 1)
    this.midInitial = this.#seal(MID_INITIAL, HEAD_BYTES)
  }

  encode(positions: readonly Position[]): string {
    const base = positions.reduce((lowest, { version }) => Math.min(lowest, version), Number.MAX_SAFE_INTEGER)
    let end = this.#varint(base, this.#varint(positions.length, HEAD_BYTES))
    for (const { version } of positions) end = this.#varint(version - base, end)
    positions.forEach(({ seen }, part) => {
      if (seen > 0) end = this.#varint(seen, this.#varint(part, end))
    })
    return this.#seal(RESUMABLE, end)
  }

  decode(cursor: string): Position[] {
    const bytes = Buffer.from(cursor, 'base64url')
    const end = bytes.length - CHECKSUM_BYTES
    // Node's decoder skips what is not base64, so only the round trip shows that nothing was added.
    if (end < HEAD_BYTES || bytes.toString('base64url') !== cursor) throw mangled()
    if (bytes.readUInt32BE(end) !== crc32(bytes.subarray(0, end))) throw mangled()
    if (!this.#clusterHash.equals(bytes.subarray(1, HEAD_BYTES))) throw expired('comes from another cluster')
    if (bytes[0] === MID_INITIAL) throw expired('was taken among the initial entries, before "synced"')

    const [parts, base = 0, ...rest] = varints(bytes.subarray(HEAD_BYTES, end))
    if (bytes[0] !== RESUMABLE || parts !== this.#parts || rest.length < parts) throw mangled()
    const positions = rest.slice(0, parts).map((offset) => ({ version: base + offset, seen: 0 }))
    for (let at = parts; at < rest.length; at += 2) {
      const [part = parts, seen] = rest.slice(at, at + 2)
      const position = positions[part]
      if (position === undefined || seen === undefined) throw mangled()
      position.seen = seen
    }
    if (!positions.every(({ version, seen }) => Number.isSafeInteger(version + seen))) throw mangled()
    return positions
  }

  /** Returns where it ends. */
  #varint(value: number, start: number): number {
    varint.encode(value, this.#scratch, start)
    return start + (varint.encode.bytes ?? 0)
  }

  #seal(kind: number, end: number): string {
    this.#scratch[0] = kind
    this.#scratch.writeUInt32BE(crc32(this.#scratch.subarray(0, end)), end)
    return this.#scratch.toString('base64url', 0, end + CHECKSUM_BYTES)
  }
}

function varints(bytes: Buffer): number[] {
  const values: number[] = []
  try {
    for (let at = 0; at < bytes.length; at += varint.decode.bytes ?? 0) values.push(varint.decode(bytes, at))
  } catch {
    throw mangled()
  }
  return values
}

function mangled(): RingError {
  return expired('is mangled: it is not one that watch() gave out')
}

function expired(why: string): RingError {
  return new RingError('RING_CURSOR_EXPIRED', `The cursor ${why}. Start again with { initial: true }.`)
}
