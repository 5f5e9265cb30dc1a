import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fuzz, TARGETS } from './fuzz.js'

const INPUTS = 3000
/** For the targets whose inputs are slow to run, or whose parsers are small. */
const FEWER = { operations: 800, transfers: 800, rows: 1000, secrets: 500, flags: 1000, discovery: 500 }

for (const target of TARGETS) {
  test(`spoiled ${target} input is accepted or cleanly refused`, async () => {
    const inputs = FEWER[target] ?? INPUTS
    const accepted = await fuzz(target, { seed: 1, inputs })
    assert.ok(accepted > 0 && accepted < inputs, `${accepted} were accepted, so half of the parser went untried`)
  })
}
