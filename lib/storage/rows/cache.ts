import { hashKey } from '../../base/data.ts'

const FIRST_BYTES = 16 * 1024
const MAX_ROW_BYTES = 4096
/** An entry is the length of its key and of its row, two bytes each, then the key and the row. */
const HEADER_BYTES = 4
/** A key's hash leads to this many slots. There is a slot for each so many bytes of the arena. */
const WAYS = 4
const BYTES_PER_SLOT = 64
const FREE = -1

/**
 * Recent rows, in one buffer that is written round and round, so that the oldest are overwritten. It holds no objects:
 * a `Map` of this many would lengthen the application's garbage collections.
 */
export class RowCache {
  readonly #maxBytes: number
  #arena = Buffer.alloc(0)
  /** Pairs of a hash and a position. A position counts all the bytes ever written, so it tells what is overwritten. */
  #slots = new Float64Array(2 * WAYS).fill(FREE)
  #end = 0

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes
  }

  get(key: string): Buffer | undefined {
    const slot = this.#find(key, hashKey(key))
    if (slot === FREE) return undefined
    const at = this.#offset(slot)
    const start = at + HEADER_BYTES + key.length
    const row = Buffer.allocUnsafe(this.#arena.readUInt16LE(at + 2))
    this.#arena.copy(row, 0, start, start + row.length)
    return row
  }

  /** `null` removes. Tells whether it held the key, and first shows `onOld` where that row begins. */
  set(key: string, row: Buffer | null, onOld?: (bytes: Buffer, at: number) => void): boolean {
    const hash = hashKey(key)
    const slot = this.#find(key, hash)
    if (slot !== FREE) {
      const at = this.#offset(slot)
      const start = at + HEADER_BYTES + key.length
      onOld?.(this.#arena, start)
      if (row?.length === this.#arena.readUInt16LE(at + 2)) {
        this.#arena.set(row, start)
        return true
      }
      this.#slots[slot + 1] = FREE
    }
    if (row && row.length <= MAX_ROW_BYTES) this.#add(key, hash, row)
    return slot !== FREE
  }

  #find(key: string, hash: number): number {
    const slots = this.#slots
    const oldest = Math.max(0, this.#end - this.#arena.length)
    for (let slot = this.#firstSlot(hash), left = WAYS; left > 0; slot += 2, left--) {
      if (slots[slot] === hash && (slots[slot + 1] ?? FREE) >= oldest && this.#holds(this.#offset(slot), key))
        return slot
    }
    return FREE
  }

  #holds(at: number, key: string): boolean {
    const arena = this.#arena
    if (arena.readUInt16LE(at) !== key.length) return false
    for (let i = 0; i < key.length; i++) if (arena[at + HEADER_BYTES + i] !== key.charCodeAt(i)) return false
    return true
  }

  #add(key: string, hash: number, row: Buffer): void {
    const bytes = HEADER_BYTES + key.length + row.length
    if (this.#end + bytes > this.#arena.length && this.#arena.length < this.#maxBytes) this.#grow()
    const arena = this.#arena
    if (bytes > arena.length) return
    const room = arena.length - (this.#end % arena.length)
    if (bytes > room) this.#end += room
    const at = this.#end % arena.length
    arena.writeUInt16LE(key.length, at)
    arena.writeUInt16LE(row.length, at + 2)
    for (let i = 0; i < key.length; i++) arena[at + HEADER_BYTES + i] = key.charCodeAt(i)
    arena.set(row, at + HEADER_BYTES + key.length)
    this.#enter(hash, this.#end)
    this.#end += bytes
  }

  /** Takes a free slot, or else the oldest entry's. */
  #enter(hash: number, position: number): void {
    const slots = this.#slots
    let chosen = this.#firstSlot(hash)
    for (let slot = chosen + 2, left = WAYS - 1; left > 0; slot += 2, left--) {
      if ((slots[slot + 1] ?? FREE) < (slots[chosen + 1] ?? FREE)) chosen = slot
    }
    slots[chosen] = hash
    slots[chosen + 1] = position
  }

  /** A small store gets a small cache. It grows only before it has first gone round, so positions are still offsets. */
  #grow(): void {
    const [arena, slots] = [this.#arena, this.#slots]
    const bytes = Math.min(this.#maxBytes, Math.max(FIRST_BYTES, 4 * arena.length))
    this.#arena = Buffer.allocUnsafeSlow(bytes)
    arena.copy(this.#arena, 0, 0, this.#end)
    this.#slots = new Float64Array(2 * WAYS * 2 ** Math.ceil(Math.log2(Math.ceil(bytes / BYTES_PER_SLOT / WAYS))))
    this.#slots.fill(FREE)
    for (let slot = 0; slot < slots.length; slot += 2) {
      const position = slots[slot + 1] ?? FREE
      if (position !== FREE) this.#enter(slots[slot] ?? 0, position)
    }
  }

  /** The number of slots is a power of two. A hash's lowest bits are skipped, since they also choose the part. */
  #firstSlot(hash: number): number {
    return ((hash >>> 8) * 2 * WAYS) & (this.#slots.length - 1)
  }

  #offset(slot: number): number {
    return (this.#slots[slot + 1] ?? 0) % this.#arena.length
  }
}
