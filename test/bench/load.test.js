import assert from 'node:assert/strict'
import { test } from 'node:test'
import { keyOf, seeded } from '../../bench/load/data.js'
import { failure, Run } from '../../bench/load/generator.js'
import { Histogram } from '../../bench/load/histogram.js'
import { chooser, Inserts, MIXES, recordKey, scrambledZipfian, zeta, zipfian } from '../../bench/load/ycsb.js'
import { ycsb } from '../../bench/load/ycsb-workload.js'

function shares(draw, count = 50_000) {
  const seen = new Map()
  for (const value of Array.from({ length: count }, draw)) seen.set(value, (seen.get(value) ?? 0) + 1 / count)
  return seen
}

function near(actual, expected, tolerance) {
  assert.ok(Math.abs(actual - expected) <= tolerance, `${actual} is not within ${tolerance} of ${expected}`)
}

test('percentiles are within 1% of the exact ones, from microseconds to minutes', () => {
  const random = seeded(1)
  const values = Array.from({ length: 10_000 }, () => 10 ** (random() * 8 - 3))
  const histogram = new Histogram()
  assert.equal(histogram.percentile(50), undefined)
  for (const value of values) histogram.add(value)
  values.sort((a, b) => a - b)
  for (let percent = 1; percent <= 100; percent++) {
    const exact = values[percent * 100 - 1]
    near(histogram.percentile(percent), exact, exact / 100 + 0.0005)
  }
  assert.equal(histogram.max, values.at(-1))
})

test('keys have 16 bytes and sort by number', () => {
  const keys = [0, 9, 10, 4_999_999, 5_000_000].map(keyOf)
  assert.deepEqual(keys.toSorted(), keys)
  assert.deepEqual(new Set(keys.map((key) => key.length)), new Set([16]))
})

test("record keys are YCSB's", () => {
  assert.deepEqual([0, 1].map(recordKey), ['user6284781860667377211', 'user8517097267634966620'])
})

test("zipfian ranks follow Zipf's law", () => {
  const seen = shares(zipfian(1000, seeded(2)))
  assert.ok([...seen.keys()].every((rank) => Number.isInteger(rank) && rank >= 0 && rank < 1000))
  for (const top of [1, 2, 10, 100]) {
    const share = [...seen].reduce((sum, [rank, part]) => sum + (rank < top ? part : 0), 0)
    // The method is exact for two ranks. Beyond them it gives the head up to 0.016 too much here, as in YCSB.
    near(share, zeta(top) / zeta(1000), top <= 2 ? 0.01 : 0.026)
  }
})

test("the scrambled generator's hottest record is the hash of rank 0, with one draw in 26", () => {
  const seen = shares(scrambledZipfian(10_000, seeded(3)))
  assert.ok([...seen.keys()].every((number) => number >= 0 && number < 10_000))
  assert.equal(Math.max(...seen.values()), seen.get(7211))
  near(seen.get(7211), 1 / 26.469, 0.004)
})

test('operations come in the shares of their mix', () => {
  for (const mix of Object.values(MIXES)) {
    const seen = shares(chooser(mix, seeded(4)))
    for (const [kind, share] of Object.entries(mix)) near(seen.get(kind), share, 0.01)
  }
})

test('an insert is readable only once all before it have ended', () => {
  const inserts = new Inserts(10)
  const [first, second] = [inserts.begin(), inserts.begin()]
  inserts.end(second)
  assert.equal(inserts.count, 10)
  inserts.end(first)
  assert.equal(inserts.count, 12)
})

test("the mixes that insert read only what exists, and a scan's end hint never cuts it short", async () => {
  for (const mix of ['d', 'e']) {
    const data = new Map(Array.from({ length: 300 }, (_, number) => [recordKey(number), 'value']))
    const store = {
      get: async (key) => data.get(key),
      put: async (key, value) => data.set(key, value),
      async scan(start, limit, end) {
        const keys = [...data.keys()].filter((key) => key >= start).sort()
        assert.equal(keys[0], start)
        assert.ok(keys.slice(0, limit).every((key) => key < end))
        return keys.slice(0, limit)
      },
    }
    const { operation, count } = await ycsb(store, { mix, records: 300, count: 300, seed: 5 })
    for (let round = 0; round < 50; round++) await Promise.all(Array.from({ length: 20 }, operation))
    assert.equal(count(), data.size)
    near(data.size, 350, 25)
  }
})

test('a run counts errors by code, and not as operations', async () => {
  let calls = 0
  async function operation() {
    if (++calls === 100) run.stop()
    if (calls % 4 === 0) throw failure('BROKEN')
  }
  const run = new Run({ operation })
  const { operations, errors } = await run.closedLoop(1)
  assert.deepEqual({ operations, errors }, { operations: 75, errors: { BROKEN: 25 } })
})
