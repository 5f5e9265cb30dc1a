import { crc32 } from 'node:zlib'
import { hashKey } from '../../base/data.ts'
import { CHECKSUM_BYTES, checkRow, checksumOfRow, failedChecksum } from './format.ts'

const CRC_BYTES = 4
const COPY_BYTES = 512 * 1024
/** As a seed and as a result, this stands for a register of zeros. */
const EMPTY = 0xffffffff

let copy: { bytes: Buffer; words: DataView } | undefined

/**
 * Checks the rows that lie in one buffer with a single call of CRC-32, since a call costs as much as a kilobyte does.
 *
 * Zeros leave an empty register empty, and XORing a number into the next four bytes is the same as XORing it into the
 * register. So in a copy of the buffer, all between the rows is zeroed, and each row has its seed XORed into its start and
 * its checksum into what follows it. A sound row then finds the register empty and leaves it so, and what a damaged one
 * leaves there stays to the end.
 */
export class JointCheck {
  readonly #bytes: Buffer
  /** Absent where the buffer is too long to copy. Its rows are then checked one by one. */
  readonly #copy: typeof copy
  #end = 0
  /** The checksum of the last row, inverted as the register holds it. */
  #owed = 0

  /** Only one may be under way at a time. */
  constructor(bytes: Buffer) {
    this.#bytes = bytes
    if (bytes.length + CRC_BYTES > COPY_BYTES) return
    if (!copy) {
      const memory = new ArrayBuffer(COPY_BYTES)
      copy = { bytes: Buffer.from(memory), words: new DataView(memory) }
    }
    copy.bytes.set(bytes)
    this.#copy = copy
  }

  /** In the order in which they lie. */
  add(key: string, start: number, end: number): void {
    const summed = start + CHECKSUM_BYTES
    if (!this.#copy || end - summed < CRC_BYTES) return void checkRow(key, this.#bytes.subarray(start, end))
    const checksum = checksumOfRow(this.#bytes, start)
    if (checksum > EMPTY) throw failedChecksum()
    const { words } = this.#copy
    this.#fillUpTo(summed, words)
    words.setInt32(summed, words.getInt32(summed, true) ^ ~hashKey(key), true)
    this.#owed = ~checksum
    this.#end = end
  }

  end(): void {
    if (!this.#copy) return
    const end = this.#end + CRC_BYTES
    this.#fillUpTo(end, this.#copy.words)
    if (crc32(this.#copy.bytes.subarray(0, end), EMPTY) !== EMPTY) throw failedChecksum()
  }

  #fillUpTo(end: number, words: DataView): void {
    for (let at = end - CRC_BYTES; at > this.#end; at -= CRC_BYTES) words.setInt32(at, 0)
    words.setInt32(this.#end, this.#owed, true)
  }
}
