// Departs from YCSB in two ways, for all systems alike: a record is one value, which an update rewrites whole, and
// the draws are made beforehand and repeat.
import { build, cycle, seeded, valueDealer } from './data.js'
import { found } from './generator.js'
import { chooser, Inserts, LONGEST_SCAN, MIXES, RECORD_BYTES, recordKey, scrambledZipfian, zipfian } from './ycsb.js'

const DRAWS = 2 ** 16
const keys = []
const keyAt = (number) => {
  keys[number] ??= recordKey(number)
  return keys[number]
}

/** `records` were loaded, and `count` exist by now. */
export async function ycsb(store, { mix: name, records, count, seed }) {
  const mix = MIXES[name]
  const random = seeded(seed)
  const room = Math.ceil(2 * DRAWS * (mix.insert ?? 0))
  await build(count + room, keyAt)
  const sorted = mix.scan ? keys.slice(0, records).sort() : []
  const draw = mix.readLatest ? zipfian(count, random) : scrambledZipfian(count + room, random)
  const nextDraw = cycle(await build(DRAWS, draw))
  const nextKind = cycle(await build(DRAWS, chooser(mix, random)))
  const nextLength = cycle(await build(DRAWS, () => 1 + Math.floor(random() * LONGEST_SCAN)))
  const nextValue = valueDealer(RECORD_BYTES)
  const inserts = new Inserts(count)

  function nextKey() {
    for (;;) {
      const number = nextDraw()
      if (number < inserts.count) return keys[number]
    }
  }

  const operations = {
    read: () => store.get(nextKey()).then(found),
    readLatest: () => store.get(keys[inserts.count - 1 - nextDraw()]).then(found),
    update: () => store.put(nextKey(), nextValue()),
    async readModifyWrite() {
      const key = nextKey()
      found(await store.get(key))
      await store.put(key, nextValue())
    },
    async insert() {
      const number = inserts.begin()
      await store.put(keyAt(number), nextValue())
      inserts.end(number)
    },
    async scan() {
      const start = nextKey()
      const length = nextLength()
      const entries = await store.scan(start, length, sorted[rankOf(start, sorted) + length] ?? 'user~')
      found(entries[0])
    },
  }
  return { operation: () => operations[nextKind()](), count: () => inserts.count }
}

function rankOf(key, sorted) {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (sorted[middle] < key) low = middle + 1
    else high = middle
  }
  return low
}
