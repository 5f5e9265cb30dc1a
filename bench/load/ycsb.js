// The generators of YCSB's core workloads (Cooper et al., 2010).
const THETA = 0.99
const SCRAMBLED_ITEMS = 1e10
const SCRAMBLED_ZETA = 26.46902820178302

export const RECORD_BYTES = 1000
export const LONGEST_SCAN = 100

export const MIXES = {
  a: { read: 0.5, update: 0.5 },
  b: { read: 0.95, update: 0.05 },
  c: { read: 1 },
  d: { readLatest: 0.95, insert: 0.05 },
  e: { scan: 0.95, insert: 0.05 },
  f: { read: 0.5, readModifyWrite: 0.5 },
}

/** FNV-1a of the number's eight little-endian bytes, as the magnitude of a signed 64-bit integer. */
export function hash(number) {
  let state = 0xcbf29ce484222325n
  for (let rest = BigInt(number), byte = 0; byte < 8; byte++, rest >>= 8n) {
    state = BigInt.asIntN(64, (state ^ (rest & 0xffn)) * 0x100000001b3n)
  }
  return state < 0n ? -state : state
}

export function recordKey(number) {
  return Buffer.from(`user${hash(number)}`).toString('latin1')
}

export function zeta(items) {
  let sum = 0
  for (let rank = 1; rank <= items; rank++) sum += rank ** -THETA
  return sum
}

/** Ranks from 0, the most popular, by the method of Gray et al. (1994). */
export function zipfian(items, random, zetaOfItems = zeta(items)) {
  const firstTwo = zeta(2)
  const eta = (1 - (2 / items) ** (1 - THETA)) / (1 - firstTwo / zetaOfItems)
  return () => {
    const draw = random()
    if (draw * zetaOfItems < 1) return 0
    if (draw * zetaOfItems < firstTwo) return 1
    return Math.floor(items * (eta * draw - eta + 1) ** (1 / (1 - THETA)))
  }
}

/** What YCSB calls "zipfian": ranks among ten billion items, hashed onto the records. */
export function scrambledZipfian(items, random) {
  const rank = zipfian(SCRAMBLED_ITEMS, random, SCRAMBLED_ZETA)
  return () => Number(hash(rank()) % BigInt(items))
}

export function chooser(mix, random) {
  const shares = Object.entries(mix)
  return () => {
    let draw = random()
    for (const [kind, share] of shares) {
      if (draw < share) return kind
      draw -= share
    }
    return shares[0][0]
  }
}

/** Numbers new records. Inserts end in any order, so only those below `count` are sure to exist. */
export class Inserts {
  #next
  #ended = new Set()

  constructor(count) {
    this.count = count
    this.#next = count
  }

  begin() {
    return this.#next++
  }

  end(number) {
    this.#ended.add(number)
    while (this.#ended.delete(this.count)) this.count++
  }
}
