import { setImmediate as nextTurn } from 'node:timers/promises'

const KEY_BYTES = 16
export const VALUE_BYTES = 100
const VALUES = 1024
const scratch = Buffer.alloc(KEY_BYTES)

/** Uniform in [0, 1), by xorshift. Every system gets the same seeds, and so the same operations. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  return () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) / 2 ** 32
  }
}

/** Made from bytes, because V8 would flatten a concatenated string during the run. */
export function keyOf(number) {
  scratch.fill('0').write('k')
  const digits = String(number)
  scratch.write(digits, KEY_BYTES - digits.length)
  return scratch.toString('latin1')
}

/** Returns a function that deals out ready-made values of random text. */
export function valueDealer(bytes) {
  const random = seeded(bytes)
  const text = Buffer.alloc(bytes)
  return cycle(
    Array.from({ length: VALUES }, () => {
      for (let at = 0; at < bytes; at++) text[at] = 33 + random() * 94
      return text.toString('latin1')
    }),
  )
}

export function cycle(items) {
  let at = 0
  return () => items[at++ % items.length]
}

/** Like `Array.from`, but lets the member in this process send its hellos meanwhile. */
export async function build(length, make) {
  const items = []
  for (let index = 0; index < length; index++) {
    items.push(make(index))
    if (index % 4096 === 4095) await nextTurn()
  }
  return items
}
