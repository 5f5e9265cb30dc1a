import { getRandomValues } from 'node:crypto'
import { rare } from '../../base/rare.ts'
import { checksumOfRow, expiryOfRow } from './format.ts'

/** Of each kind: for records that last, and for those that expire. Each grows by itself, so that no growth takes long. */
const TABLES = 1024
/**
 * A slot is the two halves of a key's fingerprint, a checksum and, for a record that expires, the two halves of its expiry.
 * The second word is 0 only in a free slot.
 */
const [LASTING_WORDS, EXPIRING_WORDS] = [3, 5]
const MAX_LOAD = 0.85
const GROWTH = 1.25
/** For three words in use, on average, with the free slots. */
const THREE_WORDS_BYTES = 16
/** While it is being filled, it remembers so many deleted keys at most. */
const MAX_DELETED = 100_000
const NOWHERE = -1

/**
 * What a write has to know of the record that it replaces: its checksum, to take it out of its digest, and its expiry.
 * What it holds is always current; but unless it is complete, it may lack a key.
 *
 * Keys are told apart by 74 bits of a hash with a secret seed. Among five million keys, one new key in 10^15 is mistaken
 * for another. That is damage to this replica alone, and the next scrub finds it.
 */
export class RecordIndex {
  /** They bear on nothing but which keys could be mistaken, so the simulator need not draw them. */
  readonly #seeds = getRandomValues(new Int32Array(3))
  /** Those for lasting records, and then the others. */
  readonly #tables: (Table | undefined)[] = new Array(2 * TABLES)
  /** Of the key that was looked up last: its fingerprint and the number of its tables, and its slot if it has one. */
  readonly #hash = new Int32Array(3)
  #slot = NOWHERE
  /** In words, and not in what the tables take, since how they grow depends on the seeds. */
  #room: number
  #complete: boolean
  /** Present while it is being filled: the keys that have been deleted meanwhile. */
  #deleted: Set<string> | undefined

  constructor(maxBytes: number, storeIsEmpty: boolean) {
    this.#room = 3 * Math.floor(maxBytes / THREE_WORDS_BYTES)
    this.#complete = storeIsEmpty && maxBytes > 0
  }

  get isComplete(): boolean {
    return this.#complete
  }

  /** 0 for a record that lasts, `null` if there is none, `undefined` if that is not known. */
  expiryOf(key: string): number | null | undefined {
    return this.#lookUp(key)?.expiry(this.#slot) ?? (this.#complete ? null : undefined)
  }

