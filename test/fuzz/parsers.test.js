import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fuzz, TARGETS } from './fuzz.js'

const INPUTS = 3000

for (const target of TARGETS) {
  test(`spoiled ${target} input is accepted or cleanly refused`, async () => {
    const accepted = await fuzz(target, { seed: 1, inputs: INPUTS })
    assert.ok(accepted > 0 && accepted < INPUTS, `${accepted} were accepted, so half of the parser went untried`)
  })
}
