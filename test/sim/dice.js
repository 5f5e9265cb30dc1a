/** Seeded randomness (the sfc32 generator). */
export class Dice {
  #state

  constructor(seed) {
    this.#state = Int32Array.of(0x9e3779b9, seed, seed / 2 ** 32, 1)
    for (let i = 0; i < 16; i++) this.#next()
  }

  #next() {
    const s = this.#state
    const result = (s[0] + s[1] + s[3]++) | 0
    s[0] = s[1] ^ (s[1] >>> 9)
    s[1] = s[2] + (s[2] << 3)
    s[2] = ((s[2] << 21) | (s[2] >>> 11)) + result
    return result >>> 0
  }

  /** In [0, 1), with 52 random bits. */
  random() {
    return ((this.#next() >>> 12) * 2 ** 32 + this.#next()) / 2 ** 52
  }

  /** Dice whose throws do not disturb these. */
  fork() {
    return new Dice(this.random() * 2 ** 52)
  }

  chance(probability) {
    return probability > 0 && this.random() < probability
  }

  between(low, high) {
    return low + this.random() * (high - low)
  }

  /** Both ends included. */
  int(low, high) {
    return Math.floor(this.between(low, high + 1))
  }

  /** Every order of magnitude between the two is as likely as any other. */
  scale(low, high) {
    return low * (high / low) ** this.random()
  }

  pick(items) {
    return items[this.int(0, items.length - 1)]
  }

  shuffle(items) {
    const left = [...items]
    return items.map(() => left.splice(this.int(0, left.length - 1), 1)[0])
  }

  /** At least `low` and at most `high` of the items, in any order. */
  some(items, low = 1, high = items.length) {
    return this.shuffle(items).slice(0, this.int(low, high))
  }
}