  /** `null` deletes. Returns the checksum that the key had: `null` if it had none, `undefined` if that is not known. */
  replace(key: string, row: Buffer | null): number | null | undefined {
    const table = this.#lookUp(key)
    const known = table?.checksum(this.#slot) ?? (this.#complete ? null : undefined)
    if (row && table?.slotWords === slotWordsFor(row)) {
      table.describe(this.#slot, row)
      return known
    }
    table?.delete(this.#slot)
    this.#room += table?.slotWords ?? 0
    if (row) this.#add(row)
    else if ((this.#deleted?.add(key).size ?? 0) > MAX_DELETED) this.#deleted = undefined
    return known
  }

  /** Call it before taking the snapshot whose records go to `fill`, and `endFilling` once all of them have. */
  beginFilling(): void {
    if (!this.#complete) this.#deleted = new Set()
  }

  fill(key: string, row: Buffer): void {
    if (this.#deleted && !this.#deleted.has(key) && !this.#lookUp(key)) this.#add(row)
  }

  endFilling(): void {
    this.#complete ||= this.#deleted !== undefined
    this.#deleted = undefined
  }

  /** Under the key that was looked up last. */
  #add(row: Buffer): void {
    const slotWords = slotWordsFor(row)
    if (this.#room < slotWords) {
      rare('the index of the records is full')
      this.#complete = false
      // The key that is left out may be newer than the snapshot that is being read.
      this.#deleted = undefined
      return
    }
    this.#room -= slotWords
    const number = (this.#hash[2] as number) + (slotWords === LASTING_WORDS ? 0 : TABLES)
    this.#tables[number] ??= new Table(slotWords)
    this.#tables[number].add(this.#hash, row)
  }

  /** The table that holds it. Also sets `#hash` and `#slot`. */
  #lookUp(key: string): Table | undefined {
    let a = this.#seeds[0] as number
    let b = this.#seeds[1] as number
    let c = this.#seeds[2] as number
    for (let at = 0; at < key.length; at++) {
      const code = key.charCodeAt(at)
      a = mix(a ^ code, 0x9e3779b1)
      b = mix(b ^ code, 0x85ebca6b)
      c = mix(c ^ code, 0xc2b2ae35)
    }
    const first = mix(c, 0x165667b1) & (TABLES - 1)
    this.#hash[0] = mix(a, 0x27d4eb2f)
    this.#hash[1] = b || 1
    this.#hash[2] = first
    for (let number = first; number < 2 * TABLES; number += TABLES) {
      const table = this.#tables[number]
      this.#slot = table?.slotOf(this.#hash) ?? NOWHERE
      if (this.#slot !== NOWHERE) return table
    }
    return undefined
  }
}

function slotWordsFor(row: Buffer): number {
  return expiryOfRow(row) > 0 ? EXPIRING_WORDS : LASTING_WORDS
}

function mix(state: number, factor: number): number {
  const product = Math.imul(state, factor)
  return product ^ (product >>> 15)
}

/** Finds a fingerprint's slot by linear probing. It always has a free one. */
class Table {
  readonly slotWords: number
  #words: Int32Array
  #slots = 1
  #size = 0

  constructor(slotWords: number) {
    this.slotWords = slotWords
    this.#words = new Int32Array(slotWords)
  }

  slotOf(hash: Int32Array): number {
    const at = this.#find(hash[0] as number, hash[1] as number)
    return this.#words[at + 1] === 0 ? NOWHERE : at
  }

  checksum(at: number): number {
    return (this.#words[at + 2] as number) >>> 0
  }

  expiry(at: number): number {
    if (this.slotWords === LASTING_WORDS) return 0
    return ((this.#words[at + 3] as number) >>> 0) + 2 ** 32 * (this.#words[at + 4] as number)
  }

  describe(at: number, row: Buffer): void {
    this.#words[at + 2] = checksumOfRow(row)
    if (this.slotWords === LASTING_WORDS) return
    const expiry = expiryOfRow(row)
    this.#words[at + 3] = expiry >>> 0
    this.#words[at + 4] = Math.floor(expiry / 2 ** 32)
  }

  /** For a key that it lacks. */
  add(hash: Int32Array, row: Buffer): void {
    if (++this.#size > MAX_LOAD * this.#slots) this.#grow()
    const at = this.#find(hash[0] as number, hash[1] as number)
    this.#words[at] = hash[0] as number
    this.#words[at + 1] = hash[1] as number
    this.describe(at, row)
  }

  delete(slot: number): void {
    const words = this.#words
    let free = slot
    this.#size--
    // A later slot moves up if the search for it would otherwise end at the gap.
    for (let at = this.#next(free); words[at + 1] !== 0; at = this.#next(at)) {
      if (this.#distance(this.#home(words[at] as number), at) < this.#distance(free, at)) continue
      this.#copy(words, at, free)
      free = at
    }
    words[free + 1] = 0
  }

  #grow(): void {
    const old = this.#words
    this.#slots = Math.ceil(GROWTH * this.#slots) + 2
    this.#words = new Int32Array(this.#slots * this.slotWords)
    for (let at = 0; at < old.length; at += this.slotWords) {
      if (old[at + 1] !== 0) this.#copy(old, at, this.#find(old[at] as number, old[at + 1] as number))
    }
  }

  #copy(source: Int32Array, from: number, to: number): void {
    for (let word = 0; word < this.slotWords; word++) this.#words[to + word] = source[from + word] as number
  }

  /** Where the fingerprint is, or else the free slot that it would take. */
  #find(first: number, second: number): number {
    const words = this.#words
    let at = this.#home(first)
    while (words[at + 1] !== 0 && (words[at + 1] !== second || words[at] !== first)) at = this.#next(at)
    return at
  }

  #home(first: number): number {
    return Math.floor(((first >>> 0) / 2 ** 32) * this.#slots) * this.slotWords
  }

  #next(at: number): number {
    return at + this.slotWords < this.#words.length ? at + this.slotWords : 0
  }

  #distance(from: number, to: number): number {
    return to >= from ? to - from : to - from + this.#words.length
  }
}
