// Ways to spoil an input. All of them take their chances from the dice alone.

const EDGES = [0, 1, 0x7f, 0x80, 0xff, 0x0a, 0x0d, 0x20, 0x22]
/** Now and then a piece is repeated up to this size, to find recursion and work that grows too fast. */
const SWOLLEN_BYTES = 200_000

export const ODD_NUMBERS = [0, -1, -2, 0.5, -0.5, 1.5, 1e-300, 255, 2 ** 31, -(2 ** 31), 2 ** 32, 2 ** 52, 2 ** 53 - 1]
ODD_NUMBERS.push(1 - 2 ** 53)
/** The decoder refuses these. */
export const NON_NUMBERS = [Number.NaN, Infinity, -Infinity, 2 ** 53, 1e308]

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex')

export const noise = (dice, length) => Buffer.from(Array.from({ length }, () => dice.int(0, 255)))

/** `words` mean something to the parser. */
export function mutate(dice, input, words = EDGES.map((byte) => Buffer.of(byte))) {
  let bytes = Buffer.from(input)
  for (let count = dice.pick([1, 1, 1, 2, 3, 6]); count > 0; count--) bytes = mutateOnce(dice, bytes, words)
  if (!dice.chance(0.001)) return bytes
  const at = dice.int(0, bytes.length)
  const piece = Buffer.concat(Array.from({ length: dice.int(1, 2) }, () => Buffer.from(dice.pick(words))))
  return splice(
    bytes,
    at,
    0,
    Buffer.alloc(piece.length * Math.floor(dice.scale(100, SWOLLEN_BYTES / piece.length)), piece),
  )
}

function mutateOnce(dice, bytes, words) {
  const at = dice.int(0, bytes.length)
  const span = Math.floor(dice.scale(1, 32))
  switch (dice.int(0, 8)) {
    case 0:
      bytes[at] ^= 1 << dice.int(0, 7)
      return bytes
    case 1:
      bytes[at] = dice.pick(EDGES)
      return bytes
    case 2:
      return splice(bytes, at, span, noise(dice, span))
    case 3:
      return splice(bytes, at, span, Buffer.alloc(0))
    case 4:
      return bytes.subarray(0, at)
    case 5:
      return splice(bytes, at, 0, bytes.subarray(dice.int(0, bytes.length)).subarray(0, 4 * span))
    default:
      return splice(bytes, at, dice.pick([0, 1, span]), Buffer.from(dice.pick(words)))
  }
}

function splice(bytes, at, length, piece) {
  return Buffer.concat([bytes.subarray(0, at), piece, bytes.subarray(at + length)])
}

/** Cuts a stream as a socket or a file might. */
export function chunksOf(dice, bytes) {
  const cuts = Array.from({ length: dice.int(0, 3) }, () => dice.int(0, bytes.length)).sort((a, b) => a - b)
  return [0, ...cuts].map((start, at) => bytes.subarray(start, cuts[at]))
}
