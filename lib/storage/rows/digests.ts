import { decode, encode, list, number, struct } from '../../base/schema.ts'
import { checksumOfRow, partOfRow } from './format.ts'

const saved = list(struct({ part: number, rows: number, sum: number }))

/** For each part, how many rows it has and the sum of their checksums: what a missing or stale row would change. */
export class Digests {
  readonly #parts = new Map<number, { part: number; rows: number; sum: number }>()

  static decode(bytes: Buffer): Digests {
    const digests = new Digests()
    for (const digest of decode(saved, bytes)) digests.#parts.set(digest.part, digest)
    return digests
  }

  encode(): Buffer {
    return encode(saved, [...this.#parts.values()])
  }

  clone(): Digests {
    const digests = new Digests()
    for (const [part, digest] of this.#parts) digests.#parts.set(part, { ...digest })
    return digests
  }

  /** The row begins at `at`. */
  count(row: Buffer, sign: 1 | -1, at = 0): void {
    this.add(partOfRow(row, at), checksumOfRow(row, at), sign)
  }

  add(part: number, checksum: number, sign: 1 | -1): void {
    let digest = this.#parts.get(part)
    if (!digest) {
      digest = { part, rows: 0, sum: 0 }
      this.#parts.set(part, digest)
    }
    digest.rows += sign
    digest.sum = (digest.sum + sign * checksum) | 0
  }

  parts(): number[] {
    return [...this.#parts.keys()]
  }

  rows(part: number): number {
    return this.#parts.get(part)?.rows ?? 0
  }

  get allRows(): number {
    return this.parts().reduce((sum, part) => sum + this.rows(part), 0)
  }

  agrees(other: Digests, part: number): boolean {
    const sum = (digests: Digests) => digests.#parts.get(part)?.sum ?? 0
    return this.rows(part) === other.rows(part) && sum(this) === sum(other)
  }
}
