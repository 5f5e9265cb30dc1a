import assert from 'node:assert/strict'
import { test } from 'node:test'
import { NO_FIRST_RELEASE } from '../upgrade/first-release.js'
import { runSeed } from './seed.js'

const FIXED_SEEDS = 300

async function requirePass(seed) {
  const result = await runSeed(seed)
  assert.ok(!result.failure, `${result.trace}\nSeed ${seed} failed: ${result.failure}`)
  return result
}

test('a fixed set of seeds passes, and their faults bite', async (t) => {
  if (NO_FIRST_RELEASE) t.diagnostic(`Seeds of the theme "upgrades" run with new members only: ${NO_FIRST_RELEASE}.`)
  const seen = new Set()
  for (let seed = 1; seed <= FIXED_SEEDS; seed++) {
    const { tally } = await requirePass(seed)
    for (const [name, amount] of Object.entries(tally)) if (amount > 0) seen.add(name)
  }
  const expected = ['takeovers', 'copies', 'joins', 'removals', 'members healed over', 'torn tails', 'unknown outcomes']
  assert.deepEqual(
    expected.filter((name) => !seen.has(name)),
    [],
  )
})

test('one seed twice gives the same trace, and another seed a different one', async () => {
  const digests = new Set()
  for (let seed = 1; seed <= 5; seed++) {
    const first = await runSeed(seed, { verbose: true })
    const second = await runSeed(seed, { verbose: true })
    assert.ok(first.trace === second.trace, `seed ${seed} went two ways`)
    assert.equal((await runSeed(seed)).digest, first.digest)
    digests.add(first.digest)
  }
  assert.equal(digests.size, 5)
})
